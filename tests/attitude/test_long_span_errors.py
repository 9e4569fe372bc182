"""The error and the horizon that a long run states, and averaging over the orbit."""

import numpy as np
import pytest

import polhode
from polhode.attitude import driver, environments, run
from polhode_engine.attitude import progress
from tests.attitude.bodies import AIR, DATED_ORBIT, EVERY_TORQUE, assert_identical, equipped, spin
from tests.attitude.soundness import faults, momentum_errors
from tests.monitors import Keeper

HIGH_ORBIT = DATED_ORBIT.replace(perigee_km=1480.0, apogee_km=1500.0)
TORQUED = {"torques": EVERY_TORQUE, "duration_days": 4.0}
RECORD = {"record": ["torques", "magnetometer"]}


def heavy():
    """So that the torques take years to move its momentum."""
    return equipped().with_values({"body.inertia_kg_m2": np.diag([0.9, 0.8, 0.75])})


def test_a_slow_tumble_has_the_horizon_that_direct_runs_show():
    rates = np.array([0.1, 0.15, -0.05]) + 2e-5 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    auto = spin(equipped(), DATED_ORBIT, AIR, rate_deg_s=rates[0], **TORQUED)
    direct = spin(equipped(), DATED_ORBIT, AIR, rate_deg_s=rates, method="direct", **TORQUED)
    want, *others = direct.momentum_n_m_s
    error, spread = momentum_errors(auto.momentum_n_m_s, want), momentum_errors(others, want).max(0)
    assert 0 < auto.predictable_until_s < auto.time_s[-1] / 2
    assert auto.momentum_error[-1] > 0.1
    assert faults(auto.time_s, error, auto.momentum_error, auto.predictable_until_s, spread) == []
    assert direct.predictable_until_s[0] < auto.time_s[-1] / 2


def test_an_averaged_run_states_its_error_and_has_no_horizon():
    settings = {"rate_deg_s": [100.0, 10.0, 5.0], **TORQUED, "duration_days": 2.0}
    auto, direct = (
        spin(equipped(), DATED_ORBIT, AIR, method=m, **settings) for m in ("auto", "direct")
    )
    error = momentum_errors(auto.momentum_n_m_s, direct.momentum_n_m_s)
    assert auto.averaged_fraction[1:].min() == 1
    assert (error <= 3 * auto.momentum_error).all()
    assert auto.momentum_error[-1] < 3e-3
    assert auto.predictable_until_s == np.inf


def test_a_sweep_measures_a_sample_of_its_cases_and_that_changes_none():
    rates = np.linspace(3.0, 4.0, 12)[:, None] * [1.0, 0.2, 0.1]
    usual, few, none = (
        spin(equipped(), DATED_ORBIT, AIR, rate_deg_s=rates, error_cases=count, **TORQUED)
        for count in (None, 3, 0)
    )
    assert np.isfinite(usual.momentum_error).all(axis=1).sum() == 8
    assert np.flatnonzero(~np.isnan(few.predictable_until_s)).tolist() == [0, 4, 8]
    np.testing.assert_array_equal(few.momentum_error[0], usual.momentum_error[0])
    assert none.momentum_error is none.predictable_until_s is None
    np.testing.assert_array_equal(none.momentum_n_m_s, usual.momentum_n_m_s)
    known = usual.phase_known == 1
    np.testing.assert_array_equal(none.quaternion[known], usual.quaternion[known])


def test_averaging_over_the_orbit_agrees_with_averaging_over_the_spin_alone(monkeypatch):
    settings = {"rate_deg_s": [200.0, 10.0, 5.0], **TORQUED, "duration_days": 200.0, **RECORD}
    settings["output_step_s"] = 864000.0
    twice = spin(heavy(), HIGH_ORBIT, AIR, **settings)
    monkeypatch.setattr(environments, "_MANY_REVOLUTIONS", np.inf)
    once = spin(heavy(), HIGH_ORBIT, AIR, **settings)
    error = momentum_errors(twice.momentum_n_m_s, once.momentum_n_m_s)
    assert twice.averaged_steps < once.averaged_steps / 20
    assert error.max() < 0.02 * momentum_errors(once.momentum_n_m_s[-1], once.momentum_n_m_s[0])
    assert (error <= 3 * twice.momentum_error).all()
    np.testing.assert_allclose(
        twice.magnetometer_envelope_nt, once.magnetometer_envelope_nt, atol=20
    )
    misses = np.abs(twice.torque_n_m - once.torque_n_m).max(axis=(0, 2))
    assert (misses <= 0.01 * np.abs(once.torque_envelope_n_m).max(axis=(0, 2, 3))).all()


@pytest.fixture
def mixed(monkeypatch):
    """Cases averaged over the orbit, averaged over the spin, split, and integrated directly."""
    monkeypatch.setattr(environments, "_MANY_REVOLUTIONS", 10)
    monkeypatch.setattr(environments, "WINDOW_INTERVALS", 64)
    settings = polhode.Propagation(
        rate_deg_s=[[3000.0, 30, 20], [100.0, 10, 5], [3.0, 1, 0.5], [4.0, 0, 1], [0.5, 0.1, 0]],
        averaging_tolerance=[1e-2, 1e-3, 3e-3, 3e-3, 1e-5],
        output_step_s=4000.0,
        **TORQUED | RECORD,
    )
    return equipped(1e-4), settings, HIGH_ORBIT, AIR


def test_each_method_gives_the_same_bits_alone_as_among_the_others(mixed):
    spacecraft, settings, *environment = mixed
    together = polhode.propagate(*mixed)
    assert 0 < together.averaged_steps[0] < together.averaged_steps[1] / 5
    assert together.split_steps[2:4].all()
    assert together.direct_steps[4]
    for case in range(5):
        alone = polhode.propagate(spacecraft, settings.select(case), *environment)
        assert_identical(alone, together.case(case))


def test_a_run_resumed_in_any_stage_equals_an_unbroken_one(mixed, monkeypatch):
    unbroken = polhode.propagate(*mixed)
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    monkeypatch.setattr(driver, "_AVERAGED_STEPS", 500)
    monkeypatch.setattr(driver, "_SPLIT_STEPS", 30_000)
    assert_identical(polhode.propagate(*mixed, monitor=(keeper := Keeper())), unbroken)
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", np.inf)
    for counter in progress.AVERAGED_STEPS, progress.SPLIT_STEPS, progress.DIRECT_STEPS:
        steps = np.array([snapshot["progress"][:, counter].sum() for snapshot in keeper.kept])
        kept = [keeper.kept[index] for index in np.flatnonzero(np.diff(steps, prepend=0.0))]
        assert_identical(polhode.propagate(*mixed, monitor=Keeper(kept[len(kept) // 2])), unbroken)
    assert_identical(polhode.propagate(*mixed, monitor=Keeper(keeper.kept[0])), unbroken)
