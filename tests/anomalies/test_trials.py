import numpy as np
import pytest

from polhode import InputError, ModelUncertainty, simulate_breaks
from tests.anomalies.spinner import RATE_DEG_S, SPINNER
from tests.mass.craft import LOPSIDED, MMS, STUCK, TIP_M, random_spacecraft

LOW_MARGIN = MMS.with_values(
    {"fuel_fraction": 0.9, "body.inertia_kg_m2": np.diag([1530.0, 1545.0, 1457.4])}
)
EXACT = {"exact_description": True}
GYRO = {"spin_rate_deg_s": RATE_DEG_S, "gyro_noise_deg_s": 0.003}
GYRO |= {"gyro_duration_s": 120, "gyro_step_s": 0.5}


def report(found):
    print(f"covered {found.covered.mean():.2%}, right boom {found.right_boom.mean():.2%}")


def test_ten_thousand_breaks_are_covered_and_named():
    fuel = np.random.default_rng(1).random(10_000)
    found = simulate_breaks(MMS.replace(fuel_fraction=fuel), 0.006, seed=1, **EXACT)
    report(found)
    assert 0.94 <= found.covered.mean() <= 0.96
    assert found.right_boom.mean() > 0.999
    assert set(found.true_boom) == set(MMS.booms)
    assert np.histogram(found.true_break_m, 10, (0, TIP_M))[0].min() > 900


def test_coverage_holds_with_the_default_tolerances_drawn():
    found = simulate_breaks(SPINNER, 0.006, trials=400, seed=2)
    report(found)
    assert 0.92 <= found.covered.mean() <= 0.98
    exact = simulate_breaks(SPINNER, 0.006, trials=400, seed=2, **EXACT)
    errors = np.nanmedian(np.abs([found.error_m, exact.error_m]), axis=1)
    assert errors[0] > 3 * errors[1]  # the draws were applied


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spacecraft", "options"),
    [
        (MMS, {}),
        (MMS, {"observe_before": True, "cm_shift_sigma_m": [3e-4] * 3}),
        (LOPSIDED, {}),
        (STUCK, {"uncertain": ModelUncertainty(fuel_fraction_sigma=0.2), **EXACT}),
        (LOW_MARGIN, {"uncertain": ModelUncertainty(fuel_fraction_sigma=0.02), **EXACT}),
    ],
    ids=["mms", "change", "lopsided", "stuck", "low-margin"],
)
def test_coverage_holds_when_the_true_spacecraft_is_not_the_model(spacecraft, options):
    found = simulate_breaks(spacecraft, 0.006, trials=1000, **options)
    report(found)
    assert 0.93 < found.covered.mean() < 0.97


@pytest.mark.slow
def test_the_intervals_from_the_waveform_hold_the_truth_as_often_as_they_say():
    found = simulate_breaks(SPINNER, trials=200, **GYRO)
    report(found)
    assert 0.92 <= found.covered.mean() <= 0.99
    assert np.nanmedian(np.diff(found.break_interval_m)) < 0.15


def test_a_simulated_gyro_places_a_break():
    found = simulate_breaks(SPINNER, trials=1, boom="d", break_m=9.0, **GYRO)
    assert 0 < abs(found.error_m[0]) < 0.1


@pytest.mark.parametrize("booms", [1, 3])
def test_the_posterior_is_calibrated_on_spacecraft_of_every_kind(booms):
    """On some, a break hardly shows; the probability given to a boom must then say so."""
    found = simulate_breaks(random_spacecraft(booms, booms, cases=1500), 0.006, seed=3, **EXACT)
    good = found.status == 0
    assert good.mean() > 0.995
    assert 0.927 <= found.covered.sum() / found.right_boom.sum() <= 0.973  # 4 sigma
    sure = good & (found.boom_probability.max(axis=1) > 0.999)
    assert sure.mean() > 0.8
    assert found.right_boom[sure].mean() > 0.997


def test_a_given_break_is_simulated_and_the_seed_decides_the_noise():
    first, again, other = (
        simulate_breaks(MMS, 0.006, trials=trials, seed=seed, boom="sdp2", break_m=45.0)
        for trials, seed in ((50, 1), (20, 1), (20, 2))
    )
    assert set(first.boom) == {"sdp2"}
    np.testing.assert_allclose(first.break_m - first.error_m, 45.0)
    np.testing.assert_array_equal(first.error_m[:20], again.error_m)
    assert not np.isin(other.error_m, first.error_m).any()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "trials: is required"),
        ({"trials": 0}, "trials = 0"),
        ({"trials": 3, "break_m": [1, 2]}, "must match the 2 cases"),
        ({"trials": 1, "boom": "x"}, "boom = 'x'"),
        ({"break_m": [1, 70]}, "break_m = 70.0: lies beyond the tip"),
    ],
)
def test_bad_trials_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        simulate_breaks(MMS, 0.006, **given)
