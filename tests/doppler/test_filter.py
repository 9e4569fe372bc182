import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import polhode
from polhode.doppler.filter import ArcFilter, new_work
from polhode_engine.doppler import layout
from polhode_engine.doppler.filter import filter_doppler
from tests.doppler.support import (
    CRAFT,
    PRIOR_CM,
    TRUE_CM,
    C,
    arrays,
    changed,
    estimate,
    kalman,
    linearised,
    measurements,
    settings,
    shifts,
    simulated,
)

ANTENNAS = np.array(list(CRAFT.antennas_m.values()))


def test_a_hand_worked_measurement():
    """The antenna is 1.6 m out on X and turns at 1 rad/s toward a satellite far out on Y.

    It closes at 1.5 m/s, so the CM is 10 cm along X.
    """
    data = polhode.DopplerMeasurements.from_arrays(
        time="2020-01-01T00:00:00Z",
        satellite="G01",
        antenna="a1",
        doppler=[1.5 / C],
        quaternion=[0, 0, 0, 1],
        rate_deg_s=[0, 0, np.degrees(1)],
        position_km=[7000, 0, 0],
        velocity_km_s=[0, 0, 7],
        satellite_position_km=[7000, 20000, 0],
        satellite_velocity_km_s=[0, 0, 7],
    )
    found = estimate(settings(noise=1e-4 / C, prior_sigma_m=10), measurements=data)
    assert_allclose(found.cm_m, [0.1, 0, 0.6], atol=1e-7)
    assert_allclose(found.cm_sigma_m, [1e-4, 10, 0], rtol=1e-4)
    assert found.observable.tolist() == [True, False, False]


def test_the_sensitivity_matrix_matches_finite_differences():
    data, work = measurements(nutation_deg=20, step_s=9), new_work()
    state = ArcFilter(settings(), ANTENNAS).state
    filter_doppler(
        *(
            (data.table, data.padded_shift, data.padded_antenna),
            0,
            len(data),
            True,
            ANTENNAS - PRIOR_CM,
        ),
        *(1.0, 1.0, 1.0, None, None, None, None, state.totals, state.tallies, 1, state.history),
        work,
    )
    residual, h = linearised(data, axes=3)
    # The part that comes from turning the line of sight is near 1e-4, and is resolved.
    assert_allclose(work[layout.GRADIENT :][:3, : len(data)].T, -C * h, atol=1e-10, rtol=0)
    assert_allclose(work[layout.RESIDUAL, : len(data)], -C * residual, atol=1e-10, rtol=0)


@pytest.mark.parametrize("limit", [None, 1.5])
@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_the_history_is_that_of_a_textbook_kalman_filter(axes, limit):
    data, count = measurements(nutation_deg=10)[:1500], len(axes)
    doppler = settings(solve_for=axes, sigma_edit=limit, history_points=1501)
    found = estimate(doppler, measurements=data)
    offset, covariance, used = kalman(data, count, limit or np.inf)
    assert_allclose((found.history_cm_m - PRIOR_CM)[:1500, :count], offset, atol=1e-9)
    sigma = np.sqrt(np.einsum("nii->ni", covariance))
    if limit:  # which the textbook's covariance does not allow for
        assert (found.cm_sigma_m[:count] > 1.2 * sigma[-1]).all()
    else:
        assert_allclose(found.history_sigma_m[:1500, :count], sigma, rtol=1e-8)
        assert_allclose(found.covariance_m2[:count, :count], covariance[-1], atol=1e-12)
    assert_array_equal(found.history_used[:1500], used)
    assert (found.measurements_used, found.rejected["sigma"]) == (used.sum(), (~used).sum())
    residual = -C * (data.doppler - shifts(data, found.cm_m))
    assert_allclose(found.history_residual_m_s[:1500], residual, atol=1e-8)
    assert found.residual_rms_m_s == pytest.approx(np.sqrt(np.mean(residual[used] ** 2)))


def test_a_short_history_samples_the_full_one():
    data = measurements()
    full, short = (estimate(settings(history_points=n), measurements=data) for n in (5000, 20))
    count = short.history_count[np.isfinite(short.history_count)].astype(int)
    assert len(count) >= 10 and count[-1] == len(data)
    assert_allclose(short.history_cm_m[: len(count)], full.history_cm_m[count - 1], atol=1e-14)
    assert_array_equal(short.history_time_s[: len(count)], (count - 1) // 7)


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_a_hundred_million_updates_lose_no_accuracy(axes):
    """One block, again and again, has an exact answer. In a pure spin, z is ill-conditioned."""
    data, count = measurements(duration_s=7200), len(axes)
    arc_filter, repeats = ArcFilter(settings(solve_for=axes), ANTENNAS), -(-(10**8) // len(data))
    for _ in range(repeats):
        arc_filter.update(data.table, data.padded_shift, data.padded_antenna)
    found, (residual, h) = arc_filter.solution(), linearised(data, count)
    covariance = np.linalg.inv(repeats * h.T @ h / 1e-20 + 100 * np.eye(count))
    offset, sigma = covariance @ h.T @ residual * repeats / 1e-20, np.sqrt(covariance.diagonal())
    assert found.used == repeats * len(data) >= 10**8
    assert (np.abs((found.cm_m[-1] - PRIOR_CM)[:count] - offset) < 1e-5 * sigma).all()
    assert_allclose(found.sigma_m[-1, :count], sigma, rtol=1e-7)
    assert (np.linalg.eigvalsh(found.covariance_m2[:, :count, :count]) > 0).all()


@pytest.mark.slow
def test_a_hundred_million_different_measurements_give_an_honest_estimate():
    found = estimate(simulated({"duration_s": 8.4e6, "channels": 12, "noise": 1e-9}, noise=1e-9))
    assert found.measurements_used > 10**8 and found.normalised_error < 11.8  # 3 sigma
    assert found.noise_estimate == pytest.approx(1e-9, rel=3e-4, abs=0)


@given(st.integers(0, 2**32), st.integers(1, 1200))
def test_the_estimate_ignores_the_order_the_inertial_axes_and_quaternion_signs(seed, count):
    data, random = measurements()[:count], np.random.default_rng(seed)
    turn, given_as = Rotation.random(rng=random), arrays(data)
    turned = {key: turn.apply(given_as[key]) for key in given_as if "_km" in key}
    quaternion = (turn * Rotation.from_quat(given_as["quaternion"])).as_quat()
    other = changed(data, quaternion=quaternion * random.choice([-1, 1], (count, 1)), **turned)
    first, second = (
        estimate(settings(), measurements=each) for each in (data, other[random.permutation(count)])
    )
    assert_allclose(second.cm_m, first.cm_m, atol=1e-9)
    assert_allclose(second.covariance_m2, first.covariance_m2, atol=1e-13)


@given(st.tuples(*[st.floats(-0.5, 0.5)] * 3))
def test_noiseless_data_gives_any_centre_of_mass_back(cm):
    data = measurements(nutation_deg=20, step_s=9)
    doppler = settings(solve_for="xyz", noise=1e-16, prior_sigma_m=1.0)
    found = estimate(doppler, measurements=changed(data, doppler=shifts(data, np.array(cm))))
    assert_allclose(found.cm_m, cm, atol=1e-8)


def test_z_is_unobservable_in_a_pure_spin_and_converges_under_nutation():
    truth = {"cm_m": [0.04, -0.04, 0.65], "nutation_deg": [0, 5], "duration_s": 3600}
    found = estimate(simulated(truth, solve_for="xyz"))
    assert found.observable.tolist() == [[True, True, False], [True, True, True]]
    assert found.cm_sigma_m[0, 2] > 0.099 and found.cm_sigma_m[1, 2] < 0.01
    assert (np.abs(found.cm_m - truth["cm_m"]) < 3 * found.cm_sigma_m).all()


def test_no_data_is_a_status_and_spoils_no_other_case():
    found = estimate(settings(max_range_km=[100, 1e6]), measurements=measurements())
    assert found.status.tolist() == [polhode.Status.NO_DATA, polhode.Status.OK]
    assert np.isnan(found.cm_m[0]).all()
    assert_allclose(found.cm_m[1], TRUE_CM, atol=0.01)
