"""The rule for a triple cut: a set takes the best point, and the others if they are worth the price."""

from mssc_dist.pricing.corners.tiles import DUAL, POSITION, WEIGHT, Tiles, square_from
from mssc_dist.support.arrays import Floats
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import (
    DOUBLES,
    Lanes,
    filled,
    lanes_total,
    larger,
    load,
    smaller,
    store,
    times_plus,
    where_positive,
)


@inlined
def lesser_two(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return smaller(a, b) + smaller(larger(a, b), c)


@inlined
def _under_cut(a: Lanes, b: Lanes, c: Lanes, price: Lanes) -> Lanes:
    return larger(larger(a, b), c) + larger(lesser_two(a, b, c) - price, 0.0)


@inlined
def _probed(
    table: Floats, row: int, tile: int, lane: int, origin: Floats, probes: Floats
) -> tuple[Lanes, Lanes]:
    low, high, term = load(probes, 0, 0), load(probes, 0, 1), table[row + DUAL, tile, lane]
    for t in range(len(origin)):
        way = table[row + POSITION + t, tile, lane] - origin[t]
        low, high = (
            times_plus(load(probes, 1 + t, 0), way, low),
            times_plus(load(probes, 1 + t, 1), way, high),
        )
        term -= way * way
    w = table[row + WEIGHT, tile, lane]
    return larger(low + term, 0.0) * w, larger(high + term, 0.0) * w


@inner
def set_cut_gains(cuts: Tiles, origin: Floats, probes: Floats, gains: Floats) -> None:
    """Set `gains` (1, 2, lanes) to what these cuts add at each probe.

    A probe is a lane of `probes` (1 + d, 2, lanes): a lift, and a slope s for each axis. It adds the lift and
    s·q to the term λ - |q|² of a point at `origin` + q.
    """
    (table, start, count), width = cuts, POSITION + len(origin)
    low = high = filled(0.0)
    for place in range(start * DOUBLES, (start + count) * DOUBLES):
        tile, lane = place >> 3, place & 7
        a, b = (
            _probed(table, 0, tile, lane, origin, probes),
            _probed(table, width, tile, lane, origin, probes),
        )
        c, price = _probed(table, 2 * width, tile, lane, origin, probes), table[3 * width, tile, lane]
        low, high = low + _under_cut(a[0], b[0], c[0], price), high + _under_cut(a[1], b[1], c[1], price)
    store(gains, 0, 0, low)
    store(gains, 0, 1, high)


@inlined
def _term(table: Floats, row: int, tile: int, origin: Floats, lift: float) -> tuple[Lanes, Lanes, Lanes]:
    """The gain, the weight and the magnitude."""
    w, dual, square = (
        load(table, row + WEIGHT, tile),
        load(table, row + DUAL, tile),
        square_from(table, row, tile, origin),
    )
    return w * larger(dual - square + lift, 0.0), w, w * (dual + square)


@inner
def cut_set(
    cuts: Tiles, origin: Floats, lift: float, sums: Floats, pull: Floats
) -> tuple[float, float, float, float]:
    """The gain and weight of a best set at `origin`, with terms raised by `lift`. `pull` gains its moment.

    Also returns the weight and the magnitude of all the points. `sums` (1, d, lanes) is scratch.
    """
    (table, start, count), width = cuts, POSITION + len(origin)
    gain = weight = listed = size = filled(0.0)
    for t in range(len(origin)):
        store(sums, 0, t, gain)
    for tile in range(start, start + count):
        a, b = _term(table, 0, tile, origin, lift), _term(table, width, tile, origin, lift)
        c, price = _term(table, 2 * width, tile, origin, lift), load(table, 3 * width, tile)
        gain = gain + _under_cut(a[0], b[0], c[0], price)
        listed, size = listed + a[1] + b[1] + c[1], size + a[2] + b[2] + c[2]
        # Of equal points the first is the best.
        pays, third = lesser_two(a[0], b[0], c[0]) - price, c[0] - larger(a[0], b[0])
        unpaid_c = where_positive(third, c[1])
        unpaid_b = where_positive(b[0] - a[0], b[1] - where_positive(third, b[1]))
        unpaid_a = a[1] - where_positive(larger(b[0], c[0]) - a[0], a[1])
        x = where_positive(a[0], larger(where_positive(pays, a[1]), unpaid_a))
        y = where_positive(b[0], larger(where_positive(pays, b[1]), unpaid_b))
        z = where_positive(c[0], larger(where_positive(pays, c[1]), unpaid_c))
        weight = weight + x + y + z
        for t in range(len(origin)):
            moment = times_plus(x, load(table, POSITION + t, tile) - origin[t], load(sums, 0, t))
            moment = times_plus(y, load(table, width + POSITION + t, tile) - origin[t], moment)
            store(sums, 0, t, times_plus(z, load(table, 2 * width + POSITION + t, tile) - origin[t], moment))
    for t in range(len(origin)):
        pull[t] += lanes_total(load(sums, 0, t))
    return lanes_total(gain), lanes_total(weight), lanes_total(listed), lanes_total(size)
