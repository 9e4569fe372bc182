"""`sweep.posterior`: joint draws from a located break or a fit."""

import json
from pathlib import Path

import numpy as np
import pytest

from polhode import InputError
from polhode_scenarios import run
from polhode_scenarios.execution.plan import load

BOOM, FUEL = "spacecraft.booms.*", "spacecraft.fuel_fraction"
VISCOSITY, TENSOR = "spacecraft.damper.viscosity_n_m_s", "spacecraft.body.inertia_kg_m2"
LOCATED = {
    "extends": "mms-locate-break",
    "spacecraft": {"fuel_fraction": 0.6},
    "locate_break": {"uncertain": {"fuel_fraction_sigma": 0.05, "cm_height_sigma_m": 0.01}},
}
DRAWN = {
    "extends": "mms",
    "spacecraft": {"fuel_fraction": 0.6},
    "sweep": {"samples": 4096, "posterior": "located.h5"},
}
SPINNER = {
    "analysis": "propagate",
    "spacecraft": {
        "body": {"mass_kg": 3.0, "inertia_kg_m2": np.diag([0.012, 0.011, 0.004])},
        "damper": {"inertia_kg_m2": 2e-4, "viscosity_n_m_s": 2e-5},
    },
    "propagate": {"rate_deg_s": [5.0, 3.0, 20.0], "duration_s": 300.0, "output_step_s": 3.0},
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_draws_keep_the_observed_coning():
    located, drawn = run(LOCATED, "located.h5"), run(DRAWN, "drawn.h5", chunk_cases=1000)
    # The axis was observed 1.397 deg from nominal, to 0.006 deg.
    assert np.percentile(drawn["coning_deg"], [2.5, 97.5]) == pytest.approx(
        [1.385, 1.409], abs=3e-3
    )
    assert drawn["mass_kg"].std() == pytest.approx(located["mass_sigma_kg"][0], rel=0.06)
    place = drawn["spacecraft.booms.sdp1.break_m"]
    assert np.percentile(place, [2.5, 97.5]) == pytest.approx(located.break_interval_m, abs=0.3)
    assert json.loads(drawn.attrs["input_files"])["sweep.posterior"]["path"] == "located.h5"
    assert run(DRAWN, "one.h5", case=3001)["coning_deg"] == drawn["coning_deg"][3001]


def test_each_explanation_is_drawn_by_its_probability():
    vague = {"spin_axis": [0.001, 0.0006, 1.0], "spin_axis_sigma_deg": 0.2}
    search = vague | {"anomalies": ["break", "stuck"], "no_break_prior": 0.05}
    located = run(LOCATED | {"locate_break": search}, "located.h5")
    drawn = run(DRAWN, "drawn.h5")
    assert 0.1 < located.no_break_probability < 0.9 and located.stuck_probability > 0.05
    assert np.mean(drawn[BOOM] == "none") == pytest.approx(located.no_break_probability, abs=0.02)
    short = drawn["boom_length_m"] < drawn["boom_length_m"].max() - 1e-9
    assert short.mean(axis=0) == pytest.approx(located.boom_probability, abs=0.02)
    stuck = [drawn[key] < drawn[key].max() for key in drawn.swept if key.endswith("deployed_m")]
    assert np.mean(np.any(stuck, axis=0)) == pytest.approx(located.stuck_probability, abs=0.02)


@pytest.mark.parametrize("method", ["sobol", "random"])
def test_repeated_draws_do_not_narrow_an_interval(method):
    run(LOCATED, "located.h5")
    tables = DRAWN | {"limits": {"coning": {"dataset": "coning_deg", "max": 2.0}}}

    def probability(samples):
        overrides = {"sweep.samples": samples, "sweep.method": method}
        summary = run(tables, f"{samples}.h5", overrides=overrides).summary()
        return summary[summary.index("0 % (0 to") :].split(")")[0]

    assert probability(4096) == probability(3 * 4096)


def test_a_result_that_does_not_suit_is_refused():
    run(LOCATED, "located.h5")
    run("mms", "settled.h5")
    run(LOCATED | {"output": {"keep": ["break_m"]}}, "small.h5")
    run(LOCATED, "failed.h5", overrides={"locate_break.spin_axis": [0.5, 0.0, 1.0]})
    for overrides, cause in [
        ({FUEL: 0.7}, "another spacecraft: spacecraft.fuel_fraction is 0.6 there, and 0.7 here"),
        ({"spacecraft.booms.sdp2.break_m": 3}, "sdp2.break_m is not set there"),
        ({"sweep.posterior": "settled.h5"}, "is a result of equilibrium"),
        ({"sweep.posterior": "small.h5"}, "holds no draws"),
        ({"sweep.posterior": "failed.h5"}, "has no posterior.*no fit"),
        ({"sweep.posterior": "absent.h5"}, "sweep.posterior.*no such file"),
        ({f"sweep.grid.{FUEL}": [0.5]}, "fuel_fraction: is drawn from sweep.posterior"),
        ({"sweep.samples": None}, "is required with sweep.posterior"),
    ]:
        with pytest.raises(InputError, match=cause):
            load(DRAWN, overrides)


def test_a_fit_is_drawn_with_its_covariance():
    flight = run(SPINNER, "flight.h5")
    rates = flight["rate_deg_s"][0] + np.random.default_rng(1).normal(0, 0.02, (101, 3))
    header = "time_s,wx_deg_s,wy_deg_s,wz_deg_s"
    np.savetxt("gyro.csv", np.c_[flight["time_s"], rates], delimiter=",", header=header)
    parameters = {
        VISCOSITY: {"bounds": [1e-5, 4e-5], "scale": "log"},
        "propagate.rate_deg_s[2]": {"bounds": [19.9, 20.1]},
    }
    uncertain = {"uncertain": {TENSOR: {"relative_sigma": 0.01, "factor": True}}}
    fit = {"analysis": "fit", "fit": {"telemetry": "gyro.csv", "parameters": parameters}}
    found = run(SPINNER | fit | uncertain, "fit.h5")
    tables = SPINNER | uncertain | {"sweep": {"samples": 20_000, "posterior": "fit.h5"}}
    drawn = load(tables).cases.columns(0, 20_000)
    numbers = np.array([*(drawn[key] for key in parameters), drawn[TENSOR][:, 0, 0] / 0.012])
    covariance = found["joint_covariance"][0]
    sigma = np.sqrt(covariance.diagonal())
    assert (abs(numbers.mean(axis=1)[:2] - found["estimate"][0]) < 0.1 * sigma[:2]).all()
    scale = np.outer(sigma, sigma)
    assert np.cov(numbers) / scale == pytest.approx(covariance / scale, abs=0.04)
    assert not run(tables, "drawn.h5", overrides={"sweep.samples": 8})["status"].any()
    with pytest.raises(InputError, match=r"different epoch; use the same propagate\.epoch"):
        load(tables, {"propagate.epoch": "2024-01-01T00:00:00Z"})
    with pytest.raises(InputError, match="another spacecraft"):
        load(tables, {"spacecraft.damper.inertia_kg_m2": 1e-4})
    assert Path("fit.h5").resolve() in [path.resolve() for path in load(tables).files_read]
