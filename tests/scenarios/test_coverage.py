"""The stated 95 % interval of a probability holds the true one 92 to 99 % of the time."""

import functools

import numpy as np
import pytest
from scipy import stats

from polhode_scenarios.sweep.sampling import Sampler, replicate_count
from polhode_scenarios.views.probability import Probability, proportion

SAMPLES, DIMENSIONS = 4096, 12
METHODS = ("sobol", "latin-hypercube", "random")
# Each maps the unit cube to a number that is uniform from 0 to 1, so the probability is known.
STATES = {
    "one input": lambda u, z: u[:, 0],
    "plane in 2": lambda u, z: stats.norm.cdf(z[:, :2].sum(axis=1) / np.sqrt(2)),
    "plane in 12": lambda u, z: stats.norm.cdf(z.sum(axis=1) / np.sqrt(DIMENSIONS)),
    "outside a ball in 5": lambda u, z: stats.chi2.sf((z[:, :5] ** 2).sum(axis=1), 5),
    "corner in 3": lambda u, z: u[:, :3].max(axis=1) ** 3,
    "any of 12": lambda u, z: 1 - (1 - u.min(axis=1)) ** DIMENSIONS,
    "stripes in 2": lambda u, z: (7 * u[:, 0] + 3 * u[:, 1]) % 1,
}
LEVELS = (0.3, 0.005)


@functools.cache
def held(method, seeds, samples=SAMPLES):
    """By limit state and probability, the share of the seeds whose interval holds the truth."""
    count = replicate_count(method, samples)
    replicate = np.arange(samples) % count
    sizes, found = np.bincount(replicate), {}
    interval = functools.cache(lambda hits: proportion(hits, sizes))
    for seed in seeds:
        u = Sampler(method, samples, [f"x{i}" for i in range(DIMENSIONS)], seed).block(0)
        z = stats.norm.ppf(u)
        for name, state in STATES.items():
            values = state(u, z)
            for level in LEVELS:
                _, low, high = interval(tuple(np.bincount(replicate[values < level], None, count)))
                found.setdefault((name, level), []).append(low <= level <= high)
    return {key: np.mean(each) for key, each in found.items()}


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("method", METHODS)
def test_coverage_over_200_seeds(method, level):
    shares = [held(method, range(200))[name, level] for name in STATES]
    assert 0.92 <= np.mean(shares) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_coverage_of_each_limit_state(method):
    shares = held(method, range(200, 1200))
    assert {key: share for key, share in shares.items() if not 0.92 <= share <= 0.99} == {}


def test_no_event_still_has_an_upper_bound():
    none = proportion(np.zeros(32, int), np.full(32, 128))
    assert none[:2] == (0, 0)
    assert none.high == pytest.approx(stats.binomtest(0, 4096).proportion_ci().high)
    assert proportion(4096, 4096)[1:] == pytest.approx((1 - none.high, 1))


def test_replicates_that_agree_do_not_claim_certainty():
    value, low, high = proportion(np.full(32, 40), np.full(32, 128))
    assert value - 5 / 4096 < low < value - 3 / 4096 and high - value == pytest.approx(value - low)


def test_the_digits_follow_the_width():
    assert str(Probability(0.00634766, 0.0042345, 0.0091512)) == "0.63 % (0.42 to 0.92 %)"
    assert str(Probability(0.3125, 0.171, 0.486)) == "31 % (17 to 49 %)"
    assert str(Probability(0.0, 0.0, 0.00090019)) == "0 % (0 to 0.091 %)"
