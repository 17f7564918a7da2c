"""`@kernel`: a function that Numba compiles when it is first called, and keeps on disk.

Numba's own cache misses an edit to a callee in another file, and takes no lock. This one does neither.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, overload

from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.targetconfig import ConfigStack

from mssc_dist.errors import InputError
from mssc_dist.support import clock, kernel_crew
from mssc_dist.support.kernel_cache import NO_FOLDER, one_compiler
from mssc_dist.support.kernel_processor import check_processor
from mssc_dist.support.kernel_sources import digest
from mssc_dist.support.kernel_target import Function, settings, targeted

_INNER = {"no_cpython_wrapper": True, "_nrt": False, "error_model": "numpy"}


@overload
def kernel(function: Callable[..., Any], /) -> Any: ...
@overload
def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]: ...
def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`options` are those of `numba.njit`. A kernel releases the GIL."""
    if function is None:
        return lambda function: kernel(function, **options)
    options = {"nopython": True, "nogil": True, "boundscheck": None, "no_cfunc_wrapper": True} | options
    kind = _Callee if options.get("no_cpython_wrapper") else Kernel
    return kind(function, options)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only kernels call, and that allocates nothing. So it need count no references."""
    return kernel(**_INNER)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """An `inner` kernel that is part of a hot loop."""
    return kernel(**_INNER, forceinline=True)(function)


def prepare() -> None:
    """Do now what Numba would do before it loads the first kernel, which takes half a second."""
    with targeted():
        Function.targetdescr.target_context.refresh()


class _Callee(Function):
    """Its code is kept as a part of its callers'."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile it again for each constant that it is called with.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Kernel(_Callee):
    @property
    def _numba_type_(self) -> Any:
        """What kernels call. A private one skips the wrapper for Python, which is slow to compile."""
        return types.Dispatcher(self._callee if self.py_func.__name__.startswith("_") else self)

    @cached_property
    def _callee(self) -> _Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, options)

    @cached_property
    def _version(self) -> str:
        # Not before the first call, when all that the function names has been defined.
        return digest(self)

    def files(self, arguments: tuple[Any, ...]) -> "_Files":
        """Where it is kept for arguments of these types."""
        return _Files(self.py_func, self._version, arguments)

    def compile(self, sig: Any) -> Any:
        with clock.paused(), targeted():
            if from_python := ConfigStack.top_or_none() is None:
                check_processor()
            if sig in self.overloads:
                return self.overloads[sig].entry_point
            files = self.files(sig)
            if self.is_compiling:
                # It calls itself, and may have the turn already.
                return self._fetch(sig, files)
            if from_python:
                kernel_crew.needed.append((self, sig))
            if files.size():
                with files.turn():
                    return self._fetch(sig, files)
            with clock.compiling():
                _announce()
                # While another process compiles this one, compile what comes next.
                for entry in kernel_crew.call_for_help() if from_python else ():
                    if files.size() or self.compile_ahead(sig):
                        break
                    entry.try_to_compile()
                with files.turn():
                    return self._fetch(sig, files)

    def compile_ahead(self, arguments: tuple[Any, ...], *, wait: bool = False) -> bool:
        """See that it is on disk. False if another process is at it, and we do not wait."""
        files = self.files(arguments)
        if not files.size():
            with targeted(), files.turn(wait) as ours:
                if ours and not files.size():
                    self._fetch(arguments, files)
                return ours
        return True

    def _fetch(self, arguments: tuple[Any, ...], files: "_Files") -> Any:
        """From the disk, or else from the compiler."""
        outer, self._cache = self._cache, files  # type: ignore[has-type]
        try:
            return super().compile(arguments)
        finally:
            self._cache = outer


class _Files(FunctionCache):
    """The digest of the sources is in the files' names, so no crash can pair an index with stale code."""

    def __init__(self, function: Callable[..., Any], version: str, arguments: tuple[Any, ...]) -> None:
        try:
            super().__init__(function)
        except RuntimeError as error:
            raise InputError(NO_FOLDER) from error
        self._folder, self._version = Path(self.cache_path), version
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._variant = hashlib.sha256(f"{list(map(str, arguments))} {settings()}".encode()).hexdigest()[:16]
        self._name = f"{self._stem}-{version}-{self._variant}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._name, version)

    def size(self) -> int:
        """In bytes, or 0 if it has not been compiled."""
        with suppress(OSError):
            if (self._folder / f"{self._name}.nbi").exists():
                return (self._folder / f"{self._name}.1.nbc").stat().st_size
        return 0

    def turn(self, wait: bool = True) -> AbstractContextManager[bool]:
        return one_compiler(self._folder, f"{self._stem}-{self._variant}", wait=wait)

    def save_overload(self, sig: Any, data: Any) -> None:
        for file in self._folder.glob(f"{self._stem}-*.nb[ic]"):
            if self._version not in file.name:
                with suppress(OSError):
                    file.unlink()
        super().save_overload(sig, data)


@cache
def _announce() -> None:
    logging.getLogger("mssc_dist").info(
        "compiling kernels, which happens once; `mssc warm` compiles them all"
    )
