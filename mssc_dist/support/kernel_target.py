"""Numba's target for kernels: its own engine and contexts, so that the user's functions stay as they are.

Any edit to this file makes every kernel compile again.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numba
from numba import types
from numba.core import codegen, config, cpu, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.environment import lookup_environment
from numba.core.registry import CPUTarget, cpu_target
from numba.core.runtime import rtsys
from numba.core.target_extension import (
    CPU,
    dispatcher_registry,
    jit_registry,
    target_override,
    target_registry,
)
from numba.core.targetconfig import ConfigStack

from mssc_dist.support.kernel_passes import Pipeline, quick_passes
from mssc_dist.support.kernel_processor import processor

_NAME = "mssc"


class _Library(codegen.JITCodeLibrary):
    """Only what Python calls becomes machine code. The rest is linked into its callers before that step."""

    for_python = False

    def _finalize_final_module(self) -> None:
        # One from the disk has its shared module already.
        if self.for_python or self._shared_module is not None:
            self.for_python = True
            super()._finalize_final_module()
        else:
            self._finalize_dynamic_globals()
            self._finalized = True

    def _optimize_final_module(self) -> None:
        # A callee is optimised within its callers. Alone, its loops would be laid out for unknown lengths.
        if self.for_python:
            super()._optimize_final_module()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _Codegen(codegen.JITCPUCodegen):
    _library_class = _Library

    def _get_host_cpu_name(self) -> str:
        return processor().name

    def _get_host_cpu_features(self) -> str:
        return processor().features

    def set_env(self, name: str, environment: Any) -> None:
        if self._engine.is_symbol_defined(name):
            super().set_env(name, environment)


class _Context(cpu.CPUContext):
    @global_compiler_lock
    def init(self) -> None:
        super().init()
        self._internal_codegen = _Codegen("mssc.kernels")

    def load_additional_registries(self) -> None:
        # The process has one runtime, which must be in Numba's own engine.
        rtsys.initialize(cpu_target.target_context)
        super().load_additional_registries()

    def create_cpython_wrapper(self, library: Any, *args: Any, **options: Any) -> None:
        library.for_python = True
        super().create_cpython_wrapper(library, *args, **options)

    def get_executable(self, library: Any, function: Any, environment: Any) -> Any:
        executable = super().get_executable(library, function, environment)
        if library.for_python:
            for variable in library._final_module.global_variables:
                if (callees := lookup_environment(variable.name)) is not None:
                    library.codegen.set_env(variable.name, callees)
        return executable


class _Typing(typing.Context):
    """Inference asks for the type of each call in each of its rounds."""

    _asker: Any = None
    _answers: dict[Any, Any]

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        # Typing a call also picks its implementation, with the asker's fast-math. So an answer holds only
        # until another function asks.
        if (asker := ConfigStack.top_or_none()) is not self._asker:
            self._asker, self._answers = asker, {}
        if asker is None or kws or not all(isinstance(arg, types.Type) for arg in args):
            return super().resolve_function_type(function, args, kws)
        if (key := (function, *args)) in self._answers:
            return self._answers[key]
        answer = super().resolve_function_type(function, args, kws)
        if asker is self._asker:
            self._answers[key] = answer
        return answer


class _Target(CPUTarget):
    @cached_property
    def _toplevel_target_context(self) -> Any:
        return _Context(self.typing_context, _NAME)

    @cached_property
    def _toplevel_typing_context(self) -> Any:
        return _Typing()


class Function(Dispatcher):
    """A function for this target."""

    targetdescr = _Target(_NAME)

    def __init__(self, py_func: Callable[..., Any], targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, {}, targetoptions, Pipeline)

    def _insert(self, *overload: Any) -> None:
        """Makes it callable."""
        if processor().is_here:
            super()._insert(*overload)  # type: ignore[misc]


def settings() -> str:
    """What bears on the machine code, besides the sources."""
    switches = config.BOUNDSCHECK, config.OPT, config.LOOP_VECTORIZE, config.SLP_VECTORIZE
    return str((*Function.targetdescr.target_context.codegen().magic_tuple(), *switches, numba.__version__))


@contextmanager
def targeted() -> Iterator[None]:
    """Around the compilation of a `Function`."""
    with global_compiler_lock, target_override(_NAME), quick_passes():
        yield


def _jit(**options: Any) -> Callable[[Callable[..., Any]], Function]:
    """For Numba's versions of Python's and NumPy's functions, which only kernels call."""
    options = {name: value for name, value in options.items() if name != "cache"}
    options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return lambda function: Function(function, options)


target_registry[_NAME] = _kind = type("Kernels", (CPU,), {})
dispatcher_registry[_kind] = Function
jit_registry[_kind] = _jit
