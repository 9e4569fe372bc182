"""Free turns and kicks against exact solutions and direct integration."""

from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
from polhode.attitude.driver import Driver
from polhode_engine.algebra.block import get_vector, put
from polhode_engine.attitude.integrators.splitting.free_rotation import free_rotation
from polhode_scenarios.execution.plan import load
from tests.attitude.bodies import AIR, DATED_ORBIT, EVERY_TORQUE, equipped, spin
from tests.attitude.reference_motion import follow
from tests.attitude.soundness import momentum_errors

FOUR_DAYS = {"rate_deg_s": [9.0, 2.0, -1.5], "duration_days": 4.0, "output_step_s": 21600.0}


@numba.njit
def turn_freely(inverse, momentum, seconds, out):
    turn, scale = free_rotation(
        get_vector(0.0, inverse, 0, 3), get_vector(0.0, momentum, 0, 3), seconds / 2
    )
    put(out, 0, scale * turn)


@pytest.mark.parametrize(
    ("moments", "rate"),
    [
        ([3.0, 2.0, 1.2], [1.0, 0.4, 0.3]),
        ([3.0, 2.0, 1.2], [0.2, -0.4, 1.0]),
        ([3.0, 2.0, 1.0], [1.0, 0.5, 3**0.5]),
        ([3.0, 2.0, 1.2], [0.0, 1.0, 0.0]),
        ([3.0, 3.0, 0.1], [0.5, 0.2, 1.0]),
        ([3.0, 1.6, 1.6], [0.5, 0.2, 1.0]),
        ([2.0, 2.0, 2.0], [0.5, 0.2, 1.0]),
    ],
    ids=["major", "minor", "separatrix", "middle-axis", "prolate", "oblate", "sphere"],
)
@pytest.mark.parametrize(("angle", "allowed"), [(0.1, 1e-11), (1.0, 1e-7)])
def test_a_free_turn_is_the_motion_of_a_rigid_body(moments, rate, angle, allowed):
    moments, seconds, found = np.array(moments), angle / np.linalg.norm(rate), np.zeros(4)
    momentum = moments * rate
    turn_freely(1 / moments, momentum, seconds, found)
    exact = follow(np.diag(moments), 1e-30, 0.0, np.degrees(rate), np.array([0.0, seconds]))[1][1]
    turn = Rotation.from_quat(found)
    assert np.linalg.norm(found) == pytest.approx(1.0, abs=1e-14)
    assert (turn * exact.inv()).magnitude() < allowed
    assert turn.inv().apply(momentum) ** 2 @ (1 / moments) == pytest.approx(
        momentum @ rate, rel=1e-14
    )


def assert_follows_direct(spacecraft, **settings):
    auto, direct = (
        spin(spacecraft, DATED_ORBIT, AIR, method=method, **FOUR_DAYS | settings)
        for method in ("auto", "direct")
    )
    assert not auto.averaged_fraction.any()
    assert auto.direct_steps == 0 < auto.split_steps
    error = momentum_errors(auto.momentum_n_m_s, direct.momentum_n_m_s)
    moved = momentum_errors(direct.momentum_n_m_s, direct.momentum_n_m_s[0])
    assert error.max() < min(3e-3, 0.01 * moved.max())
    assert (error <= 3 * auto.momentum_error + 1e-9).all()
    assert auto.momentum_error[-1] < 0.01
    np.testing.assert_allclose(auto.energy_j, direct.energy_j, rtol=3e-3)
    return auto, direct


@pytest.mark.slow
@pytest.mark.parametrize("torque", EVERY_TORQUE)
def test_each_torque_alone(torque):
    assert_follows_direct(equipped(), torques=[torque])


@pytest.mark.parametrize(
    "relaxation",
    [None, 1e-4, 0.15, pytest.param(1e3, marks=pytest.mark.slow)],
    ids=["rigid", "free", "between", "stiff"],
)
def test_every_torque_with_any_slug(relaxation):
    assert_follows_direct(equipped(relaxation), torques=EVERY_TORQUE)


def test_the_attitude_and_what_is_recorded_keep_their_phase():
    record = {"record": ["torques", "magnetometer"], "torques": EVERY_TORQUE}
    # The box as six bare panels, which are damped at their centres alone.
    faces = [
        polhode.Panel(area_m2=face.area_m2, normal=face.normal, position_m=face.position_m)
        for face in equipped().surface.all_panels()
    ]
    spacecraft = equipped().replace(surface=polhode.Surface(panels=faces, shadowing=False))
    auto, direct = assert_follows_direct(spacecraft, **record)
    known = auto.phase_known == 1
    own, exact = (Rotation.from_quat(each.quaternion[known]) for each in (auto, direct))
    turn = np.degrees((own * exact.inv()).magnitude())
    assert (turn <= 1.5 * auto.attitude_error_deg[known] + 1e-6).all()
    assert auto.attitude_error_deg[4] < 2.0  # twice the copies' distance
    got, want = own.apply(auto.magnetometer_nt[known]), exact.apply(direct.magnetometer_nt[known])
    np.testing.assert_allclose(got, want, atol=1.0)
    misses = np.abs(auto.torque_n_m - direct.torque_n_m)[:5].max(axis=(0, 2))
    assert (misses < 0.02 * np.abs(direct.torque_n_m).max(axis=(0, 2))).all()


@pytest.mark.slow
@pytest.mark.parametrize("rate", [[9.0, 2.0, -1.5], [100.0, 10.0, 5.0], [50.0, 90.0, 70.0]])
def test_a_torque_that_jumps_is_never_split(rate):
    settings = FOUR_DAYS | {"rate_deg_s": rate, "torques": ["aerodynamic-as-printed"]}
    auto, direct = (
        spin(equipped(), DATED_ORBIT, AIR, method=m, **settings) for m in ("auto", "direct")
    )
    error = momentum_errors(auto.momentum_n_m_s, direct.momentum_n_m_s)
    assert auto.split_steps == 0
    assert error.max() < 3e-3
    assert (error <= 3 * auto.momentum_error + 1e-9).all()


def test_a_body_at_rest_is_set_turning():
    settings = FOUR_DAYS | {
        "rate_deg_s": [0, 0, 0],
        "output_step_s": 600.0,
        "torques": EVERY_TORQUE,
    }
    auto = spin(equipped(), DATED_ORBIT, AIR, **settings)
    direct = spin(
        equipped(), DATED_ORBIT, AIR, method="direct", **settings | {"duration_days": 0.05}
    )
    assert auto.status == polhode.Status.OK
    assert auto.split_steps > 0
    assert np.isfinite(auto.momentum_error).all()
    assert momentum_errors(auto.momentum_n_m_s[1:8], direct.momentum_n_m_s[1:8]).max() < 1e-3


@pytest.mark.parametrize("speed", [5.0, 600.0], ids=["split", "averaged"])
def test_a_run_ends_at_reentry(speed):
    falling = polhode.MeanOrbit(
        epoch=DATED_ORBIT.epoch,
        perigee_km=230.0,
        apogee_km=240.0,
        inclination_deg=51.0,
        ballistic_coefficient_kg_m2=40.0,
    )
    settings = {"duration_days": 20.0, "torques": EVERY_TORQUE, "record": ["magnetometer"]}
    auto = spin(equipped(), falling, AIR, rate_deg_s=[speed, 0.2, 0.1], **settings)
    direct = spin(equipped(), falling, AIR, rate_deg_s=[1.0, 0, 0], method="direct", **settings)
    assert auto.status == direct.status == polhode.Status.REENTERED
    assert auto.end_time_s == direct.end_time_s
    flying = auto.time_s <= auto.end_time_s
    for values in auto.energy_j, auto.momentum_error, auto.magnetometer_nt[:, 0]:
        np.testing.assert_array_equal(np.isfinite(values), flying)


def test_copies_that_averaging_hands_over_at_different_times_are_split_together(monkeypatch):
    path = Path(__file__).parents[1] / "reference/fleet/prolate-axisymmetric-10rpm.toml"
    case, queued, split = load(path).scenario, [], Driver.split
    monkeypatch.setattr(Driver, "split", lambda *a: (queued.append(len(a[1])), split(*a)))
    found = polhode.propagate(case.spacecraft, case.propagate, case.orbit, case.atmosphere)
    assert found.averaged_steps > 0
    assert set(queued) == {8}
