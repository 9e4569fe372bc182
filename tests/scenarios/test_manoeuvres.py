"""Manoeuvres in sweeps, limits and fits."""

import numpy as np
import pytest

from polhode import Status
from polhode.attitude import driver
from polhode.formats import read_attitude
from polhode_scenarios import run
from polhode_scenarios.views.export.attitude import export_aem
from tests.scenarios.helpers import (
    assert_same_however_run,
)

ORBIT = {"model": "kepler", "perigee_km": 1300.0, "apogee_km": 7e4, "inclination_deg": 28.0}
PLAN = {
    "extends": "mms",
    "analysis": "propagate",
    "spacecraft": {"thrusters": {"moment_arm_m": 1.6, "specific_impulse_s": 200.0}},
    "orbit": ORBIT,
    "propagate": {
        "spin_rate_deg_s": 18.6,
        "ra_deg": 270.0,
        "dec_deg": 66.0,
        "duration_days": 20.0,
        "output_step_s": 43200.0,
        "torques": ["gravity-gradient"],
        "events": {
            "slew": {"time_s": 3e5, "ra_deg": 260.0, "dec_deg": 60.0},
            "burn": {"time_s": 7e5, "fuel_used_kg": 120.0},
            "up": {"time_s": 1.1e6, "spin_rate_deg_s": 24.0},
        },
    },
}
ERRORS = {
    "propagate.events.slew.time_s": {"sigma": 1e4},
    "propagate.events.slew.dec_deg": {"sigma": 0.2},
    "propagate.events.burn.fuel_used_kg": {"relative_sigma": 0.02},
    "spacecraft.thrusters.specific_impulse_s": {"relative_sigma": 0.05},
}


def test_threads_resuming_and_dask_change_nothing(tmp_path, monkeypatch):
    scenario = PLAN | {"uncertain": ERRORS, "sweep": {"samples": 4}}
    whole = run(scenario, tmp_path / "whole.h5", workers=1)
    assert len(set(whole["fuel_kg"][:, 10])) == 4 and not whole["direct_steps"].any()
    monkeypatch.setattr(driver, "_AVERAGED_STEPS", 200)
    assert_same_however_run(scenario, whole, tmp_path, monkeypatch, 0.6)


def test_limits_see_no_overshoot_at_a_manoeuvre_and_count_a_dry_case(tmp_path):
    scenario = PLAN | {
        "sweep": {"grid": {"propagate.events.burn.fuel_used_kg": [120.0, 400.0, 500.0]}},
        "limits": {"reserve": {"dataset": "fuel_kg", "min": 50.0}},
        "output": {
            "reduce": {"spin_rate_deg_s": ["max"], "fuel_kg": ["min"], "slew_count": ["max"]}
        },
    }
    found = run(scenario, tmp_path / "limits.h5")
    without_limits = run(PLAN | {"sweep": scenario["sweep"]}, tmp_path / "plain.h5")
    assert found["status"].tolist() == [Status.OK, Status.OK, Status.OUT_OF_FUEL]
    assert found["spin_rate_deg_s_max"][:2] == pytest.approx(24.0, abs=1e-3)
    assert found["fuel_kg_min"][:2] == pytest.approx(without_limits["fuel_kg"][:2, -1], abs=1e-9)
    assert found["slew_count_max"].tolist() == [1, 1, 1]
    assert found["limit_exceeded"][:, 0].tolist() == [0, 1, 1]


def test_an_exported_attitude_has_a_segment_between_each_two_manoeuvres(tmp_path):
    overrides = {"propagate.output_step_s": 600.0, "orbit.epoch": "2020-01-01T00:00:00Z"}
    export_aem(run(PLAN, tmp_path / "plan.h5", overrides=overrides), tmp_path / "plan.aem")
    segments = read_attitude(tmp_path / "plan.aem")
    rates = [np.degrees(np.linalg.norm(each.rate_rad_s, axis=1)).mean() for each in segments]
    assert rates == pytest.approx([18.6, 18.6, 18.6, 24.0], abs=1e-3)


@pytest.mark.slow
def test_a_fit_finds_the_target_of_a_slew_and_a_new_spin_rate(tmp_path):
    truth = run(PLAN, tmp_path / "truth.h5")
    columns = [truth[name][0] for name in ("ra_deg", "dec_deg", "spin_rate_deg_s")]
    columns += np.random.default_rng(1).normal(0.0, 0.01, np.shape(columns))
    header, path = "time_s,ra_deg,dec_deg,spin_rate_deg_s", tmp_path / "simulated.csv"
    np.savetxt(path, np.c_[truth["time_s"], columns.T], delimiter=",", header=header, comments="")
    parameters = {
        "propagate.events.slew.ra_deg": {"bounds": [240.0, 275.0]},
        "propagate.events.slew.dec_deg": {"bounds": [50.0, 65.0]},
        "propagate.events.up.spin_rate_deg_s": {"bounds": [15.0, 30.0]},
    }
    scenario = PLAN | {"analysis": "fit", "fit": {"telemetry": str(path), "parameters": parameters}}
    wrong = dict(zip(parameters, [250.0, 55.0, 20.0], strict=True))
    found = run(scenario, tmp_path / "fit.h5", overrides=wrong)
    assert found["estimate"][0] == pytest.approx([260.0, 60.0, 24.0], abs=0.015)


@pytest.mark.parametrize("booms", ["frozen", "auto"])
def test_a_gyros_means_show_how_a_burn_tilts_the_spin_axis(booms, tmp_path):
    tables = {"spin_rate_deg_s": 18.6, "duration_s": 600.0, "output_step_s": 30.0, "booms": booms}
    tables["events"] = {"burn": {"time_s": 200.0, "fuel_used_kg": 120.0}}
    scenario = {"extends": "mms", "analysis": "propagate", "propagate": tables}
    scenario["spacecraft"] = {"tanks": {"t1": {"position_m": [0.5, 0.0, 1.4]}}}
    truth, path = run(scenario, tmp_path / "truth.h5"), tmp_path / "simulated.csv"
    rates = truth["rate_deg_s"][0] + np.random.default_rng(1).normal(0.0, 1e-4, (21, 3))
    header = "time_s,wx_deg_s,wy_deg_s,wz_deg_s"
    np.savetxt(path, np.c_[truth["time_s"], rates], delimiter=",", header=header, comments="")
    key = "propagate.events.burn.fuel_used_kg"
    fit = {"telemetry": str(path), "averaged": True, "parameters": {key: {"bounds": [50, 200]}}}
    scenario |= {"analysis": "fit", "fit": fit}
    found = run(scenario, tmp_path / "fit.h5", overrides={key: 80.0})
    assert found["estimate"][0] == pytest.approx([120.0], abs=0.5)
