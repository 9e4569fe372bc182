"""The rate and the axis each have a horizon. All spacecraft and data are simulated."""

import csv

import numpy as np
import pytest

from polhode import Status
from polhode_scenarios import run
from polhode_scenarios.views.export.table import export_csv
from tests.fitting.support import SPIN, write
from tests.plots.support import words_in

DAY, EDDY = 86400.0, "spacecraft.magnetics.eddy_tensor_s_m4"
SHADED = "chaotic: one history of many"
# Its axis precesses thousands of radians, at a speed that depends on the spin rate.
DISC = {
    "analysis": "propagate",
    "spacecraft": {
        "body": {"mass_kg": 50.0, "inertia_kg_m2": np.diag([2.0, 2.0, 3.8]).tolist()},
        "magnetics": {"eddy_tensor_s_m4": (30 * np.eye(3)).tolist()},
    },
    "orbit": {
        "model": "kepler",
        "perigee_km": 600,
        "apogee_km": 600,
        "inclination_deg": 60,
        "epoch": "2021-03-01T00:00:00Z",
    },
    "propagate": {
        "spin_rate_deg_s": 2.0,
        "ra_deg": 270.0,
        "dec_deg": 65.0,
        "duration_days": 900,
        "output_step_s": 10 * DAY,
        "torques": ["gravity-gradient", "eddy-current"],
    },
}


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    limits = {"rate": {"dataset": "spin_rate_deg_s", "max": 3.0}}
    limits["axis"] = {"dataset": "dec_deg", "min": -89.99}
    return run(DISC | {"limits": limits}, tmp_path_factory.mktemp("disc") / "disc.h5")


def test_the_rate_outlasts_the_axis(disc, tmp_path):
    horizon_s = disc["predictable_until_s"][0]
    assert 0 < disc["axis_predictable_until_s"][0] == horizon_s < 800 * DAY
    assert disc["rate_predictable_until_s"][0] == np.inf
    other = run(DISC, tmp_path / "other.h5", overrides={"propagate.spin_rate_deg_s": 2.0002})
    apart = np.abs(other["spin_rate_deg_s"] / disc["spin_rate_deg_s"] - 1).max()
    assert apart < disc["rate_error"][0, -1] < 0.1 * disc["momentum_error"][0, -1]


def test_what_is_shown_follows_each_horizon(disc, tmp_path):
    summary = disc.summary()
    assert "It is the axis that is lost then. The spin rate stays predictable throughout" in summary
    assert "limit axis is chance" in summary and "limit rate is chance" not in summary
    figures = disc.plot(figures=["energy", "rates"])
    assert SHADED in words_in(figures["rates"]) and SHADED not in words_in(figures["energy"])
    export_csv(disc, tmp_path / "disc.csv", datasets=["spin_rate_deg_s"])
    row = next(csv.DictReader((tmp_path / "disc.csv").read_text().splitlines()))
    assert float(row["axis_predictable_until_s"]) < float(row["rate_predictable_until_s"])


def test_a_tumble_loses_both(tmp_path):
    tumble = {"rate_deg_s": [0.05, 0.04, 0.06], "duration_days": 5, "torques": ["gravity-gradient"]}
    body = {"mass_kg": 4.0, "inertia_kg_m2": np.diag([0.04, 0.05, 0.02]).tolist()}
    result = run(DISC | {"propagate": tumble, "spacecraft": {"body": body}}, tmp_path / "t.h5")
    rate_s, axis_s = (result[f"{name}_predictable_until_s"][0] for name in ("rate", "axis"))
    assert min(rate_s, axis_s) == result["predictable_until_s"][0] and max(rate_s, axis_s) < DAY


@pytest.mark.slow
def test_a_fit_of_rates_uses_the_data_beyond_the_horizon_of_the_axis(disc, tmp_path):
    rates = np.random.default_rng(0).normal(disc["spin_rate_deg_s"][0], 0.002)
    axes = disc["time_s"], disc["ra_deg"][0], disc["dec_deg"][0]
    files = [
        write(tmp_path / "rate.csv", SPIN, disc["time_s"], rates),
        write(tmp_path / "axis.csv", "time_s,ra_deg,dec_deg", *(each[:1] for each in axes)),
    ]
    fit = {"telemetry": [{"file": str(files[0])}], "search_samples": 4, "starts": 1}
    fit["telemetry"].append({"file": str(files[1]), "ra": {"sigma": 1}, "dec": {"sigma": 1}})
    fit["parameters"] = {EDDY: {"bounds": [0.5, 2.0], "factor": True}}
    found = run(DISC | {"analysis": "fit", "fit": fit}, tmp_path / "fit.h5", workers=1)
    assert found["status"][0] == Status.OK and found["fitted_until_s"][0] == 900 * DAY
    assert abs(found["estimate"][0, 0] - 1) < 3 * found["sigma"][0, 0] < 0.1
    assert np.isfinite(found["curve_sigma_spin_rate_deg_s"]).all()
    lost = found["curve_time_s"] > found["axis_predictable_until_s"][0]
    assert "The spin rate stays predictable throughout" in found.summary()
    assert lost.any() and np.isnan(found["curve_sigma_ra_deg"][0, lost]).all()


@pytest.mark.slow
def test_an_angle_whose_band_is_tens_of_degrees_wide_has_none(tmp_path):
    span = {"propagate.duration_days": 20, "propagate.output_step_s": DAY / 2}
    truth = run(DISC, tmp_path / "truth.h5", overrides=span | {"propagate.output_step_s": 3600})
    angles = (np.random.default_rng(1).normal(truth[n][0, :6], 1.0) for n in ("ra_deg", "dec_deg"))
    path = write(tmp_path / "axis.csv", "time_s,ra_deg,dec_deg", truth["time_s"][:6], *angles)
    fit = {"telemetry": str(path), "search_samples": 4, "starts": 1}
    fit["parameters"] = {"propagate.spin_rate_deg_s": {"bounds": [0.5, 8.0]}}
    found = run(DISC | {"analysis": "fit", "fit": fit}, tmp_path / "fit.h5", overrides=span)
    until_s, band = found["band_until_s_dec_deg"][0], found["curve_sigma_dec_deg"][0]
    assert found["axis_predictable_until_s"][0] == np.inf and DAY / 2 < until_s < 20 * DAY
    assert np.array_equal(np.isnan(band), found["curve_time_s"] > until_s)
    assert np.nanmax(band) <= 20
    assert "no band for ra_deg and dec_deg after" in found.summary()
