"""The Sun angle, the eclipses and the drift, at the outputs and between them."""

import itertools

import erfa
import numpy as np
import pytest

import polhode
import polhode_scenarios
from polhode.core import windows
from polhode.core.errors import InputError
from polhode_scenarios import load_spacecraft

EARTH_M, DAY = 6378137.0, 86400.0
BODY = {"body": {"mass_kg": 90.0, "inertia_kg_m2": np.diag([30.0, 30.0, 50.0]).tolist()}}
ELLIPSE = {"model": "kepler", "epoch": "2021-03-01T00:00:00Z", "perigee_km": 700.0}
ELLIPSE |= {"apogee_km": 30000.0, "inclination_deg": 40.0, "raan_deg": 70.0}
SPIN = {"spin_rate_deg_s": 6.0, "ra_deg": 20.0, "dec_deg": 35.0, "record": ["sun"]}


@pytest.fixture
def run(tmp_path):
    names = (tmp_path / f"{number}.h5" for number in itertools.count())
    return lambda tables: polhode_scenarios.run(tables, next(names))


def scenario(orbit=ELLIPSE, **settings):
    settings = SPIN | {"duration_days": 10.0, "torques": ["gravity-gradient"]} | settings
    return {"analysis": "propagate", "spacecraft": BODY, "orbit": orbit, "propagate": settings}


def test_with_no_orbit_the_sun_is_seen_from_the_earth():
    settings = polhode.Propagation(**SPIN, duration_days=365.0, epoch="2021-01-01T00:00:00Z")
    history = polhode.propagate(polhode.Spacecraft(**BODY), settings)
    sun = -erfa.epv00(2459215.5, (history.time_s + 69.184) / DAY)[0]["p"]
    expected = np.degrees(erfa.sepp(sun, history.momentum_n_m_s))
    assert history.sun_angle_deg == pytest.approx(expected, abs=1e-3)
    assert history.sun_angle_range_deg == pytest.approx([expected.min(), expected.max()], abs=5e-3)
    assert history.eclipse_count is None
    with pytest.raises(InputError, match="recording the Sun needs a date"):
        polhode.propagate(polhode.Spacecraft(**BODY), settings.replace(epoch=None))


def test_a_geostationary_eclipse_at_the_equinox_lasts_72_minutes(run):
    orbit = {"model": "kepler", "epoch": "2021-02-01T00:00:00Z", "inclination_deg": 0.0}
    orbit |= {"perigee_km": 35786.0, "apogee_km": 35786.0}
    result = run(scenario(orbit, duration_days=100.0, output_step_s=50 * DAY, torques=[]))
    half = np.arcsin(EARTH_M / 42164e3) + np.radians(0.2677) + EARTH_M / 1.49e11 * 6.5
    assert result["longest_eclipse_s"][0, -1] == pytest.approx(half / np.pi * DAY, rel=5e-3)
    assert 45 <= result["eclipse_count"][0, -1] <= 47


def test_eclipses_between_sparse_outputs_are_those_of_dense_ones(run):
    limits = {
        "dark": {"dataset": "sunlit_fraction", "min": 0.5},
        "battery": {"dataset": "longest_eclipse_s", "max": 900.0},
        "count": {"dataset": "eclipse_count", "max": 3},
    }
    sparse = run(scenario(duration_days=2.0, output_step_s=DAY, torques=[]) | {"limits": limits})
    dense = run(scenario(duration_days=2.0, output_step_s=5.0, torques=[]))
    times, fraction = dense["time_s"][...], dense["sunlit_fraction"][0]
    entries = times[1:][(fraction[1:] < 1.0) & (fraction[:-1] == 1.0)]
    assert sparse["eclipse_count"][0, -1] == len(entries) + (fraction[0] < 1.0) > 3
    assert sparse["shadow_time_s"][0, -1] == pytest.approx(5.0 * (fraction < 1.0).sum(), abs=25.0)
    beyond = fraction < 0.5, dense["longest_eclipse_s"][0] > 900.0, dense["eclipse_count"][0] > 3
    assert sparse["limit_time_s"][0] == pytest.approx([times[b][0] for b in beyond], abs=5.0)


@pytest.mark.parametrize("block", [4096, 64])
def test_limits_on_the_angles_hold_between_outputs(run, block, monkeypatch):
    dense = run(scenario(output_step_s=60.0, error_cases=0))
    times, sun, drift = dense["time_s"][...], dense["sun_angle_deg"][0], dense["drift_deg"][0]
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", block)
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 1)
    limits = {
        "sun": {"dataset": "sun_angle_deg", "min": float(np.median(sun))},
        "drift": {"dataset": "drift_deg", "max": float(0.6 * drift.max())},
    }
    sparse = run(scenario(output_step_s=10 * DAY) | {"limits": limits})
    assert sparse["limit_value"][0] == pytest.approx([sun.min(), drift.max()], abs=0.01)
    assert sparse["sun_angle_range_deg"][0] == pytest.approx([sun.min(), sun.max()], abs=0.01)
    first = times[sun < np.median(sun)][0], times[drift > 0.6 * drift.max()][0]
    assert sparse["limit_time_s"][0] == pytest.approx(first, abs=300.0)


@pytest.mark.parametrize("booms", ["free", "frozen"])
def test_the_drift_counts_from_time_zero_whatever_the_first_output(booms):
    kick = {"kick": {"time_s": 1.0, "angular_impulse_n_m_s": [50.0, 0.0, 0.0]}}
    settings = polhode.Propagation(
        rate_deg_s=[0.1, 0.0, 18.0], booms=booms, events=kick, output_times_s=[0.0, 5.0]
    )
    whole = polhode.propagate(load_spacecraft("mms"), settings)
    late = polhode.propagate(load_spacecraft("mms"), settings.replace(output_times_s=[5.0]))
    turn = np.degrees(erfa.sepp(*whole.momentum_n_m_s))
    assert whole.drift_deg == pytest.approx([0.0, turn], abs=1e-6)
    assert late.drift_deg == pytest.approx([turn], abs=1e-6)


def with_thrusters(**settings):
    tables = scenario(**settings)
    tank = {"capacity_kg": 10.0, "position_m": [0.0, 0.0, 0.0], "radius_m": 0.1}
    thrusters = {"moment_arm_m": 0.5, "specific_impulse_s": 60.0}
    tables["spacecraft"] = BODY | {"tanks": {"main": tank}, "thrusters": thrusters}
    return tables


def test_a_limit_sees_a_slew_there_and_back_between_two_outputs(run):
    there = {"time_s": 3.0e5, "ra_deg": 200.0, "dec_deg": 80.0}
    events = {"there": there, "back": {"time_s": 3.0e5 + 60.0, "ra_deg": 20.0, "dec_deg": 35.0}}
    tables = with_thrusters(events=events, output_step_s=10 * DAY, torques=[])
    result = run(tables | {"limits": {"drift": {"dataset": "drift_deg", "max": 30.0}}})
    assert result["drift_deg"][0] == pytest.approx(0.0, abs=1e-6)
    assert result["limit_value"][0, 0] == pytest.approx(65.0)
    assert result["limit_time_s"][0, 0] == 3.0e5


def test_a_slew_across_the_sun_breaks_a_limit_that_both_its_ends_keep(run):
    equinox = ELLIPSE | {"epoch": "2000-03-20T07:35:00Z"}  # the Sun is on the X axis
    events = {"over": {"time_s": 10.0, "ra_deg": 2.0, "dec_deg": -40.0}}
    start = {"ra_deg": 2.0, "dec_deg": 40.0, "duration_days": 0.001}
    tables = with_thrusters(orbit=equinox, events=events, **start)
    result = run(tables | {"limits": {"sun": {"dataset": "sun_angle_deg", "min": 30.0}}})
    assert result["sun_angle_deg"][0].min() > 39.0
    assert result["limit_value"][0, 0] == pytest.approx(2.0, abs=0.02)
    assert result["limit_time_s"][0, 0] == 10.0


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_the_extremes_with_a_deadband_lie_at_its_edge(run, method, monkeypatch):
    deadband = {"ra_deg": 20.0, "dec_deg": 35.0, "angle_deg": 0.1}
    tables = with_thrusters(deadband=deadband, method=method, duration_days=3.0)
    tables["limits"] = {"drift": {"dataset": "drift_deg", "max": 0.0999}}
    tables["sweep"] = {"grid": {"propagate.spin_rate_deg_s": [6.0, 8.0]}}
    result = run(tables)
    assert result["limit_value"][:, 0] == pytest.approx(0.1, rel=1e-4)
    assert result["limit_time_s"][:, 0] == pytest.approx(result["slew_time_s"][:, 0], abs=60.0)
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", 16)
    in_windows = run(tables)
    for name in "sun_angle_range_deg", "limit_value", "limit_time_s", "shadow_time_s", "drift_deg":
        assert np.array_equal(in_windows[name], result[name]), name


@pytest.mark.parametrize("block", [4096, 16])
@pytest.mark.parametrize("ra_deg", [20.0, 359.97, 0.03])
def test_limits_on_the_axis_and_the_fuel_see_each_slew(run, ra_deg, block, monkeypatch):
    deadband = {"ra_deg": ra_deg, "dec_deg": 35.0, "angle_deg": 0.2}
    settings = {"ra_deg": ra_deg, "deadband": deadband, "duration_days": 3.0, "error_cases": 0}
    dense = run(with_thrusters(output_step_s=5.0, **settings))
    offsets = (dense["ra_deg"][0] - ra_deg + 180) % 360 - 180, dense["dec_deg"][0] - 35.0
    widths = [0.9 * float(np.abs(each).max()) for each in offsets]
    arc = {"min": (ra_deg - widths[0]) % 360, "max": (ra_deg + widths[0]) % 360}
    limits = {
        "ra": {"dataset": "ra_deg", **arc},
        "dec": {"dataset": "dec_deg", "min": 35.0 - widths[1], "max": 35.0 + widths[1]},
        "slews": {"dataset": "slew_count", "max": 1},
        "fuel": {"dataset": "fuel_kg", "min": float(dense["fuel_kg"][0, 0]) - 1e-9},
    }
    monkeypatch.setattr(windows, "BLOCK_OUTPUTS", block)
    monkeypatch.setattr(windows, "BLOCKS_PER_WINDOW", 1)
    sparse = run(with_thrusters(output_step_s=3 * DAY, **settings) | {"limits": limits})
    assert sparse["limit_exceeded"][0].all()
    reached = (sparse["limit_value"][0, :2] - [ra_deg, 35.0] + 180) % 360 - 180
    assert 0.9 * np.abs(reached) == pytest.approx(widths, abs=0.003)
    first = [dense["time_s"][...][np.abs(o) > w][0] for o, w in zip(offsets, widths, strict=True)]
    assert sparse["limit_time_s"][0, :2] == pytest.approx(first, abs=300.0)
    assert sparse["limit_time_s"][0, 2:].tolist() == sparse["slew_time_s"][0, 1::-1].tolist()


def test_the_range_with_swinging_booms_is_that_of_the_outputs_round_each_event():
    kick = {"time_s": 10.0, "angular_impulse_n_m_s": [40.0, 0.0, 0.0]}
    events = {"kick": kick, "slew": {"time_s": 50.0, "ra_deg": 21.0, "dec_deg": 35.0}}
    settings = polhode.Propagation(
        **SPIN | {"spin_rate_deg_s": 18.6}, duration_s=70.0, events=events, epoch=ELLIPSE["epoch"]
    )
    history = polhode.propagate(load_spacecraft("mms-year"), settings)
    angles = history.sun_angle_deg
    assert history.sun_angle_range_deg == pytest.approx([angles.min(), angles.max()], abs=1e-4)
    assert history.drift_deg[0] == pytest.approx(0.0, abs=1e-9)
