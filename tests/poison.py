"""Makes `np.empty` in the kernels return garbage that is sure to be noticed: NaN, or a huge index.

    NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d) pytest -p poison tests/test_against_brute_force.py

It needs a cache of its own, since the usual one does not know of the garbage.
"""

import importlib
import os
import pkgutil
import types

import numpy as np
from numba.extending import overload

import mssc_dist


def garbage(dtype):
    kind = np.dtype(dtype).kind
    return np.nan if kind == "f" else True if kind == "b" else np.iinfo(dtype).max // 2


def empty(shape, dtype=np.float64):
    return np.full(shape, garbage(dtype), dtype)


@overload(empty)
def _compiled(shape, dtype=None):
    kind = np.dtype(str(getattr(dtype, "dtype", "float64"))).type
    value = garbage(kind)
    return lambda shape, dtype=None: np.full(shape, value, kind)


def pytest_configure():
    assert os.environ.get("NUMBA_CACHE_DIR"), __doc__
    os.environ["MSSC_COMPILERS"] = "1"  # Helpers would compile kernels without the garbage.
    poisoned = types.ModuleType("numpy")
    vars(poisoned).update(vars(np), empty=empty)
    for package in ("model", "pricing", "incumbent", "ascent", "master", "branching", "proof"):
        prefix = f"mssc_dist.{package}."
        for found in pkgutil.walk_packages([f"{mssc_dist.__path__[0]}/{package}"], prefix):
            importlib.import_module(found.name).np = poisoned
