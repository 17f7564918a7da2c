"""A bound on the gain of one cluster by a search on cylinders of centres. See docs/certificates.md.

The items lie on their principal axes. A cylinder is a box on the first of those, times a ball on the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.quick.items import ROUNDOFF, Items, reprice
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

_SWEEPS = 6

# A cylinder is one table of these rows. At y = ORIGIN + z, the items that are settled in S gain
# VALUE + 2 MOMENT·z − WEIGHT |z|². MASS is their Σ W λ, and TRAVEL how far ORIGIN has moved with them.
_CENTRE, _LOWER, _UPPER, _ORIGIN, _MOMENT, _TOTALS = range(6)
_HEAD, _RADIUS, _SPREAD, _WEIGHT, _VALUE, _MASS, _TRAVEL, _LEVELS = range(8)


class _Quadratic(NamedTuple):
    """With u the step in the box and z in the ball: value + 2 pull·(u, z) − weight |u|² − curve |z|².

    `central` is its true height at the centre, conflicts relaxed. `spreads` only guide the search.
    """

    value: float
    pull: Floats
    weight: float
    curve: float
    margin: float
    central: float
    spreads: Floats


def bound_gain(items: Items, threshold: float, stop: Bools) -> float:
    """`threshold` (>= 0) if no gain exceeds it, or else a larger bound. Infinite once stopped."""
    places = items.anchors
    d = places.shape[1]
    whole = np.zeros((6, max(d, 8)))
    whole[_LOWER, :d], whole[_UPPER, :d] = places.min(axis=0), places.max(axis=0)
    whole[_TOTALS, _RADIUS] = np.sqrt((places**2).sum(axis=1).max()) * (1 + 1e-9)
    whole[_TOTALS, _SPREAD] = np.sqrt(np.average(places[:, 0] ** 2, weights=items.weights))
    return _search(items, whole, threshold, stop)


@kernel(error_model="numpy")
def _search(items: Items, whole: Floats, threshold: float, stop: Bools) -> float:
    wanted, (n, d) = threshold, items.anchors.shape
    charges = np.zeros(n)
    stack = [(whole, np.arange(n), False)]
    while stack:
        if stop[0]:
            return math.inf
        cylinder, among, fresh = stack.pop()
        totals = cylinder[_TOTALS]
        among = _settle(items, cylinder, among)
        paid, contested = _charge(items, cylinder, among, charges)
        # Flat data has no spread, and its ball would be peeled for ever.
        thinnest = max(totals[_SPREAD], 1e-3 * (cylinder[_UPPER, 0] - cylinder[_LOWER, 0]), 1e-100)
        while fresh and totals[_RADIUS] > thinnest:
            inner = 0.8 * totals[_RADIUS]
            if not _peak(cylinder, _relax(items, cylinder, among, charges, paid, inner), inner) <= threshold:
                break
            totals[_RADIUS] = inner
        roof = _relax(items, cylinder, among, charges, paid, 0.0)
        bound = _peak(cylinder, roof, 0.0)
        if math.isnan(bound):
            return math.inf
        if bound <= threshold:
            continue
        close = bound - roof.central <= 4 * roof.margin
        if contested >= 0 and (close or roof.central > threshold):
            stack.append((cylinder.copy(), _without(items, among, contested, False), False))
            stack.append((cylinder, _without(items, among, contested, True), False))
            continue
        if roof.central > threshold:
            # The claim fails. Overshooting spares a slow crawl up to the true maximum.
            threshold = roof.central + (roof.central - wanted) / 16
            if bound <= threshold:
                continue
        before = totals[_RADIUS]
        _shrink(cylinder, roof, bound, threshold)
        if totals[_RADIUS] < 0.85 * before:
            stack.append((cylinder, among, False))
            continue
        head = int(totals[_HEAD])
        axis = _next_axis(cylinder, roof.spreads, d)
        middle = (cylinder[_LOWER, axis] + cylinder[_UPPER, axis]) / 2
        if not close and cylinder[_LOWER, axis] < middle < cylinder[_UPPER, axis]:
            twin = cylinder.copy()
            cylinder[_UPPER, axis] = twin[_LOWER, axis] = middle
            stack.append((cylinder, among, True))
            stack.append((twin, among, True))
        elif not close and totals[_HEAD] > head:
            stack.append((cylinder, among, True))
        else:
            threshold = bound + (bound - wanted) / 16
    return threshold


@kernel(inline="always")
def _extent(items: Items, cylinder: Floats, head: int, item: int) -> tuple[float, float, float, float]:
    """An item's squared distance to the box, its centre and its far side; and to the ball's centre."""
    near = middle = far = across = 0.0
    for axis in range(head):
        offset, half = abs(items.anchors[item, axis] - cylinder[_CENTRE, axis]), _half(cylinder, axis)
        near += max(0.0, offset - half) ** 2
        middle += offset**2
        far += (offset + half) ** 2
    for axis in range(head, items.anchors.shape[1]):
        across += (items.anchors[item, axis] - cylinder[_CENTRE, axis]) ** 2
    return near, middle, far, across


@kernel(inline="always")
def _half(cylinder: Floats, axis: int) -> float:
    centre = cylinder[_CENTRE, axis]
    return max(cylinder[_UPPER, axis] - centre, centre - cylinder[_LOWER, axis]) * (1 + 8 * ROUNDOFF)


@kernel
def _settle(items: Items, cylinder: Floats, among: Ints) -> Ints:
    """Drop the items that gain nowhere in the cylinder, fold those that gain everywhere, return the rest."""
    d, totals = items.anchors.shape[1], cylinder[_TOTALS]
    head, radius, moved = int(totals[_HEAD]), totals[_RADIUS] * (1 + (2 * d + 16) * ROUNDOFF), 0.0
    for axis in range(d):
        if axis < head:
            cylinder[_CENTRE, axis] = (cylinder[_LOWER, axis] + cylinder[_UPPER, axis]) / 2
        step = cylinder[_CENTRE, axis] - cylinder[_ORIGIN, axis]
        totals[_VALUE] += (2 * cylinder[_MOMENT, axis] - totals[_WEIGHT] * step) * step
        cylinder[_MOMENT, axis] -= totals[_WEIGHT] * step
        cylinder[_ORIGIN, axis] = cylinder[_CENTRE, axis]
        moved += step**2
    totals[_TRAVEL] += math.sqrt(moved) if totals[_WEIGHT] > 0 else 0.0
    totals[_LEVELS] += 1
    rest, count = np.empty(len(among), np.int64), 0
    for item in among:
        near, middle, far, across = _extent(items, cylinder, head, item)
        length, dual, weight = math.sqrt(across), items.duals[item], items.weights[item]
        if near + max(0.0, length - radius) ** 2 >= dual:
            continue
        if far + (length + radius) ** 2 > dual or items.clique_starts[item] < items.clique_starts[item + 1]:
            rest[count] = item
            count += 1
            continue
        totals[_WEIGHT] += weight
        totals[_VALUE] += weight * (dual - middle - across)
        totals[_MASS] += weight * dual
        for axis in range(d):
            cylinder[_MOMENT, axis] += weight * (items.anchors[item, axis] - cylinder[_CENTRE, axis])
    return rest[:count]


@kernel(error_model="numpy")
def _relax(
    items: Items, cylinder: Floats, among: Ints, charges: Floats, paid: float, inner: float
) -> _Quadratic:
    """A quadratic above the gain, wherever the cylinder is at least `inner` from the ball's centre."""
    (n, d), totals = items.anchors.shape, cylinder[_TOTALS]
    head, radius = int(totals[_HEAD]), totals[_RADIUS] * (1 + (2 * d + 16) * ROUNDOFF)
    pull, spreads = cylinder[_MOMENT, :d].copy(), np.zeros(d)
    rows, bent = np.empty((len(among), d - head)), 0
    weight, value, central, size, doubt = totals[_WEIGHT], paid, paid, paid, 0.0
    for item in among:
        near, middle, far, across = _extent(items, cylinder, head, item)
        w, length = items.weights[item], math.sqrt(across)
        size += w * (items.duals[item] + far + (length + radius) ** 2) + charges[item]
        dual = items.duals[item] - charges[item] / w
        if near + max(0.0, length - radius, inner - length) ** 2 >= dual:
            continue
        # The term is τ + e, with τ from low to high, and |e| at most reach.
        low, high, reach = (
            dual - across - far - radius**2,
            dual - across - near - inner**2,
            2 * length * radius,
        )
        bend = max(1.8 * radius * totals[_SPREAD], low, -high)
        if 0 < bend < reach:
            share = min(1.0, max(0.0, (high + bend) / (high - low + 2 * bend)))
            lift = max(share * (share * bend - low), (1 - share) * (high + (1 - share) * bend))
            scale = math.sqrt(w / bend)
            for axis in range(head, d):
                rows[bent, axis - head] = scale * (items.anchors[item, axis] - cylinder[_CENTRE, axis])
            bent += 1
        else:
            low, high = low - reach, high + reach
            share = min(1.0, max(0.0, high / (high - low))) if high > low else 1.0
            lift = max(-share * low, (1 - share) * high)
        value += w * (lift + share * (dual - middle - across))
        central += w * max(0.0, dual - middle - across)
        weight += w * share
        unsure = w * (share * (1 - share) + 0.01)
        doubt += unsure
        for axis in range(d):
            offset = items.anchors[item, axis] - cylinder[_CENTRE, axis]
            pull[axis] += w * share * offset
            spreads[axis] += unsure * offset**2
    bulge = _norm_bound(np.dot(rows[:bent].T, rows[:bent])) if bent else 0.0
    width = radius**2
    for axis in range(d):
        width += _half(cylinder, axis) ** 2 if axis < head else 0.0
        spreads[axis] = math.sqrt(spreads[axis] / doubt) if doubt > 0 else 1.0
    size += totals[_MASS] + totals[_WEIGHT] * (totals[_TRAVEL] ** 2 + width) + d * bulge * radius**2
    roundings = n + (d + 8) * totals[_LEVELS] + len(items.members) + 4 * d + 64
    margin = 8 * ROUNDOFF * roundings * size
    value, central = value + totals[_VALUE] + margin, central + totals[_VALUE]
    return _Quadratic(value, pull, weight, weight - bulge, margin, central, spreads)


@kernel(error_model="numpy")
def _norm_bound(matrix: Floats) -> float:
    """The 16th root of the Frobenius norm of a symmetric matrix's 16th power is at least its own norm."""
    bound = 1 + 1e-6
    for halvings in range(5):
        norm = math.sqrt(np.dot(matrix.ravel(), matrix.ravel()))
        if norm == 0:
            return 0.0
        bound *= norm ** (0.5**halvings)
        if halvings < 4:
            matrix = np.dot(matrix / norm, matrix / norm)
    return bound


@kernel(error_model="numpy")
def _peaks(cylinder: Floats, roof: _Quadratic) -> tuple[float, float]:
    """The quadratic's maximum over the box at the ball's centre, and the length of its pull in the ball."""
    value, squares = roof.value, 0.0
    for axis in range(len(roof.pull)):
        if axis >= cylinder[_TOTALS, _HEAD]:
            squares += roof.pull[axis] ** 2
        elif roof.weight > 0:
            step = min(abs(roof.pull[axis]) / roof.weight, _half(cylinder, axis))
            value += (2 * abs(roof.pull[axis]) - roof.weight * step) * step
    return value, math.sqrt(squares)


@kernel(error_model="numpy")
def _peak(cylinder: Floats, roof: _Quadratic, inner: float) -> float:
    (value, pull), radius = _peaks(cylinder, roof), cylinder[_TOTALS, _RADIUS]
    step = max(inner, min(radius, pull / roof.curve)) if roof.curve > 0 else radius
    return value + (2 * pull - roof.curve * step) * step


@kernel(error_model="numpy")
def _shrink(cylinder: Floats, roof: _Quadratic, bound: float, threshold: float) -> None:
    """Cut the cylinder down to one that still holds every point where the quadratic passes the threshold."""
    (value, pull), totals, d = _peaks(cylinder, roof), cylinder[_TOTALS], len(roof.pull)
    head, radius = int(totals[_HEAD]), totals[_RADIUS]
    for axis in range(head if roof.weight > 0 else 0):
        ideal, centre = roof.pull[axis] / roof.weight, cylinder[_CENTRE, axis]
        outside = max(0.0, abs(ideal) - _half(cylinder, axis))
        room = math.sqrt((bound + roof.margin - threshold) / roof.weight + outside**2)
        room += 32 * ROUNDOFF * (abs(centre) + abs(ideal) + room)
        lower, upper = cylinder[_LOWER, axis], cylinder[_UPPER, axis]
        cylinder[_LOWER, axis] = min(max(centre + ideal - room, lower), upper)
        cylinder[_UPPER, axis] = min(max(centre + ideal + room, lower), upper)
    # For any s >= curve, add (s − curve)(radius² − |z|²) >= 0, and complete the square.
    deficit = threshold - value - roof.margin + roof.curve * radius**2
    s = max(roof.curve, 2 * pull**2 / deficit, 1e-3 * roof.weight) if deficit > 0 else 0.0
    square = radius**2 * (1 + 1e-9) - deficit / s + (pull / s) ** 2 if s > 0 else math.inf
    if square < 0.96 * radius**2:
        totals[_RADIUS] = math.sqrt(max(square, 0.0))
        for axis in range(head, d):
            cylinder[_CENTRE, axis] += roof.pull[axis] / s
            totals[_RADIUS] += 2 * ROUNDOFF * abs(cylinder[_CENTRE, axis])
    totals[_SPREAD] = 0.0
    for axis in range(head, d):
        totals[_SPREAD] = max(totals[_SPREAD], roof.spreads[axis])


@kernel
def _next_axis(cylinder: Floats, spreads: Floats, d: int) -> int:
    """The axis to halve. Once the box is narrow beside the ball, it takes over the ball's first axis."""
    totals, chosen, widest = cylinder[_TOTALS], 0, 0.0
    head, radius = int(totals[_HEAD]), totals[_RADIUS]
    for axis in range(head):
        width = cylinder[_UPPER, axis] - cylinder[_LOWER, axis]
        if width * (spreads[axis] + width / 2) > widest:
            chosen, widest = axis, width * (spreads[axis] + width / 2)
    if head == d or widest > 0.3 * radius * totals[_SPREAD]:
        return chosen
    lower, upper, centre = cylinder[_LOWER, head], cylinder[_UPPER, head], cylinder[_CENTRE, head]
    cylinder[_LOWER, head] = min(max(np.nextafter(centre - radius, -math.inf), lower), upper)
    cylinder[_UPPER, head] = min(max(np.nextafter(centre + radius, math.inf), lower), upper)
    totals[_HEAD], totals[_RADIUS] = head + 1, radius if head + 1 < d else 0.0
    return head


@kernel
def _charge(items: Items, cylinder: Floats, among: Ints, charges: Floats) -> tuple[float, int]:
    """Prices >= 0 for the cliques, which suit the centre. Returns their sum, and the item charged most."""
    if len(items.members) == 0:
        return 0.0, -1
    surplus, starts = np.full(len(charges), -math.inf), items.member_starts
    for item in among:
        if items.clique_starts[item] < items.clique_starts[item + 1]:
            surplus[item] = items.weights[item] * (items.duals[item] - _extent(items, cylinder, 0, item)[3])
    prices = np.zeros(len(starts) - 1)
    for _ in range(_SWEEPS):
        for clique in range(len(prices)):
            reprice(items, clique, prices, surplus)
    paid, contested, most = 0.0, -1, 0.0
    for item in items.members:
        charges[item] = 0.0
    for clique in range(len(prices)):
        paid += prices[clique]
        for item in items.members[starts[clique] : starts[clique + 1]]:
            charges[item] += prices[clique]
    for item in items.members:
        doubt = charges[item] / (1 + 30 * abs(surplus[item]) / charges[item]) if charges[item] > 0 else 0.0
        if doubt > most:
            contested, most = item, doubt
    return paid, contested


@kernel
def _without(items: Items, among: Ints, item: int, rivals: bool) -> Ints:
    """A set lacks either the item, or all of its rivals."""
    kept = np.ones(len(items.weights), np.bool_)
    for clique in items.cliques[items.clique_starts[item] : items.clique_starts[item + 1]]:
        for other in items.members[items.member_starts[clique] : items.member_starts[clique + 1]]:
            kept[other] = not rivals
    kept[item] = rivals
    return among[kept[among]]
