"""A key's draws depend on the seed and its own name, and still fill their space evenly."""

import numpy as np
import pytest

from polhode_scenarios.sweep.cases import Cases
from polhode_scenarios.sweep.sampling import BLOCK, Sampler, replicate_count
from polhode_scenarios.sweep.settings import Sweep
from tests.scenarios.toy import ToyScenario

X, Y, Z = (f"rod.cm_m[{axis}]" for axis in range(3))


def points(method, samples, names, seed):
    sampler = Sampler(method, samples, names, seed)
    return np.vstack([sampler.block(number) for number in range(-(-samples // BLOCK))])


@pytest.mark.parametrize("samples", [5, 300, 4096])
@pytest.mark.parametrize("method", ["sobol", "latin-hypercube", "random"])
def test_draws_depend_on_neither_the_other_keys_nor_their_order(method, samples):
    def drawn(*keys):
        random = {key: {"uniform": [0, 1]} for key in keys}
        sweep = Sweep(samples=samples, seed=1, method=method, random=random)
        return Cases(sweep, ToyScenario()).columns(0, samples)

    together = drawn(X, Y, Z)
    assert not np.isin(together[X], together[Y]).any()
    for keys in (Z, Y, X), (Y,), (Z, X):
        assert all(np.array_equal(together[key], values) for key, values in drawn(*keys).items())


@pytest.mark.parametrize(
    ("method", "samples"),
    [
        *(("sobol", samples) for samples in (100, 256, 4096, 2**16)),
        *(("latin-hypercube", samples) for samples in (1, 3, 130, 1050, 40_001)),
    ],
)
def test_each_replicate_has_one_draw_in_each_stratum(method, samples):
    replicates, both = replicate_count(method, samples), points(method, samples, [X, Y], 2)
    for first in range(replicates):
        own = both[first::replicates]
        assert (np.arange(len(own)) == np.sort((own * len(own)).astype(int), axis=0).T).all()


def test_sobol_points_beat_a_hypercube_where_keys_act_only_together():
    def typical_error(method):
        pairs = (points(method, 2**17, [X, Y], seed) - 0.5 for seed in range(15))
        return np.median([abs(pair.prod(axis=1).mean()) for pair in pairs])

    assert typical_error("sobol") < 0.7 * typical_error("latin-hypercube")
