import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from polhode import Status
from polhode.doppler.edits import seconds_from_perigee
from tests.doppler.support import (
    MMS,
    TRUE_CM,
    arrays,
    changed,
    estimate,
    measurements,
    settings,
    simulated,
)

MU = 3.986004418e14


def whole_orbit():
    data = measurements(duration_s=86400, step_s=61)
    given = arrays(data)
    return data, given["position_km"], given["satellite_position_km"] - given["position_km"]


def assert_rejects(data, unwanted, cause, **edit):
    found = estimate(settings(**edit), measurements=data)
    assert 0 < found.rejected[cause] == unwanted.sum() < len(data)
    assert_array_equal(found.cm_m, estimate(settings(), measurements=data[~unwanted]).cm_m)


def test_the_range_edit():
    data, _, sight = whole_orbit()
    assert_rejects(data, np.linalg.norm(sight, axis=1) > 60_000, "range", max_range_km=60_000)


def test_the_perigee_edit_takes_a_window_centred_on_perigee():
    data, orbit = whole_orbit()[0], MMS.orbit
    axis = 6378137 + 500 * (orbit.perigee_km + orbit.apogee_km)
    perigee_s = np.radians(-orbit.mean_anomaly_deg) / np.sqrt(MU / axis**3)
    seconds = (data.time - data.time[0]) / np.timedelta64(1, "s")
    assert_rejects(data, np.abs(seconds - perigee_s) < 7200, "perigee", perigee_window_s=14_400)


def test_the_time_from_perigee_on_a_hyperbola():
    axis, e, anomaly = 2e7, 1.5, -0.8
    across, motion = axis * np.sqrt(e * e - 1), np.sqrt(MU / axis**3)
    position = np.array([axis * (e - np.cosh(anomaly)), across * np.sinh(anomaly), 0])
    velocity = np.array([-axis * np.sinh(anomaly), across * np.cosh(anomaly), 0])
    velocity *= motion / (e * np.cosh(anomaly) - 1)
    expected = abs(e * np.sinh(anomaly) - anomaly) / motion
    assert seconds_from_perigee(position, velocity) == pytest.approx(expected)


def test_the_elevation_edit():
    data, position, sight = whole_orbit()
    from_zenith = np.arctan2(
        np.linalg.norm(np.cross(position, sight), axis=1), (position * sight).sum(axis=1)
    )
    assert_rejects(data, np.degrees(from_zenith) > 150, "elevation", min_elevation_deg=-60)


def test_every_measurement_is_used_or_counted_once():
    data = whole_orbit()[0]
    edits = {"max_range_km": 60_000, "perigee_window_s": 14_400, "min_elevation_deg": -70}
    found = estimate(settings(sigma_edit=1.5, **edits), measurements=data)
    assert all(found.rejected[cause] for cause in ("range", "perigee", "elevation", "sigma"))
    assert found.measurements_used + sum(found.rejected.values()) == len(data)


def test_edits_are_off_unless_asked_for():
    found = estimate(simulated({"outlier_fraction": 0.05, "duration_s": 86400, "step_s": 61}))
    assert not any(found.rejected.values())


@pytest.mark.parametrize("clock", ["known", "per-epoch"])
@pytest.mark.parametrize("defence", [{"weighting": "robust"}, {"sigma_edit": 4}], ids=str)
def test_five_percent_of_gross_outliers_leave_the_estimate_within_three_sigma(defence, clock):
    truth = {"outlier_fraction": 0.05, "seed": np.arange(200)}
    found = estimate(simulated(truth, receiver_clock=clock, **defence))
    errors = (found.cm_m - TRUE_CM)[:, :2] / found.cm_sigma_m[:, :2]
    assert np.mean(np.abs(errors) < 3) >= 0.99
    assert found.normalised_error.mean() == pytest.approx(2, abs=0.45)  # 3 sigma of that mean
    rejected = found.rejected["outlier"] + found.rejected["sigma"]
    assert rejected.mean() == pytest.approx(0.05 * 4200, rel=0.1)
    assert (estimate(simulated(truth, receiver_clock=clock)).status == Status.NO_FIT).all()


@pytest.mark.parametrize("noise", [1e-12, 2e-8])
def test_robust_weighting_finds_the_noise_and_loses_little_on_clean_data(noise):
    data = measurements(noise=noise)
    robust = estimate(settings(weighting="robust", noise=None), measurements=data)
    told = estimate(settings(noise=noise), measurements=data)
    assert robust.noise_estimate / noise == pytest.approx(1, abs=0.04)
    assert_allclose(robust.cm_sigma_m, told.cm_sigma_m, rtol=0.04)
    assert np.abs(robust.cm_m - told.cm_m).max() < 0.5 * told.cm_sigma_m[0]


def test_robust_weighting_follows_a_noise_that_changes():
    quiet, loud = measurements(), measurements(noise=1e-8)
    data = changed(quiet, doppler=np.r_[loud.doppler[:2048], quiet.doppler[2048:]])
    found = estimate(settings(weighting="robust"), measurements=data)
    best = estimate(settings(), measurements=quiet[2048:])
    assert found.cm_sigma_m[0] < 1.5 * best.cm_sigma_m[0]
    assert np.abs(found.cm_m - TRUE_CM).max() < 3 * found.cm_sigma_m[0]


def test_robust_weighting_withstands_outliers_that_all_pull_one_way():
    data, wrong = measurements(), measurements(cm_m=(5.0, 5.0, 0.6))
    mixed = np.where(np.arange(len(data)) % 5, data.doppler, wrong.doppler)
    found = estimate(settings(weighting="robust"), measurements=changed(data, doppler=mixed))
    assert np.abs(found.cm_m - TRUE_CM).max() < 3 * found.cm_sigma_m[0]
