"""Stated errors against the scatter over seeds, and Sobol indices against SciPy."""

import numpy as np
import pytest
from scipy import stats

from polhode.statistics.directions import gathered
from polhode.statistics.sampling_error import Draws, Estimate, paired_error
from polhode.statistics.sensitivity import Sensitivity


def sampled(method, seed, count=1024, inputs=2, replicates=32):
    """Points in the unit cube as [input, case], and their draws."""
    generator = np.random.default_rng(seed)
    if method == "random":
        return generator.random((inputs, count)), Draws(np.arange(count))
    engine = {"sobol": stats.qmc.Sobol, "latin-hypercube": stats.qmc.LatinHypercube}[method]
    parts = [engine(inputs, rng=generator).random(count // replicates) for _ in range(replicates)]
    return np.stack(parts, axis=1).reshape(count, inputs).T, Draws(np.arange(count) % replicates)


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(15.9523, 0.17), "15.95 +- 0.17"),
        (Estimate(15.9523, 0.42), "16.0 +- 0.4"),
        (Estimate(10183.0, 162.0), "10180 +- 160"),
        (Estimate(-0.004, 0.3), "0.0 +- 0.3"),
        (Estimate(2.3456e-9, 4e-11), "2.35e-09 +- 4e-11"),
        (Estimate(18.6), "18.6"),
        (Estimate(np.inf, np.nan), "inf"),
    ],
)
def test_digits_end_where_the_error_begins(estimate, text):
    assert str(estimate) == text


@pytest.mark.parametrize("method", ["random", "sobol", "latin-hypercube"])
def test_stated_errors_match_the_scatter_over_seeds(method):
    found = []
    for seed in range(80):
        points, draws = sampled(method, seed)
        values = np.exp(0.5 * stats.norm.ppf(points[0]) + points[1])
        each = [draws.mean(values), *draws.percentiles(values, [5, 50, 95])]
        found.append([(estimate.value, estimate.error) for estimate in each])
    values, errors = np.transpose(found)
    assert errors.mean(axis=1) / values.std(axis=1) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("count", [5, 16, 32, 64])
def test_a_tail_of_few_cases_is_within_two_errors(count):
    draws, generator = Draws(np.arange(count)), np.random.default_rng(count)
    found = [draws.percentiles(generator.normal(size=count), [95])[0] for _ in range(300)]
    assert np.mean([abs(each.value - 1.645) < 2 * each.error for each in found]) > 0.85


def paired_error_over_scatter(statistic):
    found = []
    for seed in range(80):
        (x, y), draws = sampled("random", seed)
        first, second = x, 1.1 * x + 0.05 * y
        error = paired_error(statistic, (first, draws.replicate), (second, draws.replicate))
        found.append((statistic(second) - statistic(first), error))
    changes, errors = np.transpose(found)
    return errors.mean() / changes.std()


def test_the_paired_error_of_a_mean_matches_the_scatter_over_seeds():
    assert 0.85 < paired_error_over_scatter(np.mean) < 1.2


def test_the_paired_error_of_a_median_covers_the_scatter_over_seeds():
    assert paired_error_over_scatter(np.median) > 0.85


@pytest.mark.xfail(reason="half samples overstate it about 1.4 times", strict=True)
def test_the_paired_error_of_a_median_is_not_needlessly_wide():
    assert paired_error_over_scatter(np.median) < 1.3


def ishigami(points):
    x = np.pi * (2 * points - 1)
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def stepped(points):
    return (points[0] > 0.87) + 0.5 * points[1] * points[2]


def nearly_additive(points):
    return (points[0] > 0.9) + 2 * points[0] + points[1] * (1 + points[0])


@pytest.mark.parametrize(("model", "inputs"), [(ishigami, 3), (stepped, 3), (nearly_additive, 2)])
def test_sobol_indices_match_scipy(model, inputs):
    truth = stats.sobol_indices(func=model, n=2**15, dists=[stats.uniform()] * inputs, rng=1)
    points, draws = sampled("sobol", 1, 4096, inputs)
    effects = Sensitivity(points, draws).effects(model(points))
    for effect, first, total in zip(effects, truth.first_order, truth.total_order, strict=True):
        assert abs(effect.first_order.value - first) < 3 * effect.first_order.error + 0.002 < 0.1
        assert abs(effect.total.value - total) < 3 * effect.total.error + 0.002 < 0.1
        assert effect.drives


def test_a_whole_grid_gives_exact_indices():
    x, y = np.array(np.meshgrid([-1.0, 1.0], [0.0, 1.0, 2.0])).reshape(2, -1)
    of_x, of_y = Sensitivity(np.array([x, y]), Draws()).effects(x * y)
    shares = [of_x.first_order.value, of_x.total.value, of_y.first_order.value, of_y.total.value]
    assert shares == pytest.approx([0.6, 1, 0, 0.4])


def test_few_cases_name_no_driver_by_chance():
    false = 0
    for seed in range(100):
        points, draws = sampled("random", seed, 32, 8)
        sensitivity = Sensitivity(points, draws)
        effects = sensitivity.effects(np.exp(2 * points[0]))
        assert effects[0].drives and sum(x.first_order.value for x in effects) <= 1.001
        noise = np.random.default_rng(seed + 1000).lognormal(size=32)
        false += sum(x.drives for x in effects[1:] + sensitivity.effects(noise))
    assert false <= 1


def test_correlated_inputs_have_no_total_effect():
    (x, y), draws = sampled("random", 1)
    effects = Sensitivity(np.array([x, x + y]), draws).effects(x)
    assert [effect.first_order.value for effect in effects] == pytest.approx([1, 0.5], abs=0.05)
    assert [effect.total for effect in effects] == [None, None]


def test_only_angles_that_straddle_their_range_are_moved():
    assert gathered(np.array([358.0, 359.0, 2.0])).tolist() == [-2, -1, 2]
    assert gathered(np.array([179.0, -179.0])).tolist() == [179, 181]
    assert gathered(np.arange(360.0)).tolist() == list(range(360))
