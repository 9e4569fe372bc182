import numpy as np
import pytest

from polhode import InputError, ModelUncertainty, simulate_breaks
from tests.mass.craft import LOPSIDED, MMS, TIP_M, random_spacecraft

EVERYTHING = ModelUncertainty(
    fuel_fraction_sigma=0.05, cm_height_sigma_m=0.02, root_sigma_m=0.002, wire_density_sigma=0.02
)


def report(found):
    print(f"covered {found.covered.mean():.2%}, right boom {found.right_boom.mean():.2%}")


def test_ten_thousand_breaks_are_covered_and_named():
    fuel = np.random.default_rng(1).random(10_000)
    found = simulate_breaks(MMS.replace(fuel_fraction=fuel), 0.006, seed=1)
    report(found)
    assert 0.94 <= found.covered.mean() <= 0.96
    assert found.right_boom.mean() > 0.999
    assert set(found.true_boom) == set(MMS.booms)
    assert np.histogram(found.true_break_m, 10, (0, TIP_M))[0].min() > 900


@pytest.mark.parametrize(
    ("spacecraft", "options"),
    [
        (MMS, {"uncertain": EVERYTHING}),
        (MMS, {"uncertain": ModelUncertainty(root_sigma_m=0.01)}),
        (MMS, {"uncertain": EVERYTHING, "observe_before": True, "cm_shift_sigma_m": [3e-4] * 3}),
        (LOPSIDED, {"uncertain": ModelUncertainty(wire_density_sigma=0.02, root_sigma_m=0.002)}),
    ],
)
def test_coverage_holds_when_the_true_spacecraft_is_not_the_model(spacecraft, options):
    found = simulate_breaks(spacecraft, 0.006, trials=4000, seed=2, **options)
    report(found)
    assert 0.935 <= found.covered.mean() <= 0.965  # 4 sigma of the count
    exact = simulate_breaks(spacecraft, 0.006, trials=4000, seed=2)
    errors = np.nanmedian(np.abs([found.error_m, exact.error_m]), axis=1)
    assert errors[0] > 1.5 * errors[1]  # the draws were applied


@pytest.mark.parametrize("booms", [1, 2, 3, 6])
def test_the_posterior_is_calibrated_on_spacecraft_of_every_kind(booms):
    """On some, a break hardly shows; the probability given to a boom must then say so."""
    found = simulate_breaks(random_spacecraft(booms, booms, cases=1500), 0.006, seed=3)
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
