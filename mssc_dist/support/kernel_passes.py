"""Numba's passes, less the work that a kernel has no use for. Any edit makes every kernel compile again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core import cgutils, compiler, lowering, postproc, transforms, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.targetconfig import ConfigStack
from numba.np import arrayobj

_post_process = postproc.PostProcessor.run


class _Lower(lowering.Lower):
    """Reads and writes an array's items in a few instructions. Numba copies the array's record for each."""

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, signature)
        owner = self.typeof(array.name)
        item = arrayobj.load_item(self.context, self.builder, owner, address)
        return self.context.cast(self.builder, item, owner.dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        owner, passed = self.typeof(array.name), signature.args[2]
        item = self.context.cast(self.builder, self._cast_var(value, passed), passed, owner.dtype)
        return arrayobj.store_item(self.context, self.builder, owner, item, address)

    def _address(self, array: Any, index: Any) -> Any:
        """Of the one number that an index names. None for any other kind of indexing."""
        owner, key, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = tuple(key) if isinstance(key, types.BaseTuple) else (key,)
        if not (
            type(owner) is types.Array
            and isinstance(owner.dtype, types.Number | types.Boolean)
            and len(kinds) == owner.ndim > 0
            and all(isinstance(kind, types.Integer) and kind.signed for kind in kinds)
        ):
            return None
        model, record = self.context.data_model_manager[owner], self.loadvar(array.name)
        data, shape, strides = (model.get(builder, record, name) for name in ("data", "shape", "strides"))
        places = self.loadvar(index.name)
        places = cgutils.unpack_tuple(builder, places, len(kinds)) if key is not kinds[0] else [places]
        return cgutils.get_item_pointer2(
            *(self.context, builder, data, cgutils.unpack_tuple(builder, shape)),
            () if owner.layout in "CF" else cgutils.unpack_tuple(builder, strides),
            owner.layout,
            [self.context.cast(builder, *pair, types.intp) for pair in zip(places, kinds, strict=True)],
            wraparound=True,
            boundscheck=self.context.enable_boundscheck,
        )


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "mssc_lowering"
    lowering_class = _Lower


class Pipeline(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        # NumPy's functions compile once for each set of their caller's flags. These do not bear on them.
        flags = ConfigStack.top_or_none()
        flags.release_gil = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.inline = "never"
        (passes,) = super().define_pipelines()
        passes.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, text) for step, text in passes.passes
        ]
        passes.finalize()
        return [passes]


@contextmanager
def quick_passes() -> Iterator[None]:
    """Hold Numba's lock around this, so that nothing else is compiled meanwhile."""
    collecting, before = gc.isenabled(), postproc.PostProcessor.run
    # The compiler makes millions of objects that last, and the collector would visit them again and again.
    gc.disable()
    postproc.PostProcessor.run = _post_process_lazily
    try:
        yield
    finally:
        postproc.PostProcessor.run = before
        if collecting:
            gc.enable()


def _post_process_lazily(self: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """Numba finds the live variables after most passes, though only generators need them so early."""
    function = self.func_ir
    if emit_dels or function.is_generator:
        return _post_process(self, emit_dels, extend_lifetimes)
    function.blocks = transforms.canonicalize_cfg(function.blocks)
    function.variable_lifetime = postproc.VariableLifetime(function.blocks)
    function.generator_info = None
