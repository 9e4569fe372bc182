"""Events on rigid bodies and with booms that swing only when it matters."""

import numpy as np
import pytest

import polhode
from polhode import Event
from polhode.attitude import driver, run
from polhode.core.geometry import norm, rotated
from tests.attitude.bodies import DATED_ORBIT, ORBIT, assert_identical, equipped, spin
from tests.mass.craft import LOPSIDED, MMS
from tests.monitors import Keeper

DAMPED = LOPSIDED.replace(hinge_damping_n_m_s=1.0)
TIDE = {"torques": ["gravity-gradient"], "quaternion": [0.3, 0.1, 0.5, 0.8]}


def difference(got, want):
    return (norm(got.momentum_n_m_s - want.momentum_n_m_s) / norm(want.momentum_n_m_s)).max()


@pytest.mark.parametrize("relaxation", [None, 0.01, 1e3], ids=["taylor", "slug", "stiff"])
def test_impulses_change_a_rigid_bodys_momentum_by_themselves(relaxation):
    spacecraft = equipped(relaxation).with_values({"body.principal_rotation_deg": [20, -30, 50]})
    twist, push, place = np.array([[1e-3, -2e-3, 3e-3], [0.02, 0.0, -0.01], [0.1, 0.2, 0.0]])
    events = {
        "twist": Event(time_s=0.0, angular_impulse_n_m_s=twist),
        "push": Event(time_s=20.0, impulse_n_s=push, position_m=place),
    }
    history = spin(spacecraft, rate_deg_s=[30, 5, 9], output_times_s=[0, 20, 50], events=events)
    in_body = np.array([twist, np.cross(place - spacecraft.body.cm_m, push)])
    want = rotated(history.quaternion[:2], in_body)
    np.testing.assert_allclose(np.diff(history.momentum_n_m_s, axis=0), want, atol=1e-11)
    assert history.momentum_error[-1] < 1e-6  # the copies' other rates alone add 1e-7


def test_auto_keeps_the_phase_until_an_impulse_and_is_fast_after_it():
    events = {"hit": Event(time_s=3e4, angular_impulse_n_m_s=[0.0, 0.01, 0.0])}
    settings = {"rate_deg_s": [200.0, 3.0, 1.0], "duration_s": 1e5, "events": events, **TIDE}
    got, want = (spin(equipped(), ORBIT, method=m, **settings) for m in ("auto", "direct"))
    assert got.direct_steps < 0.4 * want.direct_steps
    assert difference(got, want) < 3e-3


def test_by_default_a_wobble_has_the_period_of_swinging_booms():
    history = spin(MMS, rate_deg_s=[0.1, 0.0, 18.6], duration_s=8000.0, output_step_s=4.0)
    spectrum = np.abs(np.fft.rfft(history.rate_deg_s[:, 0], 2**17))
    assert 1 / np.fft.rfftfreq(2**17, 4.0)[spectrum.argmax()] == pytest.approx(76.12, rel=0.01)


def test_settled_booms_are_frozen_at_once_unless_the_tide_bends_them():
    settings = {"spin_rate_deg_s": [60.0, 1.0], "duration_s": 1.5e6, "error_cases": 0, **TIDE}
    got, frozen = spin(DAMPED, ORBIT, **settings), spin(DAMPED, ORBIT, booms="frozen", **settings)
    assert got.settled_from_s.tolist() == [0.0, np.inf]
    assert not got.direct_steps[0]
    assert difference(got.case(0), frozen.case(0)) < 1e-4
    assert np.ptp(got.boom_direction[1], axis=0).max() > 1e-3


def test_booms_swing_again_when_a_torque_stirs_them():
    spacecraft = DAMPED.replace(magnetics=polhode.Magnetics(dipole_a_m2=[[0, 0, 1.0], [0, 0, 1e4]]))
    settings = {"spin_rate_deg_s": 30.0, "duration_s": 5e4, "torques": ["residual-dipole"]}
    got = spin(spacecraft, DATED_ORBIT, error_cases=0, **settings)
    assert got.settled_from_s[0] == 0.0 < got.settled_from_s[1]


def late_break(**changes):
    """Booms that settle, are frozen, break, and settle again."""
    events = {"cut": Event(time_s=[4e4, 4.3e4], boom=["p", "q"], break_m=3.0)}
    settings = {"rate_deg_s": [1.0, 0.0, 60.0], "duration_s": 3e5, "output_step_s": 2500.0, **TIDE}
    settings |= {"events": events, "tolerance": 1e-8, "record": ["torques"], "error_cases": 1}
    return DAMPED, polhode.Propagation(**settings | changes), ORBIT


def test_booms_swing_again_at_an_event():
    got = polhode.propagate(*late_break(check_windows=8, check_window_s=5000.0))
    want = polhode.propagate(*late_break(booms="free", method="direct", error_cases=0))
    assert (got.settled_from_s > 4e4).all() and (got.settled_from_s < 1e5).all()
    assert (got.direct_steps < 0.3 * want.direct_steps).all()
    assert difference(got, want) < 3e-3
    np.testing.assert_allclose(got.boom_length_m, want.boom_length_m, atol=1e-12)
    np.testing.assert_allclose(got.spin_rate_deg_s, want.spin_rate_deg_s, rtol=1e-3)
    assert 0.0 < got.check_momentum_error[:, -1].max() < 1e-3


def test_the_recorded_torque_on_swinging_booms_changes_their_momentum():
    events = {"cut": Event(time_s=0.0, boom="p", break_m=3.0)}
    times = np.arange(1.0, 400.0, 0.25)
    settings = {"spin_rate_deg_s": 3.0, "output_times_s": times, "record": ["torques"], **TIDE}
    history = spin(LOPSIDED, ORBIT, events=events, tolerance=1e-12, **settings)
    torque = rotated(history.quaternion, history.torque_n_m[:, 0])[1:-1]
    slope = np.gradient(history.momentum_n_m_s, times, axis=0)[1:-1]
    assert norm(slope - torque).max() < 1e-3 * norm(torque).max()


def test_neither_neighbours_nor_resuming_change_a_case_across_events_and_handovers(monkeypatch):
    spacecraft, settings, orbit = late_break(duration_s=2.2e5)
    unbroken = polhode.propagate(spacecraft, settings, orbit)
    assert_identical(polhode.propagate(spacecraft, settings.select(0), orbit), unbroken.case(0))
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    monkeypatch.setattr(driver, "_DIRECT_STEPS", 7000)
    polhode.propagate(spacecraft, settings, orbit, monitor=(keeper := Keeper()))
    legs = [len(snapshot["configurations"]) for snapshot in keeper.kept]
    for first in np.unique(legs, return_index=True)[1][::2]:
        resumed = polhode.propagate(spacecraft, settings, orbit, monitor=Keeper(keeper.kept[first]))
        assert_identical(resumed, unbroken)
