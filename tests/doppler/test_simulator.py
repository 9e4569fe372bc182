import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import polhode
from tests.doppler.support import (
    CRAFT,
    MMS,
    TRUE_CM,
    arrays,
    assert_same,
    estimate,
    measurements,
    settings,
    shifts,
    simulate,
    simulated,
)

NEAR_PERIGEE = {"duration_s": 12_000, "step_s": 23, "channels": 12}


def test_the_errors_have_the_stated_sizes():
    def errors(**truth):
        return measurements(**truth).doppler - shifts(measurements(), TRUE_CM)

    assert np.abs(errors(noise=0)).max() < 1e-18
    assert errors().std() / 1e-10 == pytest.approx(1, abs=0.04)
    gross = errors(noise=0, outlier_fraction=0.25)
    assert np.mean(np.abs(gross) > 1e-15) == pytest.approx(0.25, abs=0.02)
    assert gross.std() / 1e-6 == pytest.approx(0.5, rel=0.1)
    drift = errors(noise=0, clock_drift=1e-7, clock_drift_sigma=1e-8).reshape(-1, 7)
    assert np.ptp(drift, axis=1).max() < 1e-18
    assert_allclose([drift.mean(), drift.std()], [-1e-7, 1e-8], rtol=0.1)


def test_the_simulated_attitude_is_a_free_spinner():
    given = arrays(measurements(nutation_deg=12, step_s=0.01, duration_s=20, channels=1))
    turn, rate = Rotation.from_quat(given["quaternion"]), np.radians(given["rate_deg_s"])
    stepped = (turn[:-2].inv() * turn[2:]).as_rotvec() / 0.02
    assert_allclose(stepped, rate[1:-1], atol=1e-6)
    momentum = turn.apply(rate * [3240, 3240, 5450])
    direction = np.array([0.0, -0.4, 0.9]) / np.hypot(0.4, 0.9)
    assert_allclose(momentum / np.linalg.norm(momentum[0]) - direction, 0, atol=1e-12)
    assert_allclose(turn.apply([0, 0, 1]) @ direction, np.cos(np.radians(12)))


def test_each_satellite_goes_to_the_antenna_that_faces_it():
    given = arrays(measurements())
    sight = given["satellite_position_km"] - given["position_km"]
    x, y, _ = Rotation.from_quat(given["quaternion"]).inv().apply(sight).T
    quarter = np.rint(np.arctan2(y, x) / (np.pi / 2)).astype(int) % 4
    assert_array_equal(given["antenna"], np.array(["a1", "a2", "a3", "a4"])[quarter])
    assert len(set(given["antenna"][given["satellite"] == given["satellite"][0]])) == 4


@pytest.mark.parametrize("height_km", [100, 1000])
def test_the_earth_blocks_signals_down_to_the_stated_height(height_km):
    given = arrays(
        measurements(**NEAR_PERIGEE, blocking_height_km=height_km, beam_half_angle_deg=20)
    )
    near, far = given["position_km"], given["satellite_position_km"]
    path = near + np.linspace(0, 1, 400)[:, None, None] * (far - near)
    assert 0 < np.linalg.norm(path, axis=-1).min() - 6378.137 - height_km < 20
    cosine = (far * (far - near)).sum(axis=1)
    cosine /= np.linalg.norm(far, axis=1) * np.linalg.norm(far - near, axis=1)
    assert 19.9 < np.degrees(np.arccos(cosine.min())) <= 20


def test_the_channels_hold_the_nearest_satellites():
    def ranges(channels):
        given = arrays(measurements(**NEAR_PERIGEE | {"channels": channels}))
        distance = np.linalg.norm(given["satellite_position_km"] - given["position_km"], axis=1)
        return np.sort(distance.reshape(-1, channels), axis=1)

    assert_array_equal(ranges(5), ranges(12)[:, :5])


@pytest.mark.parametrize(
    ("file", "start"),
    [
        ("gnss/2015/igs18360.sp3", "2015-03-15T04:00:00Z"),
        ("gnss/2015/brdc2800.15n", "2015-10-07T04:00:00Z"),
        ("tle/gps-ops_2016-02.txt", "2016-02-16T04:00:00Z"),
    ],
)
def test_real_constellations_serve_the_simulator(data, file, start):
    doppler = simulated({"start": start}, gps=data / file, measurement_model="precise")
    radius = np.linalg.norm(arrays(simulate(doppler))["satellite_position_km"], axis=1)
    assert len(radius) == 4200 and np.abs(radius - 26_560).max() < 700
    assert estimate(doppler).normalised_error < 11.8


def test_simulating_first_gives_the_same_estimate():
    doppler = simulated({"duration_s": 5000})
    assert_same(estimate(settings(), measurements=simulate(doppler)), estimate(doppler))


def test_a_case_does_not_depend_on_those_that_share_its_geometry():
    truth = {"seed": [1, 2, 3, 1], "nutation_deg": [0, 5, 0, 5], "noise": [1e-10, 1e-9, 0, 1e-10]}
    doppler = simulated(truth, max_range_km=[1e6, 4e4, 4e4, 1e6])
    together = estimate(doppler)
    for case in range(4):
        assert_same(together.case(case), estimate(doppler.select(case)))


def test_cases_share_one_pass_over_the_geometry(monkeypatch):
    from polhode.doppler.simulator import Simulator

    passes, blocks = [], Simulator.blocks
    monkeypatch.setattr(Simulator, "blocks", lambda self: passes.append(1) or blocks(self))
    estimate(simulated({"seed": np.arange(20), "nutation_deg": [0, 5] * 10, "duration_s": 30}))
    assert len(passes) == 2


SWEEPS = {
    "prior_cm_m": [0.01, 0.0, 0.6],
    "prior_sigma_m": 0.02,
    "noise": 1e-9,
    "phase_centre_sigma_m": 0.01,
    "max_range_km": 60_000,
    "perigee_window_s": 21_400,
    "min_elevation_deg": -70,
    "last_estimates": 100,
    "simulation.cm_m": [0.0, 0.0, 0.6],
    "simulation.duration_s": 200,
    "simulation.step_s": 2,
    "simulation.seed": 5,
    "simulation.spin_rate_deg_s": 10,
    "simulation.momentum_direction": [1.0, 0.0, 0.0],
    "simulation.spin_phase_deg": 30,
    "simulation.nutation_deg": 2,
    "simulation.inertia_ratio": 1.2,
    "simulation.channels": 4,
    "simulation.blocking_height_km": 1e4,
    "simulation.beam_half_angle_deg": 30,
    "simulation.noise": 5e-11,
    "simulation.outlier_fraction": 0.2,
    "simulation.outlier_sigma": 4e-10,
    "simulation.clock_drift": 3e-11,
    "simulation.clock_drift_sigma": 3e-11,
    "simulation.antenna_offset_sigma_m": 0.01,
}


@pytest.mark.parametrize("key", SWEEPS)
def test_every_swept_key_changes_the_result(key):
    truth = {"duration_s": 300, "nutation_deg": 5, "outlier_fraction": 0.01}
    truth |= {"channels": 12, "beam_half_angle_deg": 50, "outlier_sigma": 2e-10}
    doppler = simulated(truth, max_range_km=1e6, perigee_window_s=0, min_elevation_deg=-90)
    usual = {name: value for name, _, value in doppler.quantities()}[key]
    found = estimate(doppler.with_values({key: [usual, SWEEPS[key]]}))
    outputs = np.hstack([found.arc_mean_cm_m[:, 0], found.cm_sigma_m])
    assert np.abs(outputs[1] - outputs[0]).max() > 1e-7
    assert_same(found.case(0), estimate(doppler))


def test_the_orbit_can_be_swept():
    orbit = MMS.orbit.with_values({"inclination_deg": [29.05, 80]})
    found = estimate(simulated(), orbit=orbit)
    assert_same(found.case(0), estimate(simulated()))
    assert found.cm_sigma_m[0, 0] != found.cm_sigma_m[1, 0]


@pytest.mark.parametrize(
    ("truth", "changes", "message"),
    [
        ({"channels": 13}, {}, "channels"),
        ({"channels": 2.5}, {}, "whole number"),
        ({"duration_s": None}, {}, "duration_s.*is required"),
        ({"noise": np.nan}, {}, "noise"),
        ({"noise": 0}, {"noise": None}, "set doppler.noise"),
        ({"antenna_offsets_m": {"b": [0, 0, 0]}}, {}, "a1, a2, a3, a4"),
        ({"moved_fuel_kg": 1}, {}, "fuel.*is required"),
        ({"duration_s": 1e9, "step_s": 0.01}, {}, "epochs"),
        ({}, {"weighting": "robust", "sigma_edit": 2}, "cannot be combined with robust"),
        ({}, {"observations": "a.csv"}, "give one"),
        ({}, {"station_m": [3582.1, 532.6, 5232.8]}, "in metres"),
    ],
)
def test_bad_settings_are_named(truth, changes, message):
    with pytest.raises(polhode.InputError, match=message):
        polhode.estimate_cm(CRAFT, simulated(truth, **changes), orbit=MMS.orbit)
