"""Vectors of 32 doubles, with the operations of `lanes.py`.

LLVM splits one into several registers, so a sum over many terms does not wait for each addition in turn.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mssc_dist.support.lanes import _LanesType

WIDE = 32
_WIDE = _LanesType(types.float64, WIDE)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Of the lanes that begin at an index, and their type in the array."""
    kind, key = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    places = zip(cgutils.unpack_tuple(builder, values[1]), key, strict=True)
    index = [context.cast(builder, *place, types.intp) for place in places]
    if context.enable_boundscheck:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(WIDE - 1))]
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    stored = ir.VectorType(context.get_value_type(kind.dtype), WIDE)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, stored.as_pointer()), stored


@intrinsic
def read(typing: Any, array: Any, index: Any) -> Any:
    """The items from an index on, along the last axis of a contiguous array. Integers become doubles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, stored = _address(context, builder, signature, values)
        vector = builder.load(pointer, align=4, typ=stored)
        return builder.sitofp(vector, context.get_value_type(_WIDE)) if is_whole else vector

    is_whole = isinstance(array.dtype, types.Integer)
    return _WIDE(array, index), generate


@intrinsic
def write(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `read`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, stored = _address(context, builder, signature, values)
        builder.store(builder.fptosi(values[2], stored) if is_whole else values[2], pointer, align=4)

    is_whole = isinstance(array.dtype, types.Integer)
    return types.void(array, index, _WIDE), generate


@intrinsic
def zeros(typing: Any) -> Any:
    return _WIDE(), lambda context, builder, signature, values: context.get_value_type(_WIDE)(None)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return bits(bits), lambda context, builder, signature, values: builder.cttz(*values, cgutils.true_bit)
