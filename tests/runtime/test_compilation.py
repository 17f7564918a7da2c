"""No kernel is compiled, or read from the cache, on a solve's clock."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from mssc_dist import Settings, solve
from mssc_dist.model.problem import Problem
from mssc_dist.runtime.compilation import load_kernels

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("mssc_dist.")]
    kernels = [value for module in modules for value in vars(module).values()]
    kernels = [value for value in kernels if isinstance(value, Dispatcher)]
    return {(kernel.__name__, str(signature)) for kernel in kernels for signature in kernel.signatures}

d, links, options = CASE
turn = np.arange(30) * 2 * np.pi / 5
points = np.random.default_rng(0).normal(0, 0.02, (30, d))
points[:, :2] += np.column_stack([np.cos(turn) + 9 * (np.arange(30) % 2), np.sin(turn)])[:, :d]
load_kernels(Problem.checked(points, 5, cannot_link=links), Settings(**options))
before = loaded()
result = solve(points, 5, cannot_link=links, backend="local", threads=1, **options)
assert before and (result.nodes > 1 or d == 1), result
assert loaded() == before, loaded() - before
"""


@pytest.mark.parametrize(
    "case",
    [(1, None, {}), (2, None, {}), (2, [(0, 4)], {}), (2, None, {"preset": "paper"}), (9, None, {})],
    ids=str,
)
def test_a_branching_solve_needs_no_further_kernel(case):
    program = PROGRAM.replace("CASE", repr(case))
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr


LARGER = """
points = np.random.default_rng(0).normal(size=(N, D))
before = None
for limit in (0, 3):
    solve(points, 60 if N == 3000 else 4, time_limit=limit, backend="local", threads=1, **LIMITS)
    before = before or loaded()
assert loaded() == before, loaded() - before
names = {name for name, _ in before}
assert ("dense_part" in names) == (D > 2), names
assert ("search_cylinder" in names) == (D > 2 and not LIMITS), names
assert ("scout_box" in names) == (N == 3000), names
assert ("limited_softmax" in names) == bool(LIMITS), names
"""


@pytest.mark.parametrize(
    "case",
    [
        (300, 2, {}),
        (3000, 2, {}),
        (300, 9, {}),
        (4100, 9, {}),
        (300, 2, {"balanced": True}),
        (99, 9, {"balanced": True}),
    ],
    ids=str,
)
def test_a_solve_loads_the_kernels_of_its_own_kind_before_its_clock_starts(case):
    program = PROGRAM.split("d, links")[0] + f"N, D, LIMITS = {case!r}" + LARGER
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
