"""The search's points cover the bounds evenly, without the import of SciPy's generators."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import qmc

from polhode.statistics.halton import halton


@pytest.mark.parametrize("keys", [1, 2, 6, 14])
def test_the_points_are_as_even_as_those_of_scipy(keys):
    count, seeds = 64 * keys, range(5)
    ours = [qmc.discrepancy(halton(count, keys, seed)) for seed in seeds]
    theirs = [qmc.discrepancy(qmc.Halton(keys, rng=seed).random(count)) for seed in seeds]
    assert np.mean(ours) < 1.5 * np.mean(theirs)


def test_the_seed_alone_decides_the_points():
    np.testing.assert_array_equal(halton(50, 3, 1), halton(80, 3, 1)[:50])
    assert not np.isin(halton(50, 3, 1), halton(50, 3, 2)).any()


def test_a_fit_starts_without_the_slowest_of_scipys_imports():
    slow = "{'scipy.stats', 'scipy.optimize'}"
    script = f"import sys, polhode.fitting.fit; sys.exit(bool({slow} & sys.modules.keys()))"
    subprocess.run([sys.executable, "-c", script], check=True)
