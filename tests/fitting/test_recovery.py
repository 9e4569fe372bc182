"""Fits to noisy simulated telemetry find the truth within the uncertainty that they state."""

import numpy as np
import pytest

from polhode import KeplerOrbit, Status, fit_spin
from polhode_scenarios.execution.plan import load
from tests.environment.support import DAY, ELLIPSE, EXPONENTIAL
from tests.fitting.support import (
    GYRO,
    RATE,
    ROTATION,
    SLUG,
    SPIN,
    VISCOSITY,
    assert_honest,
    craft,
    fit_of,
    flown,
    motion,
    repeats,
    write,
)

QUICK = {"starts": 2, "search_samples": 32}
LONG, SHORT = motion([300.0, 60.0, -90.0], 2 * DAY, 150), motion([100.0, 20.0, -30.0], 200.0, 400)


@pytest.fixture(scope="module")
def decay():
    """Two days in which the nutation falls from 14 deg to under 1 deg."""
    return flown(craft(2e-7, rotation=[0.0, -1.0, 2.0]), LONG)


def noisy(values, seed, sigma=0.3):
    return values + np.random.default_rng(seed).normal(0.0, sigma, values.shape)


@repeats(4, 40)
def test_a_dense_gyro_arc_is_followed_turn_by_turn(tmp_path, count):
    truth = flown(craft(3e-6, rotation=[0.5, -1.0, 2.0]), SHORT)
    ranges = {VISCOSITY: (1e-8, 1e-4, "log"), ROTATION: (-5, 5), RATE: (-150, 150)}
    fits = []
    for seed in range(count):
        path = write(tmp_path / "gyro.csv", GYRO, truth.time_s, noisy(truth.rate_deg_s, seed))
        fits.append(fit_spin(craft(), SHORT.replace(rate_deg_s=[1, 1, 1]), fit_of(path, ranges)))
    assert_honest(fits, [3e-6, 0.5, -1.0, 2.0, 100.0, 20.0, -30.0])
    assert fits[0].phase_followed
    assert np.median(fits[0].noise_deg_s) == pytest.approx(0.3, rel=0.1)


@repeats(4, 40)
def test_sparse_gyro_readings_are_matched_to_the_polhode(decay, tmp_path, count):
    ranges = {VISCOSITY: (1e-9, 1e-5, "log"), f"{RATE}[0]": (200, 400), f"{RATE}[1]": (0, 100)}
    ranges |= {f"{ROTATION}[{axis}]": (-5, 5) for axis in (1, 2)}
    fits = []
    for seed in range(count):
        path = write(tmp_path / "gyro.csv", GYRO, decay.time_s, noisy(decay.rate_deg_s, seed))
        fits.append(fit_spin(craft(), LONG, fit_of(path, ranges, **QUICK)))
    assert_honest(fits, [2e-7, 300.0, 60.0, -1.0, 2.0])
    assert not fits[0].phase_followed
    assert fits[0].sigma[0] < 0.01 * 2e-7


@repeats(4, 40)
def test_spin_rates_are_compared_with_means(tmp_path, count):
    settings = motion([20.0, 10.0, 300.0], 2 * DAY, 100)  # through the separatrix to a flat spin
    truth, fits = flown(craft(4e-7), settings), []
    ranges = {VISCOSITY: (1e-8, 1e-6, "log"), f"{RATE}[2]": (200, 400)}
    for seed in range(count):
        rates = noisy(truth.spin_rate_deg_s, seed, 3.0)
        path = write(tmp_path / "spin.csv", SPIN, truth.time_s, rates)
        fits.append(fit_spin(craft(), settings, fit_of(path, ranges, sigma_deg_s=3.0, **QUICK)))
    assert_honest(fits, [4e-7, 300.0])


@pytest.mark.slow
def test_accommodation_is_found_under_aerodynamic_torque(tmp_path):
    body = load("tricom-1r").scenario.spacecraft
    orbit = KeplerOrbit(**ELLIPSE, raan_deg=95.0, arg_perigee_deg=345.0)
    surroundings = orbit, EXPONENTIAL
    settings = motion([140.0, 2.0, -2.0], 6 * DAY, 144).replace(
        quaternion=[0, 1, 0, 1], torques=["aerodynamic"]
    )
    true_values = {"surface.sigma_t": 0.72, "body.principal_rotation_deg[1]": 1.5}
    truth = flown(body.with_values(true_values), settings, *surroundings)
    ranges = {"spacecraft.surface.sigma_t": (0, 1), f"{ROTATION}[1]": (-3, 3)}
    fits = []
    for seed in range(8):
        path = write(tmp_path / "gyro.csv", GYRO, truth.time_s, noisy(truth.rate_deg_s, seed, 0.1))
        fits.append(fit_spin(body, settings, fit_of(path, ranges, **QUICK), *surroundings))
    assert_honest(fits, list(true_values.values()))
    print("averaging shift in sigmas:", np.mean([f.averaging_shift / f.sigma for f in fits], 0))


def test_a_locked_slug_shows_only_inertia_squared_over_viscosity(tmp_path):
    settings = motion([100.0, 20.0, -60.0], 1.5 * DAY, 150)
    truth = flown(craft(0.5, 2.2e-4), settings)
    path = write(tmp_path / "gyro.csv", GYRO, truth.time_s, noisy(truth.rate_deg_s, 1))
    ranges = {VISCOSITY: (0.1, 10, "log"), SLUG: (5e-5, 2e-3, "log"), f"{RATE}[0]": (50, 150)}
    found = fit_spin(craft(), settings, fit_of(path, ranges, **QUICK))
    assert found.confounded.tolist() == [1, 1, 0]
    assert found.determined.tolist() == [0, 0, 1]
    assert found.correlation[0, 1] > 0.99
    assert found.values[SLUG] ** 2 / found.values[VISCOSITY] == pytest.approx(9.68e-8, rel=0.02)

    del ranges[SLUG]
    found = fit_spin(craft(slug=2.2e-4), settings, fit_of(path, ranges, **QUICK))
    assert_honest([found], [0.5, 100.0])


def test_a_key_without_effect_a_bound_and_a_mirror_image_are_reported(tmp_path):
    truth = flown(craft(2e-7), LONG)
    path = write(tmp_path / "gyro.csv", GYRO, truth.time_s, noisy(truth.rate_deg_s, 2))
    ranges = {"spacecraft.body.mass_kg": (1, 5), f"{RATE}[1]": (-100, 100)}
    found = fit_spin(craft(2e-7), LONG, fit_of(path, ranges))
    assert (found.determined.tolist(), found.confounded.tolist()) == ([0, 1], [0, 0])
    assert found.interval[0].tolist() == [1, 5]
    assert found.ambiguous.tolist() == [0, 1]

    ranges = {VISCOSITY: (1e-8, 1e-7, "log"), f"{RATE}[0]": (200, 400)}
    found = fit_spin(craft(), LONG, fit_of(path, ranges, sigma_deg_s=0.3))
    assert found.at_bound.tolist() == [1, 0]
    assert found.status == Status.NO_FIT
    assert found.solution_value[0, 0] == pytest.approx(1e-7)
    assert found.sigma_factor > 10


def test_spikes_blanks_and_impossible_trials_do_no_harm(decay, tmp_path):
    rates = noisy(decay.rate_deg_s, 3)
    rates[[20, 70, 140], 1], rates[30, 2], rates[31] = 999.0, np.nan, np.nan
    path = write(tmp_path / "gyro.csv", GYRO, decay.time_s[::-1], rates[::-1])
    moments = "spacecraft.body.inertia_kg_m2"  # each range is possible, but not all of the square
    ranges = {VISCOSITY: (1e-8, 1e-5, "log"), f"{moments}[1][1]": (0.0071, 0.011)}
    ranges[f"{moments}[2][2]"] = (0.0031, 0.006)
    found = fit_spin(craft(rotation=[0, -1, 2]), LONG, fit_of(path, ranges, outlier_sigma=5.0))
    assert np.isnan(found.search_misfit_deg_s).any()
    assert np.isnan(found.noise_deg_s[[20, 69, 139], 1]).all()
    assert 3 <= found.outliers <= 9
    assert_honest([found], [2e-7, 0.009, 0.005])


def test_binned_telemetry_is_compared_with_the_mean_rate(tmp_path):
    settings = motion([100.0, 20.0, -60.0], 12000.0, 24000)
    truth = flown(craft(2e-6), settings)
    path = write(tmp_path / "gyro.csv", GYRO, truth.time_s[:-1], noisy(truth.rate_deg_s, 4)[:-1])
    ranges = {VISCOSITY: (1e-7, 1e-5, "log"), f"{RATE}[0]": (50, 150)}
    fit = fit_of(path, ranges, bin_s=300.0, compare="spin-rate", **QUICK)
    found = fit_spin(craft(), settings, fit)
    assert found.measured_deg_s.shape == (40, 1)
    assert found.estimate == pytest.approx([2e-6, 100.0], rel=0.01)


def test_costly_trials_are_given_up_far_from_the_data(tmp_path):
    settings = motion([20.0, 10.0, 300.0], 0.75 * DAY, 50).replace(method="direct")
    truth = flown(craft(4e-7), settings)
    path = write(tmp_path / "spin.csv", SPIN, truth.time_s, noisy(truth.spin_rate_deg_s, 5))
    fit = fit_of(path, {f"{RATE}[2]": (200, 1500)}, search_samples=8, starts=1)
    found = fit_spin(craft(4e-7), settings.replace(rate_deg_s=[20, 10, 330]), fit)
    given_up = found.search_value[np.isnan(found.search_misfit_deg_s)]
    assert len(given_up) >= 3 and np.abs(given_up - 300).min() > 30
    assert_honest([found], [300.0])


@pytest.mark.slow
def test_ninety_days_of_tricom_give_back_its_principal_axes(tmp_path):
    scenario = load("tricom-oscillation").scenario
    settings = scenario.propagate.replace(output_step_s=DAY / 2, record=[], tolerance=1e-7)
    surroundings = scenario.orbit, scenario.atmosphere
    truth = flown(scenario.spacecraft, settings, *surroundings)
    noise = np.random.default_rng(0).normal(0.0, 1.0, truth.time_s.shape)
    path = write(tmp_path / "spin.csv", SPIN, truth.time_s, truth.spin_rate_deg_s + noise)
    ranges = {f"{ROTATION}[1]": (-2, 2), f"{ROTATION}[2]": (-2, 2)}
    ranges |= {"spacecraft.surface.sigma_t": (0.2, 1), "propagate.spin_rate_deg_s": (140, 160)}
    ignorant = {"body.principal_rotation_deg": [0, 0, 0], "surface.sigma_t": 1.0}
    spacecraft = scenario.spacecraft.with_values(ignorant)
    found = fit_spin(spacecraft, settings, fit_of(path, ranges), *surroundings)
    assert_honest([found], [0.84, 0.64, 0.41, 152.0])
