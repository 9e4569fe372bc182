"""`[uncertain]` as the prior of a fit, against the closed forms of a steady spin."""

import numpy as np
import pytest

import polhode_scenarios
from polhode import InputError, Propagation, Status, fit_spin
from tests.fitting.support import GYRO, RATE, VISCOSITY, craft, fit_of, flown, motion, write

STEADY = Propagation(rate_deg_s=[20.0, 0, 0], duration_s=100)
SPIN, BIAS = f"{RATE}[0]", "fit.gyro.bias_deg_s[0]"


@pytest.fixture
def gyro(tmp_path):
    """A hundred readings whose mean is 20.3 +- 0.1 deg/s."""
    noise = np.random.default_rng(0).normal(size=(100, 3))
    rates = [20.3, 0, 0] + 0.9 * (noise - noise.mean(axis=0)) / noise.std(axis=0)
    return write(tmp_path / "gyro.csv", GYRO, np.arange(1.0, 101), rates)


def fitted(gyro, uncertain, bounds=(10.0, 30.0), settings=STEADY):
    fit = fit_of(gyro, {SPIN: bounds}, sigma_deg_s=1.0)
    return fit_spin(craft(), settings, fit, uncertain=uncertain)


@pytest.mark.parametrize("prior", [{"sigma": 0.1}, {"sigma": 0.005, "factor": True}])
def test_a_fitted_key_is_weighed_with_its_prior(gyro, prior):
    found = fitted(gyro, {SPIN: prior})
    assert (found.estimate[0], found.sigma[0]) == pytest.approx((20.15, 0.1 / 2**0.5), abs=3e-3)


def test_an_uncertain_key_widens_the_sigma(gyro):
    found = fitted(gyro, {BIAS: {"sigma": 0.4}})
    assert found.parameter.tolist() == [SPIN] and found.uncertain_key.tolist() == [BIAS]
    assert found.sigma == pytest.approx([np.hypot(0.1, 0.4)], rel=0.02)
    assert found.uncertain_sigma == pytest.approx(found.uncertain_prior_sigma, rel=0.01)
    assert found.joint_covariance[0, 1] == pytest.approx(-0.16, rel=0.02)


def test_each_case_has_the_prior_about_its_own_value(gyro):
    cases = STEADY.replace(rate_deg_s=[[20.0, 0, 0], [20.5, 0, 0]])
    found = fitted(gyro, {SPIN: {"sigma": 0.1}}, settings=cases)
    assert found.estimate[:, 0] == pytest.approx([20.15, 20.4], abs=3e-3)


def test_a_bound_far_short_of_the_data_is_a_failure_and_a_near_one_is_not(gyro):
    near, far = (fitted(gyro, {}, (10.0, high)) for high in (20.2, 19.5))
    assert (near.status, near.at_bound[0], near.estimate[0]) == (Status.OK, 1, 20.2)
    assert far.status == Status.NO_FIT and np.isnan(far.estimate[0])


@pytest.mark.parametrize("prior", [{"choice": [20.0]}, {"uniform": [40.0, 50.0]}])
def test_a_prior_that_cannot_be_used_is_refused(gyro, prior):
    with pytest.raises(InputError, match="uncertain"):
        fitted(gyro, {SPIN: prior})


def test_a_scenario_covers_a_slug_that_differs_from_its_description(tmp_path):
    """Only the square of a locked slug's inertia over its viscosity shows in the data."""
    settings = motion([20.0, 8.0, 5.0], 300.0, 150)
    truth = flown(craft(2e-3, slug=4.4e-4), settings)
    rates = np.random.default_rng(1).normal(truth.rate_deg_s, 0.01)
    scenario = {
        "analysis": "fit",
        "spacecraft": craft(2e-3, slug=4e-4).model_dump(mode="json", exclude_unset=True),
        "propagate": settings.model_dump(mode="json", exclude_unset=True),
        "fit": {
            "telemetry": write(tmp_path / "gyro.csv", GYRO, truth.time_s, rates),
            "parameters": {VISCOSITY: {"bounds": [1e-3, 1e-2], "scale": "log"}},
        },
        "uncertain": {
            "spacecraft.damper.inertia_kg_m2": {"relative_sigma": 0.1},
            "spacecraft.body.mass_kg": {"sigma": 0.1},
            "locate_break.spin_rate_deg_s": {"sigma": 0.1},
        },
    }
    result = polhode_scenarios.run(scenario, tmp_path / "fit.h5")
    assert abs(result["estimate"][0, 0] - 2e-3) < 3 * result["sigma"][0, 0]
    assert "spacecraft.damper.inertia_kg_m2" in result.summary()
    assert "mass_kg" not in result.summary()
    del scenario["uncertain"]
    exact = polhode_scenarios.run(scenario, tmp_path / "exact.h5")
    assert abs(exact["estimate"][0, 0] - 2e-3) > 3 * exact["sigma"][0, 0]
