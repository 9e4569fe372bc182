"""Telemetry files, the `[fit]` table, and the analysis as a user runs it."""

import re

import numpy as np
import pytest

from polhode import Fit, InputError, KeplerOrbit, fit_spin
from polhode.time.instants import parse_time
from polhode_scenarios import run
from polhode_scenarios.scenario import builtin
from polhode_scenarios.views.export.table import export_csv
from tests.fitting.support import RATE, SLUG, VISCOSITY, craft, fit_of, motion

RANGE, EPOCH = {VISCOSITY: (1e-8, 1e-5, "log")}, parse_time("2016-12-31T23:59:50Z")
SPINS = "time_s,spin_rate_deg_s\n0,60\n10,60\n20,60\n"


def saved(tmp_path, text):
    (tmp_path / "telemetry.csv").write_text(text, encoding="utf-8")
    return tmp_path / "telemetry.csv"


@pytest.mark.parametrize(
    "text",
    [
        "time_s,spin_rate_deg_s,sigma_deg_s\n0,60,3\n21,30,6\n22,,\n500,1,1\n",
        "Pass 7\nSigma (rpm);Spin rate (rpm);Time (s)\n1,0;-5,0;21\n0,5;10,0;0\n",
        "UTC,wx_dps,wy_dps,wz_dps,sigma_dps\n2016-366T23:59:50,0,36,48,3\n2017-001T00:00:10,30,0,0,6\n",
        "Time (s),Spin rate (°/s),Sigma (deg/sec)\n0,60,3\n21,30,6\n",
        "Date;Time;Omega X [°/s];Omega Y [°/s];Omega Z [°/s];Sigma [°/s]\n"
        "31.12.2016;23:59:50;0;36;48;3\n01.01.2017;00:00:10;30;0;0;6\n",
    ],
)
def test_spellings_of_the_same_telemetry(tmp_path, text):
    fit = fit_of(saved(tmp_path, text), RANGE, compare="spin-rate")
    data = fit.measurements(EPOCH, 100.0)
    assert data.time_s.tolist() == [0, 21]  # across a leap second
    assert data.values.tolist() == [[60], [30]]
    assert data.sigma.tolist() == [[3], [6]]


@pytest.mark.parametrize(
    ("rows", "compare", "times", "told"),
    [
        ("0,1,2,3\n5,,,\n9,1,2,3", "rate", [0, 9], "1 of 3 rows lack a rate.*on line 3"),
        ("0,1,2,3\n5,1,2,3\n9,1,,3", "spin-rate", [0, 5], "1 of 3 rows lack a rate.*on line 4"),
        ("0,1,2,\n5,1,2,\n9,1,2,", "rate", [0, 5, 9], "no values under wz_deg_s"),
    ],
)
def test_blank_rows_and_channels_are_told(tmp_path, caplog, rows, compare, times, told):
    path = saved(tmp_path, f"time_s,wx_deg_s,wy_deg_s,wz_deg_s\n{rows}\n")
    data = fit_of(path, RANGE, compare=compare).measurements(EPOCH, 100.0)
    assert data.time_s.tolist() == times
    assert re.search(told, caplog.text)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("time_s,wx,wy,wz\n0,1,2,3\n", "no columns wx_deg_s.*found: time_s, wx"),
        ("time_s,wx_deg_s,wy_deg_s\n0,1,2\n", "no column 'wz_deg_s'"),
        ("time,spin_rate_deg_s\n0,1\n5,1\n", "line 2: time = '0'.*name a column .* time_s"),
        ("t,spin_rate_deg_s\n0,1\n", r"no column time \(dates\) or time_s"),
        ("time_s,spin_rate_deg_s,sigma_deg_s\n0,1,1\n1,1,0\n", "3.*sigma_deg_s.*above 0"),
        ("time_s,spin_rate_deg_s,sigma\n0,1,1\n1,1,1\n", "'sigma' needs a unit"),
        ("date,time_s,spin_rate_deg_s\n2018-02-03,0,1\n2018-02-03,9,1\n", "does not advance at"),
        ("time_s,spin_rate_deg_s\n500,1\n600,1\n", "no samples .* 0 to 100 s.*500 to 600"),
        ("time_s,spin_rate_deg_s\n0,\n5,\n", "no values under spin_rate_deg_s"),
        ("time_s,spin_rate_deg_s\n5,1\n", "needs more than the 1 parameters"),
    ],
)
def test_bad_telemetry_is_explained(tmp_path, text, problem):
    with pytest.raises(InputError, match=problem):
        fit_spin(craft(), motion([60, 0, 0], 100.0, 10), fit_of(saved(tmp_path, text), RANGE))


@pytest.mark.parametrize(
    ("ranges", "problem"),
    [
        ({}, "parameters"),
        ({VISCOSITY: (2, 1)}, "low below high"),
        ({VISCOSITY: (0, 1, "log")}, "above 0 for a log"),
        ({VISCOSITY: (-1, 1)}, "viscosity_n_m_s = -1.0: must be"),
        ({"spacecraft.damper.viscosity": (0, 1)}, "did you mean viscosity_n_m_s"),
        ({"propagate.duration_s": (1, 2)}, "cannot be fitted"),
        ({"propagate.tolerance": (1e-9, 1e-8)}, "cannot be fitted"),
        ({"spacecraft.body.inertia_kg_m2": (0, 1)}, "name its elements"),
        ({RATE: (0, 1), f"{RATE}[1]": (0, 1)}, "fitted twice"),
        ({"orbit.raan_deg": (0, 1)}, "orbit: is not set"),
    ],
)
def test_bad_parameters_are_explained(tmp_path, ranges, problem):
    with pytest.raises(InputError, match=problem):
        fit_spin(craft(), motion([60, 0, 0], 100.0, 10), fit_of(saved(tmp_path, SPINS), ranges))


def test_bare_bounds_are_explained():
    with pytest.raises(InputError, match=r"must be a table, as in \{ bounds"):
        Fit(telemetry="a.csv", parameters={VISCOSITY: [0, 1]})


def test_times_that_lost_their_seconds_are_refused(tmp_path):
    rows = "".join(f"2017-01-01 00:0{row // 6},{row}\n" for row in range(12))
    fit = fit_of(saved(tmp_path, f"time,spin_rate_deg_s\n{rows}"), RANGE)
    with pytest.raises(InputError, match="12 rows share 2 times"):
        fit.measurements(EPOCH, 100.0)


def test_an_orbit_that_ends_before_the_telemetry_is_explained(tmp_path):
    orbit = KeplerOrbit(perigee_km=10, apogee_km=110, inclination_deg=0, mean_anomaly_deg=180)
    settings = motion([60, 0, 0], 9000.0, 10).replace(torques=[])
    fit = fit_of(saved(tmp_path, SPINS + "9000,60\n"), RANGE, search_samples=4)
    with pytest.raises(InputError, match="reaches the last sample: reentered at"):
        fit_spin(craft(), settings, fit, orbit)


def test_a_printed_copy_of_the_built_in_finds_its_true_values(tmp_path):
    copy = tmp_path / "mine.toml"
    copy.write_text(builtin.find_builtin("tricom-fit").read_text())
    result = run(copy, tmp_path / "fit.h5")
    assert (np.abs(result["estimate"][0] - [2.6e-8, 24.0, 590.0]) < 3 * result["sigma"][0]).all()
    assert result["reduced_chi_square"][0] == pytest.approx(1.0, abs=0.3)


def test_each_case_of_a_sweep_is_fitted_on_its_own(tmp_path):
    quick = {
        "fit.starts": 1,
        "fit.search_samples": 16,
        f"fit.parameters.{RATE}[2]": None,
    }
    swept = run(
        "tricom-fit", tmp_path / "a.h5", overrides=quick | {f"sweep.grid.{SLUG}": [5e-5, 1e-4]}
    )
    alone = run("tricom-fit", tmp_path / "b.h5", overrides=quick)
    assert swept["estimate"][1].tolist() == alone["estimate"][0].tolist()
    assert swept["estimate"][0, 0] != swept["estimate"][1, 0]
    with pytest.raises(InputError, match="cannot change the result"):
        run("tricom-fit", tmp_path / "c.h5", overrides={f"sweep.grid.{VISCOSITY}": [1e-8, 2e-8]})


def test_an_exported_history_gives_back_its_inputs(tmp_path):
    export_csv(
        run("tricom-1r", tmp_path / "a.h5", overrides={"propagate.duration_s": 60.0}),
        tmp_path / "a.csv",
    )
    ranges = {
        "propagate": {"rate_deg_s": {"bounds": [-700, 700]}}
    }  # as TOML gives a bare dotted key
    fit = {"telemetry": str(tmp_path / "a.csv"), "parameters": ranges}
    scenario = {"extends": "tricom-1r", "analysis": "fit", "fit": fit}
    result = run(scenario, tmp_path / "b.h5", overrides={RATE: [0, 0, 1]})
    assert result["estimate"][0] == pytest.approx([17.0, 11.0, 600.0], abs=1e-4)


def test_noiseless_telemetry_raises_no_alarm(tmp_path):
    export_csv(run("tricom-1r", tmp_path / "true.h5"), tmp_path / "true.csv")
    fit = {"telemetry": str(tmp_path / "true.csv"), "sigma_deg_s": 0.1, "compare": "spin-rate"}
    fit |= {"parameters": {VISCOSITY: {"bounds": [1e-9, 1e-7]}}, "search_samples": 8, "starts": 1}
    scenario = {"extends": "tricom-1r", "analysis": "fit", "fit": fit}
    summary = run(scenario, tmp_path / "fit.h5").summary()
    assert "far below the stated noise" in summary
    assert "lacks something" not in summary


def test_a_fit_is_stored_whole_however_many_outputs_its_propagation_has(tmp_path):
    scenario = {
        "analysis": "fit",
        "spacecraft": {"body": {"mass_kg": 3.0, "inertia_kg_m2": np.diag([2, 3, 4]).tolist()}},
        "propagate": {"spin_rate_deg_s": 50, "duration_s": 20, "output_step_s": 0.002},
        "fit": {
            "telemetry": {"file": str(saved(tmp_path, SPINS)), "spin_rate": {"sigma": 0.1}},
            "parameters": {"propagate.spin_rate_deg_s": {"bounds": [40, 80]}},
        },
    }
    assert run(scenario, tmp_path / "fit.h5")["estimate"][0] == pytest.approx([60], abs=1e-3)
