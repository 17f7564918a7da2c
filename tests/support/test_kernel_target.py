"""Kernels mean what they mean to Numba, on a processor that can run them, and leave Numba as it was."""

import gc

import numba
import numpy as np
import pytest
from llvmlite import binding
from numba.core import postproc

from mssc_dist.support.kernel_processor import LEVELS, Processor, at_level
from mssc_dist.support.kernels import kernel


@kernel(boundscheck=True)
def exchange(table, row, column, value):
    before = table[row, column]
    table[row, column] = value
    table[0][-1] = table[-1, 0]
    return before


@pytest.mark.parametrize(
    ("dtype", "view", "index"),
    [
        (np.float32, lambda table: table, int),
        (np.int32, np.asfortranarray, np.int32),
        (np.bool_, lambda table: table[::-1, ::2], int),
    ],
)
def test_items_are_read_and_written_as_in_numpy(dtype, view, index):
    ours, theirs = (view((np.arange(24).reshape(3, 8) % 5).astype(dtype)) for _ in range(2))
    rows, columns = ours.shape
    for row, column in np.ndindex(2 * rows, 2 * columns):
        arguments = index(row - rows), index(column - columns), 1.5 * (row % 3)
        assert exchange(ours, *arguments) == exchange.py_func(theirs, *arguments)
        assert np.array_equal(ours, theirs)
    for row, column in (rows, 0), (0, columns), (-rows - 1, 0):
        with pytest.raises(IndexError):
            exchange(ours, index(row), index(column), 0.0)


@kernel(fastmath=True)
def _loose_sum(values):
    return np.sum(values)


@kernel
def both_sums(values):
    return np.sum(values), _loose_sum(values), np.sum(values)


def test_a_callees_fast_math_does_not_reach_its_caller():
    values = np.array([2.0**53, *[1.0] * 255])
    first, loose, last = both_sums(values)
    assert first == last == 2.0**53 < loose


def test_the_users_functions_are_compiled_as_ever():
    both_sums(np.ones(3))
    own = numba.njit(lambda count: np.sum(np.ones(count)))
    assert own(5) == 5
    model = numba.config.CPU_NAME or binding.get_host_cpu_name()
    assert own.targetctx.codegen().magic_tuple()[1] == model
    assert gc.isenabled() and postproc.PostProcessor.run.__module__ == postproc.__name__


def host(name, flags):
    return Processor(name, ",".join(f"+{flag}" for flag in flags.split()))


def test_models_share_the_best_level_that_they_have_in_full():
    v3, v4 = LEVELS["x86-64-v3"], LEVELS["x86-64-v4"]
    assert at_level(host("one", f"{v3} sha")) == at_level(host("other", f"adx {v3}")) == host("x86-64-v3", v3)
    assert at_level(host("new", v4)).name == "x86-64-v4"
    assert at_level(host("new", v4), "x86-64-v3") == host("x86-64-v3", v3)
    assert not at_level(host("one", v3), "x86-64-v4").is_here
    for flag in v4.split():
        lacking = Processor("old", host("", v4).features.replace(f"+{flag}", f"-{flag}", 1))
        assert set(at_level(lacking).features.split(",")) <= set(lacking.features.split(","))
