"""A residual jumps when a slew passes its sample, which must not narrow the intervals."""

import numpy as np
import pytest

from polhode_scenarios import run
from tests.attitude.test_deadband import CENTRE, HIGH, SPINNER, START

NOISE_DEG = 0.004
SLEW = {"time_s": 4.1e5, "ra_deg": 270.1, "dec_deg": 66.6}


def scenario(**settings):
    settings = START | {"duration_days": 12.0, "output_step_s": 10800.0} | settings
    settings |= {"events": {"slew": SLEW}, "error_cases": 0}
    return {"analysis": "propagate", "spacecraft": SPINNER, "orbit": HIGH, "propagate": settings}


def simulated(tables, path, values):
    result = run(tables, path, overrides=values | {"propagate.method": "direct"})
    return result["time_s"][...], np.array([result[name][0] for name in CENTRE])


def fitted(tables, folder, times, axis, bounds, guess):
    noisy = axis + np.random.default_rng(3).normal(0.0, NOISE_DEG, axis.shape)
    header, path = "time_s,ra_deg,dec_deg", folder / "simulated.csv"
    np.savetxt(path, np.c_[times, noisy.T], delimiter=",", header=header, comments="")
    fit = {"telemetry": str(path), "parameters": {k: {"bounds": b} for k, b in bounds.items()}}
    return run(tables | {"analysis": "fit", "fit": fit}, folder / "fit.h5", overrides=guess)


def test_the_sigmas_with_a_deadband_are_those_of_the_slopes(tmp_path):
    tables = scenario(deadband=CENTRE | {"angle_deg": 0.1})
    truth = {"propagate.deadband.angle_deg": 0.1, "propagate.events.slew.dec_deg": 66.6}
    times, axis = simulated(tables, tmp_path / "truth.h5", {})
    slopes = [
        (simulated(tables, tmp_path / f"{key}.h5", {key: value + 1e-5})[1] - axis).ravel() / 1e-5
        for key, value in truth.items()
    ]
    expected = NOISE_DEG * np.sqrt(np.linalg.inv(np.inner(slopes, slopes)).diagonal())
    bounds = {key: [value - 0.015, value + 0.02] for key, value in truth.items()}
    found = fitted(tables, tmp_path, times, axis, bounds, {k: v + 0.01 for k, v in truth.items()})
    assert found["sigma"][0] == pytest.approx(expected, rel=0.3)
    assert (np.abs(found["estimate"][0] - [*truth.values()]) < 3 * found["sigma"][0]).all()


@pytest.mark.parametrize("true_s", [3.2e5, 4.1e5])
def test_the_interval_of_an_event_time_covers_the_gap_between_two_samples(true_s, tmp_path):
    tables, key = scenario(torques=[]), "propagate.events.slew.time_s"
    times, axis = simulated(tables, tmp_path / "truth.h5", {key: true_s})
    found = fitted(tables, tmp_path, times, axis, {key: [3e5, 6e5]}, {key: 5e5})
    before, after = times[times < true_s][-1], times[times > true_s][0]
    low, high = found["interval"][0, 0]
    assert low <= before <= found["estimate"][0, 0] <= after <= high
    assert high - low < 4 * (after - before)
