"""The softmax of the smoothed gain over tiles of centres, and its gradient. Single precision: it is no bound.

Each point on a tile's rim meets all of the tile's centres in one vector operation. Numba does not vectorise
such short loops, so the first half of this file gives it a vector type, which LLVM fits to any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mssc_dist.ascent.tiles import Tiles
from mssc_dist.ascent.triples import CutTiles
from mssc_dist.support.arrays import Floats, Ints, Singles

_WIDTH = 16  # Equals tiles.LANES, but Numba's cache would miss a change made there.
_VECTOR = ir.VectorType(ir.FloatType(), _WIDTH)
_FAST = ("contract", "nnan", "nsz")
# Centres this many μ below the top have no weight to speak of.
_NEGLIGIBLE = 14.0


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("mssc.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, vector: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(picks))(picks))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0)), [0] * _WIDTH)


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let a binary function take lanes, with a number on either side."""

    @type_callable(function)
    def _typer(context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))


def _larger(left: Any, right: Any) -> Any:
    return np.maximum(left, right)


def _smaller(left: Any, right: Any) -> Any:
    return np.minimum(left, right)


def _emit_add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_FAST)


def _emit_larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right, flags=_FAST), left, right)


_define(operator.add, _emit_add)
_define(operator.sub, lambda builder, left, right: builder.fsub(left, right, flags=_FAST))
_define(operator.mul, lambda builder, left, right: builder.fmul(left, right, flags=_FAST))
_define(_larger, _emit_larger)
_define(_smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b, flags=_FAST), a, b))


def _reduction(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
            vector = emit(builder, *halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda typing, vector: (types.float32(_lanes), generate))


_total, _peak = _reduction(_emit_add), _reduction(_emit_larger)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = [values[1], values[2], context.get_constant(types.intp, 0)]
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def _load(typing: Any, array: Any, tile: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_VECTOR)

    return _lanes(array, types.intp, types.intp), generate


@intrinsic
def _store(typing: Any, array: Any, tile: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, types.intp, _lanes), generate


@njit(cache=True, nogil=True, inline="always")
def _exp(x: Any) -> Any:
    """exp(x) for x <= 0, as the 32nd power of a Taylor polynomial."""
    x = _larger(x, -20.0) * (1 / 32)
    y = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(5):
        y = y * y
    return y


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _rim_terms(planes: Singles, q: int, shift: float, lanes: Singles, tile: int, d: int) -> Any:
    """max(0, λ + τ - |p - y|²) for one point of a tile's rim and all of its centres."""
    at = np.uint64(q) * np.uint64(1 + d)
    term = planes[at] + shift - _load(lanes, tile, 1)
    for t in range(d):
        term = term + planes[at + np.uint64(1 + t)] * _load(lanes, tile, 2 + t)
    return _larger(term, 0.0)


@njit(cache=True, nogil=True, fastmath=True, inline="always", error_model="numpy")
def _blend(left: Any, right: Any, width: float) -> tuple[Any, Any]:
    """The larger of two, rounded where they are within `width`; and the left one's share in it."""
    share = _smaller(_larger((left - right) * (np.float32(0.5) / width) + 0.5, 0.0), 1.0)
    return right + share * (left - right + width - share * width), share


@njit(cache=True, nogil=True, fastmath=True, inline="always", error_model="numpy")
def _cut_point(
    planes: Singles, q: int, s: int, i: int, hinges: Singles, lanes: Singles, tile: int
) -> tuple[Any, Any, Any]:
    """A point's weighted term, its smoothed hinge, and the hinge's slope."""
    width, steepness = hinges[4 * i + 1], hinges[4 * i + 2]
    term = planes[q, s, 0] + hinges[4 * i] - _load(lanes, tile, 1)
    term = term + planes[q, s, 1] * _load(lanes, tile, 2) + planes[q, s, 2] * _load(lanes, tile, 3)
    bend = _smaller(_larger(term, 0.0), width)
    hinge = bend * steepness * (term - 0.5 * bend)
    return (term - 0.5 * width) * (width * steepness), hinge, bend * hinges[4 * i + 3]


@njit(cache=True, nogil=True, fastmath=True, inline="always", error_model="numpy")
def _cut(
    planes: Singles, q: int, triples: Ints, c: int, price: float, hinges: Singles, lanes: Singles, tile: int
) -> tuple[Any, Any, Any, Any, Any]:
    """What a cut changes in the gain, in the share taken of each of its points, and the share that pays.

    A centre takes the best point alone, or all that gain and pays the price.
    """
    term0, hinge0, slope0 = _cut_point(planes, q, 0, triples[c, 0], hinges, lanes, tile)
    term1, hinge1, slope1 = _cut_point(planes, q, 1, triples[c, 1], hinges, lanes, tile)
    term2, hinge2, slope2 = _cut_point(planes, q, 2, triples[c, 2], hinges, lanes, tile)
    row = 4 * triples[c, 0]
    width, plain = np.float32(0.5) * hinges[row + 1] ** 2 * hinges[row + 2], hinge0 + hinge1 + hinge2
    best, first = _blend(term0, term1, width)
    best, earlier = _blend(best, term2, width)
    best, any_at_all = _blend(best, np.float32(0.0), width)
    gain, alone = _blend(best, plain - price, width)
    one = alone * any_at_all
    return (
        gain - plain,
        one * earlier * first - alone * slope0,
        one * earlier * (1.0 - first) - alone * slope1,
        one * (1.0 - earlier) - alone * slope2,
        1.0 - alone,
    )


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def softmax(
    tiles: Tiles,
    cuts: CutTiles,
    prices: Floats,
    hinges: Singles,
    shifts: Floats,
    offsets: Floats,
    mu: float,
    values: Singles,
    cover: Floats,
    dimension: int | None,
) -> tuple[float, float, Floats]:
    """The top gain, the sum of exp((gain - top) / μ), and that sum's part for each kind of centre.

    Since the tiles were built, λ has moved by δ. Rows of `hinges` are (δ + τ, 2τ, w / 2τ, 1 / 2τ), `shifts`
    is wδ, and `offsets` is what regions add to each kind. `values` (tiles, 2, LANES) receives each centre's
    gain less the top, and its weight; `cover` receives the weight that covers each point, and then
    the weight that pays each cut's price.
    """
    parents, inside_starts, inside, branches, rim_starts, rim, planes, lanes, bases, _ = tiles
    d, kinds = 2 if dimension is None else dimension, len(offsets)
    paid_starts, paid, cut_starts, cut_rim, cut_planes, triples = cuts
    planes, hinges = planes.reshape(-1), hinges.reshape(-1)
    sums, levels, peaks = np.zeros(len(parents)), np.empty(len(bases)), np.empty(len(bases))
    for branch in range(len(parents)):
        total = offsets[branch] if branch < kinds else sums[parents[branch]]
        for q in range(np.uint64(inside_starts[branch]), np.uint64(inside_starts[branch + 1])):
            total += shifts[inside[q]]
        sums[branch] = total
    top = -1e300
    for tile in range(len(bases)):
        gain = _load(lanes, tile, 0)
        for q in range(np.uint64(rim_starts[tile]), np.uint64(rim_starts[tile + 1])):
            row = 4 * np.int64(rim[q])
            term = _rim_terms(planes, q, hinges[row], lanes, tile, d)
            bend = _smaller(term, hinges[row + 1])
            gain = gain + bend * hinges[row + 2] * (term - 0.5 * bend)
        levels[tile] = bases[tile] + sums[branches[tile]]
        for q in range(paid_starts[tile], paid_starts[tile + 1]):
            levels[tile] -= prices[paid[q]]
        for q in range(cut_starts[tile], cut_starts[tile + 1]):
            c = cut_rim[q]
            gain = gain + _cut(cut_planes, q, triples, c, prices[c], hinges, lanes, tile)[0]
        _store(values, tile, 0, gain)
        peaks[tile] = levels[tile] + _peak(gain)
        top = max(top, peaks[tile])

    sums[:] = 0.0
    cover[:] = 0.0
    for tile in range(len(bases)):
        below = _load(values, tile, 0) + (levels[tile] - top)
        _store(values, tile, 0, below)
        if peaks[tile] < top - _NEGLIGIBLE * mu:
            _store(values, tile, 1, _larger(below, 0.0))
            continue
        weights = _exp(_smaller(below * (1 / mu), 0.0))
        _store(values, tile, 1, weights)
        sums[branches[tile]] = _total(weights)
        for q in range(np.uint64(rim_starts[tile]), np.uint64(rim_starts[tile + 1])):
            row = 4 * np.int64(rim[q])
            bend = _smaller(_rim_terms(planes, q, hinges[row], lanes, tile, d), hinges[row + 1])
            cover[rim[q]] += hinges[row + 3] * _total(weights * bend)
        for q in range(paid_starts[tile], paid_starts[tile + 1]):
            cover[len(shifts) + paid[q]] += sums[branches[tile]]
        for q in range(cut_starts[tile], cut_starts[tile + 1]):
            c = cut_rim[q]
            _, first, second, third, pays = _cut(cut_planes, q, triples, c, prices[c], hinges, lanes, tile)
            cover[triples[c, 0]] += _total(weights * first)
            cover[triples[c, 1]] += _total(weights * second)
            cover[triples[c, 2]] += _total(weights * third)
            cover[len(shifts) + c] += _total(weights * pays)
    mass = 0.0
    for branch in range(len(parents) - 1, kinds - 1, -1):
        if sums[branch] > 0:
            sums[parents[branch]] += sums[branch]
            for q in range(np.uint64(inside_starts[branch]), np.uint64(inside_starts[branch + 1])):
                cover[inside[q]] += sums[branch]
    for kind in range(kinds):
        mass += sums[kind]
    return top, mass, sums[:kinds]
