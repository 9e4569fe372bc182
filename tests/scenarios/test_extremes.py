"""Extremes and crossings are those of the motion, whatever the output step; or it is refused."""

import re

import numpy as np
import pytest

from polhode.core import windows
from polhode.core.errors import InputError
from tests.scenarios.helpers import assert_identical

CUBESAT = {
    "body": {
        "mass_kg": 4,
        "cm_m": [0.002, 0, 0.01],
        "inertia_kg_m2": np.diag([0.04, 0.048, 0.012]),
    },
    "surface": {"box_m": [0.1, 0.1, 0.34]},
}
DISC = {"body": {"mass_kg": 40.0, "inertia_kg_m2": np.diag([2.0, 2.0, 3.0])}}
AIR = {"model": "exponential", "density_kg_m3": 2.5e-10, "altitude_km": 200, "scale_height_km": 37}


@pytest.fixture
def propagated(toy):
    def run(spacecraft, propagate, step_s=None, **tables):
        propagate = propagate | ({"output_step_s": step_s} if step_s else {})
        return toy(
            {"analysis": "propagate", "spacecraft": spacecraft, "propagate": propagate} | tables
        )

    return run


def step_named(run):
    with pytest.raises(InputError, match=r"propagate\.output_step_s") as refusal:
        run()
    return float(re.search(r"give ([\d.]+) or less", str(refusal.value))[1])


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_crossing_between_outputs(propagated, method):
    """The transverse rate of a disc turns at half its spin rate: y = 2 sin(15 deg/s t)."""
    motion = {"rate_deg_s": [2, 0, 30], "duration_s": 100, "method": method}
    limits = {"y": {"dataset": "rate_deg_s[1]", "max": 1.99}}
    step = step_named(lambda: propagated(DISC, motion, 11, limits=limits))
    for step_s in step, 1.4:
        result = propagated(DISC, motion, step_s, limits=limits)
        assert result["limit_value"][0, 0] == pytest.approx(2, abs=2e-4)
        assert result["limit_time_s"][0, 0] == pytest.approx(
            np.degrees(np.arcsin(0.995)) / 15, 1e-3
        )
    assert result["rate_deg_s"][0, :8, 1].max() < 1.99


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_outputs_in_step_with_the_nutation(propagated, method):
    motion = {"rate_deg_s": [2, 0, 30], "duration_s": 4800, "method": method}
    limits = {"y": {"dataset": "rate_deg_s[1]", "max": 1.9}}
    output = {"keep": ["rate_deg_s"], "reduce": {"rate_deg_s": ["min", "max"]}}
    result = propagated(DISC, motion, 24, limits=limits, output=output)
    assert np.abs(result["rate_deg_s"][..., 1]).max() < 1e-3
    assert result["rate_deg_s_max"][0] == pytest.approx([2, 2, 30], rel=5e-3)
    assert result["rate_deg_s_min"][0] == pytest.approx([-2, -2, 30], rel=5e-3)
    assert result["limit_exceeded"].all() and result["limit_time_s"] < 24


def test_a_tumbler_has_the_same_extremes_at_any_step(propagated, monkeypatch):
    motion = {"rate_deg_s": [9, 4, 7], "duration_s": 900}
    output = {"reduce": {name: ["min", "max"] for name in ("nutation_deg", "spin_rate_deg_s")}}
    truth = propagated(CUBESAT, motion, 0.02)
    for step_s in 1.0, 300.0, 20.0:
        result = propagated(CUBESAT, motion, step_s, output=output)
        for name in output["reduce"]:
            found = result[f"{name}_min"][0], result[f"{name}_max"][0]
            assert found == pytest.approx((truth[name].min(), truth[name].max()), rel=2e-3)
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", 4)
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 2)
    assert_identical(propagated(CUBESAT, motion, 20.0, output=output), result)


def test_the_torque_at_perigee(propagated):
    motion = {"rate_deg_s": [0, 30, 0], "duration_s": 4000, "error_cases": 0}
    motion |= {"torques": ["aerodynamic"], "record": ["torques"]}
    orbit = {"model": "mean", "perigee_km": 200, "apogee_km": 35786, "inclination_deg": 7}
    tables = {"orbit": orbit | {"mean_anomaly_deg": 340}, "atmosphere": AIR}
    truth = np.abs(propagated(CUBESAT, motion, 0.1, **tables)["torque_n_m"]).max()
    tables["output"] = {"reduce": {"torque_n_m": ["min", "max"]}}
    step = step_named(lambda: propagated(CUBESAT, motion, 500, **tables))
    result = propagated(CUBESAT, motion, step, **tables)
    peak = max(result["torque_n_m_max"].max(), -result["torque_n_m_min"].min())
    assert peak == pytest.approx(truth, rel=0.01)


def test_a_limit_on_a_torque_that_is_not_recorded(propagated):
    limits = {"air": {"dataset": "torque_n_m", "max": 1e-6}}
    with pytest.raises(InputError, match=r'needs propagate\.record = \["torques"\]'):
        propagated(DISC, {"spin_rate_deg_s": 30, "duration_s": 10}, limits=limits)


def test_swinging_booms_need_their_step(toy):
    tables = {"analysis": "propagate", "extends": "mms-ringing"}
    tables["output"] = {"reduce": {"rate_deg_s": ["max"]}}

    def run(step_s):
        span = {"duration_days": 300 / 86400, "output_step_s": step_s}
        return toy(tables, overrides={f"propagate.{key}": value for key, value in span.items()})

    found = run(step_named(lambda: run(30)))["rate_deg_s_max"]
    assert found == pytest.approx(run(0.05)["rate_deg_s_max"], rel=1e-3)


def test_right_ascension_through_zero(propagated):
    motion = {"spin_rate_deg_s": 30, "ra_deg": 5, "dec_deg": 40, "duration_days": 2.7}
    result = propagated(
        DISC,
        motion | {"torques": ["gravity-gradient"]},
        orbit={"model": "kepler", "perigee_km": 500, "apogee_km": 500, "inclination_deg": 0},
        output={"keep": ["ra_deg"], "reduce": {"ra_deg": ["mean", "std", "min", "max"]}},
        limits={
            "wide": {"dataset": "ra_deg", "min": 350, "max": 10},
            "narrow": {"dataset": "ra_deg", "min": -2, "max": 10},
        },
    )
    ra = (result["ra_deg"][0] + 180) % 360 - 180
    for how in "mean", "std", "min", "max":
        assert result[f"ra_deg_{how}"] == pytest.approx(getattr(ra, how)() % 360, abs=0.01)
    crossing = np.interp(2, -ra, result["time_s"])
    assert result["limit_time_s"][0] == pytest.approx([np.inf, crossing], rel=1e-3)


def test_a_case_that_reenters_is_judged_until_then(propagated):
    orbit = {"model": "mean", "perigee_km": 170, "apogee_km": 170, "inclination_deg": 51.6}
    result = propagated(
        CUBESAT,
        {"rate_deg_s": [0, 30, 0], "duration_days": 3, "torques": [], "error_cases": 0},
        orbit=orbit | {"ballistic_coefficient_kg_m2": 45},
        atmosphere=AIR,
        sweep={"grid": {"propagate.rate_deg_s[1]": [30, 50]}},
        output={"keep": [], "reduce": {"spin_rate_deg_s": ["last", "max"]}},
        limits={"fast": {"dataset": "spin_rate_deg_s", "max": 40}},
    )
    assert result["status"].tolist() == [5, 5]
    assert result["spin_rate_deg_s_last"] == pytest.approx([30, 50])
    assert result["limit_exceeded"].tolist() == [[0], [1]]
    assert "re-entered are judged until then (2 of 2)" in result.summary()
    assert re.search(r"spin_rate_deg_s_max +30 .* 40 .* 50\n", result.summary())


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_the_state_at_reentry_counts(propagated, method, monkeypatch):
    """Eddy currents slow the spin steadily, so it is least at the very end."""
    spacecraft = CUBESAT | {"magnetics": {"eddy_tensor_s_m4": 300 * np.eye(3)}}
    motion = {"rate_deg_s": [0, 30, 0], "duration_days": 1, "torques": ["eddy-current"]}
    motion |= {"method": method, "error_cases": 0, "epoch": "2025-03-01T00:00:00Z"}
    orbit = {"model": "mean", "perigee_km": 160, "apogee_km": 160, "inclination_deg": 51.6}
    tables = {"orbit": orbit | {"ballistic_coefficient_kg_m2": 45}, "atmosphere": AIR}
    truth = propagated(spacecraft, motion, 10, **tables)
    spin, end = truth["spin_rate_deg_s"][0], truth["end_time_s"][0]
    tables["output"] = {"reduce": {"spin_rate_deg_s": ["min", "last"]}}
    tables["limits"] = {"slow": {"dataset": "spin_rate_deg_s", "min": 1.002 * np.nanmin(spin)}}
    result = propagated(spacecraft, motion, end / 5.8, **tables)
    assert result["spin_rate_deg_s_last"] > 1.01 * np.nanmin(spin)
    assert result["spin_rate_deg_s_min"] == pytest.approx(np.nanmin(spin), rel=1e-3)
    assert end * 5 / 5.8 < result["limit_time_s"] <= end
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", 3)
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 1)
    assert_identical(propagated(spacecraft, motion, end / 5.8, **tables), result)
