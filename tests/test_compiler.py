"""The engine's compiler keeps the meaning of Python, and leaves Numba's own as it was."""

import gc

import numba
import numpy as np
import pytest
from numba.core import event, types

from polhode_engine.compiler.jit import entry, kernel, subroutine


@kernel
def shuffle(arrays, flags, row):
    table, counts = arrays
    total = 0.0
    for column in range(-1, 2):
        if flags[0]:
            last = table[row, column]
        if column and flags[1]:
            total += last**2
        counts[column] += 1
        table[0, -1] = counts[-1]
    return total, total > 3


def call_shuffle(table, counts):
    return shuffle((table, counts), (True, True), -2)


@pytest.mark.parametrize("compiled", [entry, numba.njit])
@pytest.mark.parametrize("view", [np.asarray, np.transpose, lambda table: table[::2, ::-1]])
def test_indices_and_variables_mean_what_they_do_in_python(compiled, view):
    ours, python = ((view(np.arange(20.0).reshape(5, 4)), np.ones(3, np.int32)) for _ in range(2))
    assert compiled(call_shuffle)(*ours) == call_shuffle(*python)
    for found, expected in zip(ours, python, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_complex_products_are_python_s():
    def product(z, w):
        z *= w
        return 3.0 * z * w

    assert entry(product)(1.5 - 2j, 0.25 + 7j) == product(1.5 - 2j, 0.25 + 7j)


def test_an_error_in_a_kernel_reaches_python():
    @kernel
    def pick(index):
        return (1.0, 2.0)[index]

    with pytest.raises(IndexError):
        entry(lambda index: pick(index))(2)


def test_a_kernel_is_compiled_once_whoever_calls_it():
    @kernel
    def twice(x):
        return 2.0 * x

    @kernel
    def inlined(x):
        return twice(x)

    @subroutine
    def called(x):
        return twice(x)

    with event.install_recorder("numba:compile") as recorder:
        assert entry(lambda x: twice(x) + inlined(x) + called(x))(1.0) == 6.0
    started = [each.data["dispatcher"].py_func for _, each in recorder.buffer if each.is_start]
    assert started.count(twice) == 1


def test_numba_is_left_as_it_was_even_by_a_failure():
    before = types.BaseFunction.get_call_type, gc.isenabled(), gc.get_freeze_count()
    with pytest.raises(numba.TypingError):
        entry(lambda x: x.missing)(1.0)
    assert (types.BaseFunction.get_call_type, gc.isenabled(), gc.get_freeze_count()) == before


@kernel
def scaled(value, factor=3.0, offset=None):
    return value * factor if offset is None else value * factor + offset


def test_a_kernel_takes_its_defaults():
    @entry
    def three_ways(value):
        return scaled(value), scaled(value, 5.0), scaled(value, 5.0, 1.0)

    assert three_ways(2.0) == (6.0, 10.0, 11.0)
