"""A digest of all that goes into a kernel's machine code."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_COMPILER = ("mssc_dist.support.kernel_passes", "mssc_dist.support.kernel_target")


def digest(function: Callable[..., Any]) -> str:
    """Of the compiler, and the files, constants and options of a kernel and of all that it calls or takes."""
    package, parts = function.__module__.partition(".")[0], set(map(_file_digest, _COMPILER))
    pending: list[Any] = [function]
    seen = {}
    while pending:
        value = pending.pop()
        for name, option in getattr(value, "targetoptions", {}).items():
            parts.add(f"{value.__name__}: {name} = {sorted(option) if isinstance(option, set) else option}")
        # A kernel or an intrinsic stands for the function that defines it.
        value = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
        if id(value) in seen:
            continue
        seen[id(value)] = value
        owner = value if isinstance(value, FunctionType | type) else type(value)
        if owner.__module__.partition(".")[0] != package:
            continue
        parts.add(_file_digest(owner.__module__))
        pending += getattr(owner, "__annotations__", {}).values()
        if isinstance(value, FunctionType):
            for name, used in _named(value, package):
                if isinstance(used, int | float | str | tuple | np.generic | np.ndarray):
                    parts.add(f"{value.__module__}.{name} = {np.asarray(used, object).tolist()!r}")
                pending.append(used)
    return hashlib.sha256(repr((sys.version_info[:2], sorted(parts))).encode()).hexdigest()[:16]


def _named(function: FunctionType, package: str) -> Iterator[tuple[str, Any]]:
    """The globals that it uses, also as attributes of the package's modules."""
    names = set(_names(function.__code__))
    for name in names & function.__globals__.keys():
        value = function.__globals__[name]
        if not isinstance(value, ModuleType):
            yield name, value
        elif value.__name__.partition(".")[0] == package:
            yield from ((f"{name}.{each}", vars(value)[each]) for each in names & vars(value).keys())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(module: str) -> str:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()
