"""The kernels that Python calls, with the types that it passes. `scripts/list_kernels.py` writes the list."""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

from numba import types
from numba.core.errors import NumbaError

PATH = Path(__file__).with_suffix(".jsonl")

# A kernel, and the types of its arguments.
Call = tuple[Any, tuple[Any, ...]]


@dataclass(eq=False)
class Entry:
    name: str
    arguments: dict[str, Any]
    size: int = 0  # kB on disk, which tells how long it takes to compile
    uses: tuple[str, ...] = ()  # the kinds of solves and checks in which it was called

    @classmethod
    def of(cls, kernel: Any, arguments: tuple[Any, ...]) -> "Entry":
        names = signature(kernel.py_func).parameters
        return cls(_name(kernel.py_func), dict(zip(names, map(_written, arguments), strict=True)))

    @property
    def key(self) -> str:
        return json.dumps([self.name, self.arguments])

    @cached_property
    def call(self) -> Call | None:
        """None if the kernel, or a record that it takes, has changed since the list was written."""
        with suppress(ImportError, AttributeError, ValueError):
            kernel, arguments = _named(self.name), tuple(map(_read, self.arguments.values()))
            if hasattr(kernel, "compile_ahead") and Entry.of(kernel, arguments).key == self.key:
                return kernel, arguments
        return None

    def is_missing(self) -> bool:
        return self.call is not None and not self.call[0].files(self.call[1]).size()

    def try_to_compile(self) -> None:
        """Unless another process is at it. A kernel that does not compile fails when it is called."""
        if self.call:
            with suppress(NumbaError):
                self.call[0].compile_ahead(self.call[1])


@cache
def entries() -> list[Entry]:
    return [Entry(**json.loads(line)) for line in PATH.read_text("utf-8").splitlines()]


def forecast(calls: Iterable[Call], kind: str = "") -> dict[Entry, float]:
    """What may follow these calls: each kernel's share of the uses that have the last, and most of the rest.

    Uses whose names begin with `kind` go before all others.
    """
    known = {entry.key: entry.uses for entry in entries()}
    seen = [known.get(Entry.of(*call).key, ()) for call in calls]
    counts = Counter(use for uses in seen for use in uses)
    fits = {use: (use.startswith(kind), counts[use]) for use in seen[-1]}
    likely = {use for use, fit in fits.items() if fit == max(fits.values())}
    return {entry: len(likely.intersection(entry.uses)) / len(likely) for entry in entries() if likely}


def _name(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__name__}"


def _named(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def _written(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return {_name(kind.instance_class): dict(zip(kind.fields, map(_written, kind), strict=True))}
    if isinstance(kind, types.BaseTuple):
        return [_written(each) for each in kind]
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    return f"omitted {json.dumps(kind.value, default=str)}" if isinstance(kind, types.Omitted) else str(kind)


def _read(text: Any) -> Any:
    if isinstance(text, dict):
        ((name, fields),) = text.items()
        return types.BaseTuple.from_types([_read(each) for each in fields.values()], _named(name))
    if isinstance(text, list):
        return types.BaseTuple.from_types([_read(each) for each in text])
    first, *rest = text.split()
    if first == "omitted":
        return types.Omitted(json.loads(" ".join(rest)))
    number = types.boolean if first == "bool" else getattr(types, first)
    return types.Array(number, int(rest[0]), rest[1], readonly="readonly" in rest) if rest else number
