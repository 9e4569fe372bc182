"""MuJoCo repeats a run with each kind of event, on a lopsided spacecraft with unlike booms."""

import numpy as np
import pytest

from polhode import Event, Sphere, Wire
from tests.attitude.bodies import spin
from tests.attitude.multibody_run import MultibodyRun
from tests.mass.craft import LOPSIDED

# In MuJoCo a tip's own inertia turns with its boom and not with the hub, so the tips are specks.
THIN = LOPSIDED.replace(
    boom_designs={
        "long": [Wire(length_m=7.0, density_kg_m=0.02), Sphere(diameter_m=1e-4, mass_kg=0.5)],
        "short": [Wire(length_m=4.0, density_kg_m=1e-11), Sphere(diameter_m=1e-4, mass_kg=0.6)],
    }
)
START = {
    "booms": "free",
    "rate_deg_s": [40.0, 2.0, -1.0],
    "duration_s": 60.0,
    "output_step_s": 60.0,
}
EVENTS = {
    "break": Event(time_s=10.0, boom="p", break_m=3.0),
    "hub": Event(time_s=10.0, impulse_n_s=[1.0, -2.0, 3.0], position_m=[0.6, 0.4, -0.2]),
    "boom": Event(time_s=10.0, impulse_n_s=[0.2, 0.1, -0.3], boom="r", distance_m=5.0),
    "thrusters": Event(time_s=10.0, angular_impulse_n_m_s=[2.0, -1.0, 3.0]),
}


def assert_agree(history, found, atol):
    rate, directions = found
    errors = [history.rate_deg_s[-1] / 40.0 - rate / 40.0, *history.boom_direction[-1] - directions]
    print(f"within {np.abs(errors).max():.1e}")
    assert np.abs(errors).max() < atol


@pytest.mark.parametrize("name", EVENTS)
def test_a_break_or_an_impulse(name):
    peer = MultibodyRun(THIN, START["rate_deg_s"], 0.005)
    peer.advance(10.0)
    peer.happen(EVENTS[name])
    assert_agree(spin(THIN, events={name: EVENTS[name]}, **START), peer.advance(50.0), 1e-8)


def test_reeling_in_and_paying_out():
    peer = MultibodyRun(THIN, START["rate_deg_s"], 0.005, sliding="q")
    for wait_s, speed in (5.0, -0.1), (20.0, 0.0), (5.0, 0.05), (20.0, 0.0):
        peer.advance(wait_s)
        peer.slide(speed)
    events = {
        "in": Event(time_s=5.0, boom="q", deployed_m=2.0001, speed_m_s=0.1),
        "out": Event(time_s=30.0, boom="q", deployed_m=3.0001, speed_m_s=0.05),
    }
    assert_agree(spin(THIN, events=events, **START), peer.advance(10.0), 1e-8)


def test_hinge_damping():
    """Two hinges in a row damp as one ball joint does only while the angles are small."""
    spacecraft = THIN.with_values({"hinge_damping_n_m_s": 0.5, "booms.q.hinge_damping_n_m_s": 2.0})
    found = MultibodyRun(spacecraft, START["rate_deg_s"], 0.005).advance(60.0)
    assert_agree(spin(spacecraft, **START), found, 1e-4)
    assert np.abs(spin(THIN, **START).boom_direction[-1] - found[1]).max() > 2e-2
