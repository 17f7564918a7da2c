"""Two ways to bound what each open point can add to a set: over a box of centres, or from pairs of points."""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.sets.rules import LIFT, MASS, SIZE, TERM, Items, Partial, bonus_of
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inner

# Rows of the places: a centre, a step from it, and what a distance from it may be cut by.
CENTRE, STEP, SPARE = range(3)
_RATIO_STEPS = 3


class Stack(NamedTuple):
    """The nodes that wait, each with its box and its parent's bound. `squares` is empty if boxes serve."""

    nodes: Ints
    boxes: Floats
    bounds: Floats
    places: Floats
    squares: Floats
    products: Floats


@inner
def own_gain(items: Items, part: Partial, size: int, places: Floats) -> tuple[float, float, float]:
    """The held points' gain before prices, its magnitude, and their weight.

    Their centroid is `places[CENTRE] + places[STEP]`. The first is a heavy point, so no digits are lost.
    """
    d, heaviest, weight, gain, mass = places.shape[1], part.held[0], 0.0, 0.0, 0.0
    for q in range(size):
        i = part.held[q]
        heaviest = i if items.weights[i] > items.weights[heaviest] else heaviest
        weight, gain, mass = weight + items.weights[i], gain + items.worths[i], mass + abs(items.worths[i])
    for t in range(d):
        origin, moment = items.anchors[heaviest, t], 0.0
        for q in range(size):
            i = part.held[q]
            moment += items.weights[i] * (items.anchors[i, t] - origin + items.residuals[i, t])
        mean = moment / weight if weight > 0 else 0.0
        for q in range(size):
            i = part.held[q]
            square = (items.anchors[i, t] - origin + items.residuals[i, t] - mean) ** 2
            gain -= items.weights[i] * square
            mass += items.weights[i] * (square + items.residuals[i, t] ** 2)
        places[CENTRE, t], places[STEP, t] = origin, mean
    return gain, mass, weight


@inner
def over_box(
    items: Items, part: Partial, size: int, count: int, box: Floats, walls: Floats, places: Floats
) -> tuple[float, float, float]:
    """Fill in the terms. Returns the sum of the held ones, its magnitude, and its lift.

    A set whose best centre y lies in the box gains W |y - v|² more there than at the box's middle v. A wall
    may keep y from the centroid, so v goes onto it. Between two walls, each point has its own nearest place.
    """
    d, table, lift, gain, mass, weight = places.shape[1], part.table, 0.0, 0.0, 0.0, 0.0
    for t in range(d):
        lower, upper = box[0, t], box[1, t]
        below, above = lower <= walls[0, t], upper >= walls[1, t]
        probe = places[CENTRE, t] = 0.5 * (lower + upper) if below == above else lower if below else upper
        reach = max(upper - probe, probe - lower) * (1 + 1e-15)
        places[SPARE, t] = reach if below and above else 0.0
        lift += 0.0 if below and above else reach * reach
    for q in range(size + count):
        i = part.held[q] if q < size else part.open[q - size]
        w, square, whole = items.weights[i], 0.0, 0.0
        for t in range(d):
            way = abs(items.anchors[i, t] - places[CENTRE, t] + items.residuals[i, t])
            square, whole = square + max(way - places[SPARE, t], 0.0) ** 2, whole + way * way
        table[TERM, i], table[LIFT, i] = items.worths[i] - w * (square - lift), w * (lift + whole - square)
        table[MASS, i] = abs(items.worths[i]) + w * (whole + lift)
        if q < size:
            gain, mass, weight = gain + table[TERM, i], mass + table[MASS, i], weight + table[LIFT, i]
    return gain, mass, weight


@inner
def gaining(items: Items, part: Partial, size: int, count: int, box: Floats, blur: float) -> int:
    """Close the points that gain nowhere in the box. Returns how many stay open."""
    for q in range(count - 1, -1, -1):
        i, square = part.open[q], 0.0
        for t in range(box.shape[1]):
            below = box[0, t] - items.anchors[i, t] - items.residuals[i, t]
            square += max(below, items.anchors[i, t] - box[1, t] + items.residuals[i, t], 0.0) ** 2
        bonus = bonus_of(items, items.zones[i] & ~part.reached[size]) * (1 + blur)
        if items.worths[i] + bonus <= items.weights[i] * square * (1 - blur):
            count -= 1
            part.open[q], part.open[count] = part.open[count], i
    return count


@inner
def from_pairs(
    items: Items, part: Partial, ranges: Floats, size: int, count: int, stack: Stack, blur: float
) -> tuple[float, float]:
    """Fill in terms that need no centre. Returns the held points' gain, and its magnitude.

    With q the way from their centroid, more points add Σ (worth - w |q|²) + |Σ w q|² / (total weight).
    The last is Σ w_i r_i, where r_i is a weighted mean of q_i · q_j. Each r_i is maximised on its own.
    """
    places, squares, products = stack.places, stack.squares, stack.products
    gain = mass = weight = 0.0
    for t in range(places.shape[1]):
        places[CENTRE, t], places[STEP, t] = items.anchors[part.open[0], t], 0.0
    if size:
        gain, mass, weight = own_gain(items, part, size, places)
    lengths, weights, ratios = part.scratch[2], part.scratch[3], part.scratch[4]
    sums, totals, bounds, lightest = part.scratch[5], part.scratch[6], part.scratch[7], np.inf
    for q in range(count):
        i, square = part.open[q], 0.0
        for t in range(places.shape[1]):
            square += (items.anchors[i, t] - places[CENTRE, t] + items.residuals[i, t] - places[STEP, t]) ** 2
        lengths[q], weights[q], bounds[q] = square, items.weights[i], np.inf
        lightest = min(lightest, items.weights[i] / items.amounts[SIZE, i])
    least = weight + max(ranges[SIZE, 0] - part.tallies[size, SIZE], 0.0) * lightest
    for q in range(count):
        row = squares[part.open[q]]
        for p in range(count):
            products[q, p] = 0.5 * ((lengths[q] + lengths[p]) * (1 + blur) - row[part.open[p]])
        products[q, q] = -1.0
        ratios[q] = lengths[q] * weights[q] / max(least, weight + weights[q], 1e-300)
    for _ in range(_RATIO_STEPS):
        for p in range(count):
            sums[p] = weights[p] * (lengths[p] - ratios[p]) - weight * ratios[p]
            totals[p] = weight + weights[p]
        for q in range(count):
            w, row = weights[q], products[q]
            for p in range(count):
                above = row[p] - ratios[p]
                sums[p] += w * max(above, 0.0)
                totals[p] += w if above > 0 else 0.0
        for p in range(count):
            floor = max(least, weight + weights[p], 1e-300)
            bounds[p] = min(bounds[p], ratios[p] + max(sums[p], 0.0) / floor)
            ratios[p] = max(ratios[p] + sums[p] / max(totals[p], floor), 0.0)
    for q in range(count):
        i, shared = part.open[q], weights[q] * bounds[q] if weights[q] > 0 else 0.0
        part.table[TERM, i], part.table[LIFT, i] = items.worths[i] - weights[q] * lengths[q] + shared, shared
        part.table[MASS, i] = abs(items.worths[i]) + weights[q] * lengths[q] + shared
    return gain, mass
