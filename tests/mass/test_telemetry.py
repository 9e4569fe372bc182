"""The principal axis from simulated telemetry, and the calibration onto it."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from polhode import InputError, calibrate_coning, equilibrium, estimate_spin_axis
from tests.mass.craft import LOPSIDED, MMS

MOMENTS = np.array([3000.0, 3400.0, 5450.0])
PRINCIPAL = Rotation.from_rotvec([0.01, -0.02, 0.3])
AXIS = PRINCIPAL.apply([0, 0, 1])


@functools.cache
def tumble(nutation_deg, duration_s):
    """Euler's equations by SciPy: times, attitudes and body rates in deg/s."""

    def slope(_, state):
        rate, v, s = state[:3], state[3:6], state[6]
        spin_up = np.cross(MOMENTS * rate, rate) / MOMENTS
        return [*spin_up, *(s * rate + np.cross(v, rate)) / 2, -v @ rate / 2]

    rate = [0.325 * np.tan(np.radians(nutation_deg)) * MOMENTS[2] / MOMENTS[0], 0, 0.325]
    time = np.arange(0.0, duration_s, 0.5)
    start = [*rate, 0.5, 0.5, -0.5, 0.5]
    states = solve_ivp(slope, (0, duration_s), start, "DOP853", time, rtol=1e-10, atol=1e-12).y.T
    attitude = Rotation.from_quat(states[:, 3:]) * PRINCIPAL.inv()
    return time, attitude, np.degrees(PRINCIPAL.apply(states[:, :3]))


def error_deg(found):
    return np.degrees(np.linalg.norm(found.spin_axis - AXIS))


@pytest.mark.parametrize(("nutation_deg", "allowed_deg"), [(0, 1e-8), (0.1, 1e-6), (5, 1e-3)])
def test_a_part_cycle_of_nutation_leaves_no_bias(nutation_deg, allowed_deg):
    time, attitude, rate = tumble(nutation_deg, 70)
    found = estimate_spin_axis(time, attitude.as_quat(), rate)
    assert error_deg(found) < allowed_deg
    assert found.nutation_deg == pytest.approx(nutation_deg, rel=0.12, abs=1e-6)
    if nutation_deg:
        ratio = np.sqrt(np.prod(MOMENTS[2] / MOMENTS[:2] - 1))
        assert found.nutation_period_s == pytest.approx(2 * np.pi / (0.325 * ratio), rel=0.01)
        plain_mean = rate.mean(axis=0) / np.linalg.norm(rate.mean(axis=0))
        assert np.degrees(np.linalg.norm(plain_mean - AXIS)) > 100 * allowed_deg


@pytest.mark.parametrize(("nutation_deg", "memory"), [(0, 0.0), (2, 0.0), (2, 0.7)])
def test_the_uncertainty_matches_the_scatter_also_of_correlated_errors(nutation_deg, memory):
    (time, attitude, rate), rng, scores = tumble(nutation_deg, 500), np.random.default_rng(1), []
    for _ in range(60):
        noise = lfilter([1], [1, -memory], rng.normal(0, 0.005, rate.shape), axis=0)
        seen = attitude * Rotation.from_rotvec(noise, degrees=True)
        found = estimate_spin_axis(time, seen.as_quat(), rate + rng.normal(0, 0.003, rate.shape))
        scores.append(error_deg(found) / found.spin_axis_sigma_deg)
    assert np.sqrt(np.mean(np.square(scores)) / 2) == pytest.approx(1, abs=0.2)


def test_gaps_sign_flips_a_rate_bias_and_a_late_epoch_do_no_harm():
    time, attitude, rate = tumble(2, 500)
    keep = (np.random.default_rng(2).random(len(time)) < 0.4) & ((time < 100) | (time > 270))
    flipped = attitude.as_quat() * np.where(np.arange(len(time)) % 3, 1, -1)[:, None]
    found = estimate_spin_axis(time[keep] + 1.8e9, flipped[keep], rate[keep] + 0.05)
    assert error_deg(found) < 1e-4


def test_unusable_telemetry_is_refused():
    time, attitude, rate = tumble(2, 500)
    q = attitude.as_quat()
    once_a_spin = np.tile([0, 0, 0, 1], (99, 1)), np.tile([0, 0, 18], (99, 1))
    for message, given in {
        "quaternion: has 999 rows": (time, q[1:], rate),
        "must have 64 or more": (time[:9], q[:9], rate[:9]),
        "spans 1.8 spins": (time[:70], q[:70], rate[:70]),
        "must be later": (time[::-1], q, rate),
        "must have length 1": (time, 2 * q, rate),
        "must be finite": (time, q, rate * np.nan),
        "do not cover all phases of the spin": (20.0 * np.arange(99), *once_a_spin),
    }.items():
        with pytest.raises(InputError, match=message):
            estimate_spin_axis(*given)


def test_calibration_turns_a_tensor_the_shortest_way():
    tilt = Rotation.from_rotvec([[0.01, -0.02, 0.0], [0.0, 0.0, 0.0]]).as_matrix()
    found = calibrate_coning(np.diag(MOMENTS), -3 * tilt[:, :, 2])
    np.testing.assert_allclose(found, tilt @ np.diag(MOMENTS) @ tilt.mT, atol=1e-10)


@pytest.mark.parametrize(("spacecraft", "axis"), [(MMS, [3e-4, -1e-4, 1]), (LOPSIDED, [1, 0.1, 0])])
def test_a_calibrated_spacecraft_settles_on_the_observed_axis(spacecraft, axis):
    found = equilibrium(calibrate_coning(spacecraft, axis))
    np.testing.assert_allclose(found.spin_axis, axis / np.linalg.norm(axis), atol=1e-10)


def test_what_no_rotation_can_reach_is_refused():
    with pytest.raises(InputError, match="has no major axis"):
        calibrate_coning(np.diag([2, 2, 1]), [0, 0, 1])
    with pytest.raises(InputError, match="no rotation of the body"):
        calibrate_coning(MMS.with_values({"body.inertia_kg_m2[2][2]": 1235.9}), [0.01, 0, 1])


def test_attitudes_that_do_not_turn_as_the_rates_say_are_refused():
    time, attitude, rate = tumble(0.1, 70)
    for quaternion, rates in [
        (attitude.inv().as_quat(), rate),
        (attitude.as_quat(scalar_first=True), rate),
        (attitude.as_quat(), attitude.apply(rate)),
        (attitude.as_quat(), np.degrees(rate) / 10),
    ]:
        with pytest.raises(InputError, match="quaternion: its rotation disagrees"):
            estimate_spin_axis(time, quaternion, rates)
