"""`@kernel`: a function that Numba compiles when it is first called, and keeps on disk.

Numba's own cache misses an edit to a callee in another file, and takes no lock. This one does neither.
"""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, overload

from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mssc_dist.errors import InputError
from mssc_dist.support.clock import paused
from mssc_dist.support.kernel_cache import NO_FOLDER, one_compiler
from mssc_dist.support.kernel_sources import digest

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
    return kind(py_func=function, locals={}, targetoptions=options)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only kernels call, and that allocates nothing. So it need count no references."""
    return kernel(**_INNER)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """An `inner` kernel that is part of a hot loop."""
    return kernel(**_INNER, forceinline=True)(function)


class _Callee(CPUDispatcher):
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
        return _Callee(py_func=self.py_func, locals={}, targetoptions=options)

    @cached_property
    def _files(self) -> "_Files":
        # Not before the first call, when all that the function names has been defined.
        return _Files(self.py_func)

    def compile(self, sig: Any) -> Any:
        with paused(), global_compiler_lock:
            self._cache = self._files
            # Whoever waited finds the kernel on disk. One that calls itself has the turn already.
            with nullcontext() if self.is_compiling else self._files.turn():
                return super().compile(sig)


class _Files(FunctionCache):
    """The digest of the sources is in the files' names, so no crash can pair an index with stale code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            super().__init__(function)
        except RuntimeError as error:
            raise InputError(NO_FOLDER) from error
        self._folder = Path(self.cache_path)
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._version = digest(function)
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._stem}-{self._version}", self._version)

    def turn(self) -> AbstractContextManager[None]:
        return one_compiler(self._folder, self._stem)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        for file in self._folder.glob(f"{self._stem}-*.nb[ic]"):
            if self._version not in file.name:
                with suppress(OSError):
                    file.unlink()
        super().save_overload(sig, data)


@cache
def _announce() -> None:
    logging.getLogger("mssc_dist").info("compiling kernels; this happens once, and takes about half a minute")
