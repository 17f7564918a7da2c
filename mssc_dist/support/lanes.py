"""Vectors for kernels: 16 singles or 8 doubles, which LLVM fits to any processor.

Numba vectorises no short loop, and no sum without fast-math. Doubles round as IEEE 754 says, so they may
serve a bound. Singles may be fused, and must hold no NaN. Outside a kernel, NumPy stands in for the
functions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

SINGLES, DOUBLES = 16, 8

Lanes = Any


class _LanesType(types.Type):
    def __init__(self, number: Any, count: int) -> None:
        self.number, self.count = number, count
        super().__init__(f"mssc.Lanes({number} x {count})")


_OF = {types.float32: _LanesType(types.float32, SINGLES), types.float64: _LanesType(types.float64, DOUBLES)}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.number].get_value_type(), kind.count))


def _flags(vector: Any) -> tuple[str, ...]:
    return ("contract", "nnan", "nsz") if vector.type.count == SINGLES else ()


def _shuffle(builder: Any, vector: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(picks))(picks))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Any) -> Any:
    if kind == lanes:
        return value
    empty, scalar = context.get_value_type(lanes)(None), context.cast(builder, value, kind, lanes.number)
    return _shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * lanes.count)


def _lanes_among(*kinds: Any) -> Any:
    found = {kind for kind in kinds if isinstance(kind, _LanesType)}
    return found.pop() if len(found) == 1 else None


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, signature.return_type) for pair in pairs))

    return lower


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let a binary function take lanes, with a number on either side."""
    type_callable(function)(lambda context: lambda left, right: _lanes_among(left, right))
    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *kinds)(_lowering(emit))


def larger(left: Lanes, right: Lanes) -> Lanes:
    return np.maximum(left, right)


def smaller(left: Lanes, right: Lanes) -> Lanes:
    return np.minimum(left, right)


def where_positive(test: Lanes, value: Lanes) -> Lanes:
    return np.where(test > 0, value, 0)


def either(test: Lanes, value: Lanes, otherwise: Lanes) -> Lanes:
    """`value` where `test` is positive."""
    return np.where(test > 0, value, otherwise)


def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_flags(left))


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right, flags=_flags(left)), left, right)


def _positive(builder: Any, vector: Any) -> Any:
    return builder.fcmp_ordered(">", vector, vector.type(None), flags=_flags(vector))


_define(operator.add, _add)
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_flags(a)))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_flags(a)))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b, flags=_flags(a)))
_define(larger, _larger)
_define(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b, flags=_flags(a)), a, b))
_define(where_positive, lambda builder, test, x: builder.select(_positive(builder, test), x, x.type(None)))
type_callable(either)(lambda context: lambda test, value, otherwise: _lanes_among(test, value, otherwise))
lower_builtin(either, _LanesType, types.Any, types.Any)(
    _lowering(lambda builder, test, a, b: builder.select(_positive(builder, test), a, b))
)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))


@intrinsic
def times_plus(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once or twice."""
    return _lanes_among(a, b, c)(a, b, c), _lowering(_fused)


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """Doubles that all equal a number."""
    return _OF[types.float64](number), _lowering(lambda builder, vector: vector)


def _reduction(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
            vector = emit(builder, *halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda typing, vector: (vector.number(vector), generate))


lanes_total, lanes_peak = _reduction(_add), _reduction(_larger)


@intrinsic
def positive_bits(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(_positive(builder, values[0]), ir.IntType(vector.count))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector), generate


def _address(context: Any, builder: Any, signature: Any, values: Any, lane: Any = None) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = [values[1], values[2], lane or context.get_constant(types.intp, 0)]
    pointer = cgutils.get_item_pointer(
        context, builder, kind, array, index, boundscheck=context.enable_boundscheck
    )
    count = SINGLES * 32 // kind.dtype.bitwidth
    return builder.bitcast(pointer, ir.VectorType(context.get_value_type(kind.dtype), count).as_pointer())


@intrinsic
def load(typing: Any, array: Any, tile: Any, row: Any) -> Any:
    """`array[tile, row]`, whose last axis is as long as the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, values), align=4, typ=kind)

    return _OF[array.dtype](array, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, tile: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, types.intp, _OF[array.dtype]), generate


def _compress(builder: Any, vector: Any, bits: Any) -> Any:
    mask = builder.bitcast(builder.trunc(bits, ir.IntType(DOUBLES)), ir.VectorType(ir.IntType(1), DOUBLES))
    kind = ir.FunctionType(vector.type, [vector.type, vector.type, mask.type])
    compress = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.mask.compress.v8f64")
    return builder.call(compress, [vector, vector, mask])


def _permute(builder: Any, vector: Any, bits: Any) -> Any:
    """The same on any processor, without a branch."""
    kind, word, every = ir.VectorType(ir.IntType(8), DOUBLES), ir.IntType(64), range(1 << DOUBLES)
    orders = [kind(sorted(range(DOUBLES), key=lambda lane: not each >> lane & 1)) for each in every]
    table = cgutils.global_constant(builder, "mssc.orders", ir.ArrayType(kind, len(orders))(orders))
    order, packed = builder.load(builder.gep(table, [word(0), bits]), typ=kind), vector
    for lane in map(word, range(DOUBLES)):
        value = builder.extract_element(vector, builder.extract_element(order, lane))
        packed = builder.insert_element(packed, value, lane)
    return packed


@intrinsic
def store_marked(typing: Any, array: Any, row: Any, place: Any, vector: Any, bits: Any) -> Any:
    """Write the doubles that `bits` marks to `array[row]` (tiles, lanes), from this flat place on.

    All the lanes' worth of places is overwritten.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array, row, place, vector, bits = values
        wide = "+avx512f" in context.codegen().magic_tuple()[2]
        packed = (_compress if wide else _permute)(builder, vector, bits)
        tile, lane = builder.lshr(place, place.type(3)), builder.and_(place, place.type(7))
        builder.store(packed, _address(context, builder, signature, (array, row, tile), lane), align=8)

    return types.void(array, types.intp, types.intp, _OF[types.float64], types.int64), generate


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return bits(bits), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def shared_bits(typing: Any, words: Any, tile: Any, row: Any, bits: Any) -> Any:
    """As singles, how many of these bits each of the 16 words in `words[tile, row]` has."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(32), SINGLES)
        mask = _shuffle(
            builder, builder.insert_element(kind(None), values[3], kind.element(0)), [0] * SINGLES
        )
        both = builder.and_(
            builder.load(_address(context, builder, signature, values), align=4, typ=kind), mask
        )
        count = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), "llvm.ctpop.v16i32"
        )
        return builder.sitofp(builder.call(count, [both]), context.get_value_type(signature.return_type))

    return _OF[types.float32](words, types.intp, types.intp, types.uint32), generate


def aligned(tiles: int, rows: int, dtype: Any) -> Any:
    """Zeros (tiles, rows, lanes), with each row in one line of the cache."""
    size = np.dtype(dtype).itemsize
    width = 64 // size
    flat = np.zeros((tiles * rows + 1) * width, dtype)
    start = -flat.ctypes.data % 64 // size
    return flat[start : start + tiles * rows * width].reshape(tiles, rows, width)
