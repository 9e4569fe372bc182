"""A deadband slews back at the moment that the axis leaves it, by every method."""

import numpy as np
import pytest

import polhode
from polhode.attitude import driver
from polhode.attitude import run as attitude_run
from polhode.attitude.bodies import FUEL_USED
from polhode.attitude.table_store import TableStore
from polhode.core import windows
from polhode.core.errors import InputError
from polhode.core.geometry import angle_between, sky_direction
from polhode.core.status import Status
from polhode_engine.orbit.earth import MU, RADIUS
from polhode_scenarios import run
from polhode_scenarios.execution import cluster
from tests.scenarios.helpers import assert_identical, loopback_client, stop_after

SPINNER = {
    "fuel_fraction": 0.8,
    "thrusters": {"moment_arm_m": 1.6, "specific_impulse_s": 200.0},
    "body": {"mass_kg": 900.0, "inertia_kg_m2": [[3200, 0, 0], [0, 3200, 0], [0, 0, 5400]]},
    "tanks": {"main": {"capacity_kg": 400.0, "position_m": [0, 0, 0], "radius_m": 0.5}},
}
HIGH = {"perigee_km": 1300.0, "apogee_km": 70000.0, "inclination_deg": 28.8, "raan_deg": 25.0}
HIGH |= {"model": "kepler", "arg_perigee_deg": 30.0, "mean_anomaly_deg": 180.0}
CENTRE = {"ra_deg": 270.0, "dec_deg": 66.56}
START = CENTRE | {"spin_rate_deg_s": 18.6, "torques": ["gravity-gradient"]}


def held(angle_deg, orbit=HIGH, spacecraft=SPINNER, band=None, **settings):
    deadband = None if angle_deg is None else CENTRE | {"angle_deg": angle_deg} | (band or {})
    settings = polhode.Propagation(**START | {"deadband": deadband} | settings)
    return polhode.propagate(
        polhode.Spacecraft(**spacecraft), settings, polhode.KeplerOrbit(**orbit)
    )


def offset_deg(history):
    return np.degrees(angle_between(history.momentum_n_m_s, sky_direction(**CENTRE)))


def made(values):
    return values[np.isfinite(values)]


METHODS = {
    "direct_steps": {"duration_days": 4.0, "method": "direct", "error_cases": 0},
    "split_steps": {"duration_days": 4.0},
    "averaged_steps": {"duration_days": 10.0},
}


@pytest.mark.parametrize("steps", METHODS)
def test_the_slew_comes_within_the_pass_where_the_free_axis_leaves(steps):
    history = held(0.07, output_step_s=1e5, **METHODS[steps])
    assert getattr(history, steps) > 0
    first = history.slew_time_s[0]
    free = held(None, method="direct", error_cases=0, output_times_s=first + np.array([-3, 3]))
    assert offset_deg(free)[0] < 0.07 < offset_deg(free)[1]
    np.testing.assert_allclose(made(history.slew_angle_deg), 0.07, rtol=1e-5)
    momentum = np.linalg.norm(history.momentum_n_m_s[0])
    fuel = momentum * np.radians(0.07) / (1.6 * 200 * 9.80665)
    np.testing.assert_allclose(made(history.slew_fuel_kg), fuel, rtol=1e-4)
    assert history.slew_count[-1] == len(made(history.slew_time_s)) >= 2
    assert history.fuel_kg[-1] == pytest.approx(320 - np.nansum(history.slew_fuel_kg), abs=1e-10)


@pytest.mark.parametrize("steps", METHODS)
def test_a_brief_excursion_is_not_missed_and_a_near_miss_is_no_slew(steps):
    """Over the orbit's plane the torque reverses within a pass, so the axis goes out and back."""
    orbit = HIGH | {"inclination_deg": 90.0, "raan_deg": 270.0, "arg_perigee_deg": 66.56}
    times = np.arange(3e4, 5.5e4, 10.0)
    free = offset_deg(held(None, orbit, method="direct", error_cases=0, output_times_s=times))
    assert free[-1] < 0.1 * free.max()
    grazed, missed = (
        held(share * free.max(), orbit, output_step_s=6e4, **METHODS[steps])
        for share in (0.999, 1.001)
    )
    assert getattr(grazed, steps) > 0
    assert grazed.slew_time_s[0] == pytest.approx(
        times[(free > 0.999 * free.max()).argmax()], abs=20
    )
    assert missed.slew_count[1] == 0


def test_averaged_over_the_orbit_the_slews_follow_the_steady_precession():
    orbit = {"perigee_km": 700.0, "apogee_km": 700.0, "inclination_deg": 0.0}
    history = held(10.0, orbit, spin_rate_deg_s=600.0, duration_days=180.0, output_step_s=2e6)
    assert history.averaged_steps < 2000  # of 2,600 revolutions
    moments, tilt = history.principal_moments_kg_m2, np.radians(90 - CENTRE["dec_deg"])
    gradient = 1.5 * MU / (RADIUS + 7e5) ** 3 * (1 - moments[1] / moments[0])
    precession = gradient * np.cos(tilt) / np.radians(600.0)
    period = 2 * np.arcsin(np.sin(np.radians(5.0)) / np.sin(tilt)) / precession
    times = made(history.slew_time_s)
    assert len(times) == 180 * 86400 // period > 0
    np.testing.assert_allclose(np.diff(times, prepend=0), period, rtol=3e-3)


def test_a_damped_body_is_held_by_its_whole_momentum():
    damped = SPINNER | {"damper": {"inertia_kg_m2": 100.0, "viscosity_n_m_s": 1.0}}
    split, direct = (held(0.07, spacecraft=damped, **METHODS[m]) for m in list(METHODS)[1::-1])
    assert split.split_steps > 0
    np.testing.assert_allclose(made(split.slew_angle_deg), 0.07, rtol=1e-5)
    np.testing.assert_allclose(split.slew_time_s, direct.slew_time_s, atol=5)


@pytest.mark.parametrize("steps", METHODS)
def test_a_start_or_a_slew_outside_is_brought_back_at_once(steps):
    events = {"away": {"time_s": 2e5, "ra_deg": 270.0, "dec_deg": 61.56}}
    history = held(2.0, dec_deg=63.56, events=events, output_step_s=1e5, **METHODS[steps])
    assert made(history.slew_time_s).tolist() == [0.0, 2e5, 2e5]
    np.testing.assert_allclose(history.slew_angle_deg[[0, 2]], [3.0, 5.0])
    assert history.slew_count[:4].tolist() == [0, 1, 1, 3]
    assert any("ends outside propagate.deadband" in each for each in history.warnings)


def test_endless_slews_and_dry_tanks_end_their_own_cases():
    spacecraft = SPINNER | {"fuel_fraction": [0.8, 5e-6, 0.8]}
    history = held([1e-4, 0.1, 0.1], HIGH, spacecraft, {"max_slews": 12}, duration_days=10.0)
    assert history.status.tolist() == [Status.TOO_MANY_SLEWS, Status.OUT_OF_FUEL, Status.OK]
    assert np.isfinite(history.slew_time_s).sum(axis=1)[:2].tolist() == [12, 2]
    assert history.end_time_s[1] == pytest.approx(history.slew_time_s[2, 2], rel=1e-2)
    assert any("max_slews = 12" in each for each in history.warnings)


def test_a_despin_to_zero_is_named_as_the_cause_of_endless_slews():
    events = {"despin": {"time_s": 2e4, "spin_rate_deg_s": 0.0}}
    history = held(1.0, band={"max_slews": 20}, events=events, duration_days=2.0)
    assert history.status == Status.TOO_MANY_SLEWS
    assert any("spins too slowly" in each for each in history.warnings)
    assert not any("raise" in each for each in history.warnings)


def test_a_deadband_needs_thrusters():
    with pytest.raises(InputError, match=r"spacecraft\.thrusters.*propagate\.deadband"):
        held(1.0, spacecraft=SPINNER | {"thrusters": None}, duration_days=1.0)


def test_copies_that_slew_at_other_moments_spoil_only_the_outputs_between():
    settings = {"duration_days": 30.0}
    slews = made(held(0.5, **settings).slew_time_s)
    times = np.sort([*(slews[:, None] + [-1e-3, 1e-3]).ravel(), *np.linspace(0, 30 * 86400, 31)])
    history = held(0.5, output_times_s=times, **settings)
    exact = held(0.5, output_times_s=times, method="direct", error_cases=0)
    error = np.linalg.norm(history.momentum_n_m_s - exact.momentum_n_m_s, axis=-1)
    error /= np.linalg.norm(exact.momentum_n_m_s, axis=-1)
    assert (history.slew_count != exact.slew_count).any()
    assert (error <= history.momentum_error + 1e-12).all()
    assert history.momentum_error[-1] < 0.02 * np.radians(0.5)
    assert np.isinf(history.predictable_until_s)


def test_the_summary_gives_the_error_that_lasts(tmp_path):
    settings = START | {"duration_days": 10.0, "averaging_tolerance": 3e-3}
    first = held(0.3, **settings).slew_time_s[0]
    settings |= {"deadband": CENTRE | {"angle_deg": 0.3}, "output_times_s": [first, 8.64e5]}
    scenario = {
        "analysis": "propagate",
        "spacecraft": SPINNER,
        "orbit": HIGH,
        "propagate": settings,
    }
    result = run(scenario, tmp_path / "result.h5")
    at_the_slew, after = result["momentum_error"][0]
    assert after < 1e-4 < np.radians(0.3) < at_the_slew
    assert f"momentum: {after:.1e}" in str(result.summary)
    assert "missed" not in f"{result.summary} {result.warnings}"


def test_the_attitude_is_kept_across_a_wide_deadband():
    orbit = {"perigee_km": 700.0, "apogee_km": 700.0, "inclination_deg": 0.0}
    settings = {"spin_rate_deg_s": 3.0, "duration_days": 1.0, "method": "direct"}
    first = held(12.0, orbit, **settings).slew_time_s[0]
    history = held(12.0, orbit, output_times_s=first + np.linspace(-10, 10, 201), **settings)
    assert history.phase_known.all()
    assert np.isinf(history.predictable_until_s)


def test_copies_that_start_after_a_slew_have_its_fuel():
    """The spin decays until averaging hands over, and only then do five of the copies start."""
    thirsty = SPINNER | {"thrusters": {"moment_arm_m": 1.6, "specific_impulse_s": 2.0}}
    thirsty["magnetics"] = {"eddy_tensor_s_m4": (2e7 * np.eye(3)).tolist()}
    orbit = {"perigee_km": 700.0, "apogee_km": 700.0, "inclination_deg": 50.0}
    orbit["epoch"] = "2020-01-01T00:00:00Z"
    torques = ["gravity-gradient", "eddy-current"]
    settings = START | {"spin_rate_deg_s": 60.0, "duration_days": 12.0, "torques": torques}
    settings = polhode.Propagation(**settings, deadband=CENTRE | {"angle_deg": 10.0})
    inputs = polhode.Spacecraft(**thirsty), settings, polhode.KeplerOrbit(**orbit), None
    propagation = attitude_run.Run(*inputs, TableStore(1))
    history = propagation.finish()
    assert history.slew_count[history.averaged_fraction == 1][-1] >= 1
    assert history.averaged_fraction[-1] == 0
    used_kg = propagation.bodies.expended[:, FUEL_USED]
    np.testing.assert_allclose(used_kg, np.full(8, 320 - history.fuel_kg[-1]), rtol=0.01)


def test_a_fit_finds_the_deadband_and_a_limit_counts_its_slews(tmp_path):
    settings = START | {"duration_days": 30.0, "output_step_s": 43200.0}
    settings["deadband"] = CENTRE | {"angle_deg": 0.5}
    scenario = {
        "analysis": "propagate",
        "spacecraft": SPINNER,
        "orbit": HIGH,
        "propagate": settings,
    }
    key = "propagate.deadband.angle_deg"
    limits = {
        "slews": {"dataset": "slew_count", "max": 3.5},
        "turn": {"dataset": "slew_angle_deg", "max": 0.4},
    }
    sweep = {"sweep": {"grid": {key: [0.5, 0.1, 20.0]}}, "limits": limits}
    truth = run(scenario | sweep, tmp_path / "truth.h5")
    assert truth["limit_exceeded"].tolist() == [[0, 1], [1, 0], [0, 0]]

    columns = [truth[name][0] for name in CENTRE]
    columns += np.random.default_rng(1).normal(0.0, 0.002, np.shape(columns))
    header, path = "time_s,ra_deg,dec_deg", tmp_path / "simulated.csv"
    np.savetxt(path, np.c_[truth["time_s"], columns.T], delimiter=",", header=header, comments="")
    fit = {"telemetry": str(path), "parameters": {key: {"bounds": [0.3, 0.8]}}}
    scenario |= {"analysis": "fit", "fit": fit}
    found = run(scenario, tmp_path / "fit.h5", overrides={key: 0.4})
    assert found["estimate"][0] == pytest.approx([0.5], abs=0.002)


def test_swinging_booms_are_held_too(tmp_path):
    overrides = {
        "spacecraft.thrusters": SPINNER["thrusters"],
        "propagate.duration_days": 0.05,
        "propagate.output_step_s": 500.0,
        "propagate.error_cases": 0,
    }
    start = run("mms-precession", tmp_path / "start.h5", overrides=overrides)
    centre = {key: float(start[key][0, 0]) for key in CENTRE}
    overrides["propagate.deadband"] = centre | {"angle_deg": 0.01}
    free, frozen = (
        run(
            "mms-precession",
            tmp_path / f"{booms}.h5",
            overrides=overrides | {"propagate.booms": booms},
        )
        for booms in ("free", "frozen")
    )
    assert free["slew_count"][0, -1] >= 2
    np.testing.assert_allclose(made(free["slew_angle_deg"]), 0.01, rtol=1e-4)
    np.testing.assert_allclose(free["slew_time_s"][0, :2], frozen["slew_time_s"][0, :2], atol=10)


@pytest.mark.parametrize("steps", METHODS)
def test_chunks_windows_resuming_and_dask_change_nothing(steps, tmp_path, monkeypatch):
    settings = START | METHODS[steps] | {"deadband": CENTRE | {"angle_deg": 0.07}}
    settings |= {"output_step_s": 5000.0, "tolerance": 1e-7, "record": ["sun"]}
    settings["events"] = {"burn": {"time_s": 1.5e5, "fuel_used_kg": 50.0}}
    if steps == "averaged_steps":  # without a schedule, some copies are deferred
        del settings["events"]
    scenario = {
        "analysis": "propagate",
        "spacecraft": SPINNER,
        "orbit": HIGH,
        "propagate": settings,
    }
    scenario["orbit"] = HIGH | {"epoch": "2021-03-01T00:00:00Z"}
    scenario["limits"] = {"ra": {"dataset": "ra_deg", "min": 269.9, "max": 270.1}}
    scenario["limits"]["fuel"] = {"dataset": "fuel_used_kg", "max": 0.001}
    scenario["sweep"] = {"grid": {"propagate.deadband.angle_deg": [0.03, 0.07, 0.1]}}
    whole = run(scenario, tmp_path / "whole.h5", workers=1)
    assert (whole["slew_count"][:, -1] == np.isfinite(whole["slew_time_s"]).sum(axis=1)).all()
    assert (np.diff(whole["slew_count"][:, -1]) < 0).all()
    assert_identical(run(scenario, tmp_path / "threads.h5", workers=2, chunk_cases=1), whole)

    monkeypatch.setattr(attitude_run, "REPORT_INTERVAL_S", 0.0)
    for name, budget in ("_DIRECT_STEPS", 5000), ("_SPLIT_STEPS", 20_000), ("_AVERAGED_STEPS", 37):
        monkeypatch.setattr(driver, name, budget)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path / "stopped.h5", workers=1, progress=stop_after(1.5))
    assert_identical(run(scenario, tmp_path / "stopped.h5", workers=1), whole)

    monkeypatch.setattr(cluster, "SLICE_S", 0.01)
    with loopback_client() as client:
        assert_identical(run(scenario, tmp_path / "dask.h5", client=client), whole)

    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", 25)
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 1)
    windowed = run(scenario, tmp_path / "windows.h5", workers=1)
    sunlight = "sun_angle_deg", "sun_angle_range_deg", "shadow_time_s"
    for name in "slew_time_s", "slew_fuel_kg", "momentum_n_m_s", "limit_time_s", *sunlight:
        np.testing.assert_array_equal(windowed[name], whole[name])
