"""A fit that fails has a status, and its covariance allows for coloured noise."""

import numpy as np
import pytest
from scipy.signal import lfilter

import polhode
from polhode_scenarios import run
from tests.doppler.support import MMS, TRUE_CM, changed, estimate, measurements, settings, simulated


def test_good_data_give_no_warning():
    found = estimate(simulated({"seed": np.arange(300)}))
    assert found.believable.all() and (found.sigma_factor == 1).all() and not found.warnings


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"noise": 1e-11}, "well above doppler.noise"),
        ({"prior_cm_m": [0.5, 0, 0.6], "prior_sigma_m": 0.02}, "five sigmas from its prior"),
    ],
)
def test_a_misfit_has_a_status_and_no_estimate(keys, told):
    found = estimate(settings(**keys), measurements=measurements())
    assert not found.believable.any() and told in " ".join(found.warnings)
    assert found.status == polhode.Status.NO_FIT and np.isnan(found.cm_m).all()


def test_an_understated_noise_is_raised_to_that_of_the_residuals():
    low, right = (
        estimate(settings(noise=n), measurements=measurements()) for n in (7.5e-11, 1e-10)
    )
    assert low.cm_sigma_m == pytest.approx(right.cm_sigma_m, rel=0.03)


def test_errors_that_wander_with_the_spin_widen_the_sigmas_to_match():
    data, errors = measurements(duration_s=3000), []
    wrong = measurements(duration_s=3000, cm_m=(1.04, -0.04, 0.6)).doppler - data.doppler
    for seed in range(20):
        draws = np.random.default_rng(seed).normal(0, 0.002, len(data))
        wander = lfilter([1.0], [1.0, -0.995], draws)  # in metres, over some 30 s
        found = estimate(
            settings(), measurements=changed(data, doppler=data.doppler + wander * wrong)
        )
        errors.append((found.cm_m - TRUE_CM)[0] / found.cm_sigma_m[0])
        assert found.sigma_factor[0] > 1.3
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.5


def test_residuals_that_follow_each_satellite_are_told():
    data = measurements()
    seconds = (data.time - data.time[0]) / np.timedelta64(1, "s")
    drift = 2e-10 * np.sin(seconds / 100 + np.unique(data.satellite, return_inverse=True)[1])
    found = estimate(
        settings(noise=2e-10), measurements=changed(data, doppler=data.doppler + drift)
    )
    assert "far from white" in " ".join(found.warnings)


def test_a_wrong_model_on_a_slow_spinner_is_not_believed():
    craft = polhode.Spacecraft(antennas_m={"a": [0, 0, 0.45]})
    orbit = polhode.KeplerOrbit(perigee_km=460, apogee_km=470, inclination_deg=89)
    truth = {"cm_m": [0, 0, 0], "start": "2021-01-01T00:00:00Z", "duration_s": 43200, "step_s": 10}
    truth |= {"spin_rate_deg_s": 0.0639, "momentum_direction": [0, -1, 0.0175], "noise": 3e-12}
    flown = polhode.Doppler(simulation=truth, measurement_model="precise")
    data = polhode.simulate_doppler(craft, flown, orbit=orbit)
    keys = {"receiver_clock": "per-epoch", "weighting": "robust", "prior_sigma_m": 1.0}
    wrong = polhode.Doppler(measurement_model="paper", **keys)
    assert not polhode.estimate_cm(craft, wrong, measurements=data).believable.all()
    found = polhode.estimate_cm(craft, polhode.Doppler(**keys), measurements=data)
    assert found.believable.all() and (np.abs(found.cm_m) <= 4 * found.cm_sigma_m).all()


def test_a_run_with_nothing_left_says_why(tmp_path):
    short = {"doppler.simulation.duration_s": 10, "doppler.max_range_km": 10}
    summary = run("mms-doppler", tmp_path / "a.h5", overrides=short).summary()
    assert "70 beyond max_range_km" in summary


def test_nadir_pointing_shows_z():
    doppler = simulated(
        {"noise": 1e-12, "duration_s": 6000, "step_s": 10},
        pointing="nadir",
        noise=None,
        solve_for="xyz",
    )
    orbit = MMS.orbit.replace(perigee_km=500, apogee_km=520)
    found = estimate(doppler, orbit=orbit)
    assert found.observable[[0, 2]].all() and found.normalised_error < 16
