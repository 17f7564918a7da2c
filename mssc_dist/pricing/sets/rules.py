"""The rules that a set obeys, and their prices. No fastmath: bounds come from here.

A set has two measures, its size and its load, each between an L and a U. So for any offset θ it may pay θ for
each unit that it takes, and be given θ U if θ > 0, or else θ L. A bundle is some points and a price, which
a set pays for each pair of them that it takes; a cannot-link's price is infinite. So for any charge up to the
price, the set may pay it for each of two points, and be refunded once. Likewise a set that would earn
a zone's bonus may be given a part of it for each point in the zone, and the rest in any case.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner

# Rows of the table: the most that each open point adds; how much of that is only for not knowing the centre;
# what its bundles charge it; that and the offsets together; the magnitude of all this; and what is at stake.
TERM, LIFT, CHARGE, TOLL, MASS, STAKE = range(6)
# Columns of the tallies: the two measures, the prices that are due, and the bonuses.
SIZE, LOAD, PAID, EARNED = range(4)
_BISECTIONS = 6


class Items(NamedTuple):
    """The points. A term is `worths[i] - weights[i] |p_i - y|²`, and `amounts` (2, n) are the measures.

    Point i is in the bundles `listed[starts[i] : starts[i + 1]]`. A bundle's row ends with n.
    The bits of `zones[i]` name its zones, each of which has its entry of `bonuses`.
    """

    anchors: Floats
    residuals: Floats
    weights: Floats
    worths: Floats
    amounts: Floats
    bundles: Ints
    prices: Floats
    starts: Ints
    listed: Ints
    zones: Ints
    bonuses: Floats


class Partial(NamedTuple):
    """A set in the making. It has the first of `held`, and may still take the first of `open`.

    `tallies[s]` and the zones `reached[s]` are for the first s held points. `taken` counts the held points in
    each bundle, and then has a mark for each.
    """

    held: Ints
    open: Ints
    is_open: Bools
    taken: Ints
    reached: Ints
    tallies: Floats
    table: Floats
    scratch: Floats


@inlined
def bonus_of(items: Items, zones: int) -> float:
    total, zone = 0.0, 0
    while zones:
        total, zones, zone = total + items.bonuses[zone] * (zones & 1), zones >> 1, zone + 1
    return total


@inlined
def take(items: Items, part: Partial, size: int, i: int) -> None:
    """Make i the next after `size` held points."""
    part.held[size], paid = i, part.tallies[size, PAID]
    for place in range(items.starts[i], items.starts[i + 1]):
        bundle = items.listed[place]
        part.taken[bundle] += 1
        if part.taken[bundle] % 2 == 0:
            paid += items.prices[bundle]
    part.tallies[size + 1, PAID], part.reached[size + 1] = paid, part.reached[size] | items.zones[i]
    part.tallies[size + 1, EARNED] = part.tallies[size, EARNED] + bonus_of(
        items, items.zones[i] & ~part.reached[size]
    )
    for m in range(2):
        part.tallies[size + 1, m] = part.tallies[size, m] + items.amounts[m, i]


@inlined
def release(items: Items, part: Partial, size: int, kept: int) -> None:
    for q in range(kept, size):
        i = part.held[q]
        for place in range(items.starts[i], items.starts[i + 1]):
            part.taken[items.listed[place]] -= 1


@inlined
def admits(items: Items, part: Partial, ranges: Floats, size: int, i: int) -> bool:
    """Whether the held points leave room for i, and none is its rival."""
    for m in range(2):
        if part.tallies[size, m] + items.amounts[m, i] > ranges[m, 1]:
            return False
    for place in range(items.starts[i], items.starts[i + 1]):
        bundle = items.listed[place]
        if items.prices[bundle] < np.inf:
            # Cannot-links are listed first.
            break
        if part.taken[bundle]:
            return False
    return True


@inner
def offset(terms: Floats, amounts: Floats, count: int, least: float, most: float, lowest: bool) -> float:
    """The lowest or the highest of the best θ for the first `count` terms. Both arrays are spoilt."""
    held, size = 0.0, 0
    for q in range(count):
        if amounts[q] > 0:
            held += amounts[q] * (terms[q] > 0)
            terms[size], amounts[size] = terms[q], amounts[q]
            size += 1
    if held > most or (held == most and not lowest):
        wanted, positive = most, True
    elif held < least or (held == least and lowest):
        wanted, positive = least, False
    else:
        return 0.0
    if wanted < 0 or (wanted == 0 and not lowest):
        return np.inf if positive else 0.0
    for q in range(size):
        terms[q] /= amounts[q]
    # Quickselect for the ratio at which the amounts, from the largest ratio down, reach what is wanted.
    left, right = 0, size
    while left < right:
        pivot, above, below, weight, equal = terms[(left + right) // 2], left, right, 0.0, 0.0
        q = left
        while q < below:
            ratio, amount = terms[q], amounts[q]
            if ratio < pivot:
                below -= 1
                terms[q], amounts[q] = terms[below], amounts[below]
                terms[below], amounts[below] = ratio, amount
                continue
            if ratio > pivot:
                terms[q], amounts[q] = terms[above], amounts[above]
                terms[above], amounts[above] = ratio, amount
                above, weight = above + 1, weight + amount
            else:
                equal += amount
            q += 1
        if weight > wanted or (weight == wanted and not lowest):
            right = above
        elif weight + equal > wanted or (weight + equal == wanted and not lowest):
            return max(pivot, 0.0) if positive else min(pivot, 0.0)
        else:
            left, wanted = below, wanted - weight - equal
    return 0.0 if positive else -np.inf


@inlined
def _charge_begun(items: Items, part: Partial, size: int) -> None:
    """A bundle with a held point to spare shares its price out among its open ones."""
    n = len(items.weights)
    for q in range(size):
        i = part.held[q]
        for place in range(items.starts[i], items.starts[i + 1]):
            bundle = items.listed[place]
            if items.bundles[bundle, 3] < n:
                for j in items.bundles[bundle, : items.bundles.shape[1] * (part.taken[bundle] % 2)]:
                    if part.is_open[j]:
                        part.table[CHARGE, j] += 0.5 * items.prices[bundle] / part.taken[bundle]
            elif part.taken[bundle] == 1 and items.prices[bundle] < np.inf:
                a, b, c = items.bundles[bundle, 0], items.bundles[bundle, 1], items.bundles[bundle, 2]
                a, b = c if a == i else a, c if b == i else b
                first, second, price = part.is_open[a], part.is_open[b], items.prices[bundle]
                if first and second:
                    # The one that is the likelier to be taken bears more.
                    lead = part.table[TERM, a] - part.table[CHARGE, a]
                    lead -= part.table[TERM, b] - part.table[CHARGE, b]
                    share = min(max(0.5 * (price + lead), 0.0), price)
                    part.table[CHARGE, a] += share
                    part.table[CHARGE, b] += price - share
                elif first or second:
                    part.table[CHARGE, a if first else b] += price


@inlined
def _charge_untouched(items: Items, part: Partial, count: int) -> float:
    """Any other bundle charges its two best points, if both would be taken. Returns the refund."""
    table, refund = part.table, 0.0
    for q in range(count):
        i = part.open[q]
        for place in range(items.starts[i], items.starts[i + 1]):
            own, bundle = table[TERM, i] - table[TOLL, i], items.listed[place]
            if own <= 0:
                break
            if part.taken[bundle] or part.taken[bundle + len(items.prices)]:
                continue
            partner, other = -1, 0.0
            for slot in range(items.bundles.shape[1]):
                j = items.bundles[bundle, slot]
                if j == len(items.weights):
                    break
                if j != i and part.is_open[j] and table[TERM, j] - table[TOLL, j] > other:
                    partner, other = j, table[TERM, j] - table[TOLL, j]
            if partner >= 0:
                charge = min(items.prices[bundle], own, other)
                for j in (i, partner):
                    table[CHARGE, j] += charge
                    table[TOLL, j] += charge
                refund, part.taken[bundle + len(items.prices)] = refund + charge, 1
    for q in range(count if refund > 0 else 0):
        for place in range(items.starts[part.open[q]], items.starts[part.open[q] + 1]):
            part.taken[items.listed[place] + len(items.prices)] = 0
    return refund


@inner
def _offset_of(
    items: Items, part: Partial, ranges: Floats, size: int, count: int, m: int, other: float
) -> float:
    """The offset of measure m that suits the terms, the charges and the other offset."""
    for q in range(count):
        i = part.open[q]
        part.scratch[0, q] = part.table[TERM, i] - part.table[CHARGE, i] - other * items.amounts[1 - m, i]
        part.scratch[1, q] = items.amounts[m, i]
    least, most = ranges[m, 0] - part.tallies[size, m], ranges[m, 1] - part.tallies[size, m]
    theta = offset(part.scratch[0], part.scratch[1], count, least, most, False)
    return theta if abs(theta) < 1e200 else 0.0


@inner
def _both_offsets(
    items: Items, part: Partial, ranges: Floats, size: int, count: int, by_size: float, by_load: float
) -> tuple[float, float]:
    """Size and load rise together, so offsets set in turn hardly move. This bisects on the load's."""
    table, loads, low, high = part.table, items.amounts[LOAD], -np.inf, np.inf
    least, most = ranges[LOAD, 0] - part.tallies[size, LOAD], ranges[LOAD, 1] - part.tallies[size, LOAD]
    best, best_pair, step = np.inf, (by_size, by_load), 0.0
    for turn in range(_BISECTIONS):
        value = held = spread = total = 0.0
        for q in range(count):
            i = part.open[q]
            left = table[TERM, i] - table[CHARGE, i] - by_size * items.amounts[SIZE, i] - by_load * loads[i]
            value, held = value + max(left, 0.0), held + loads[i] * (left >= -1e-12 * table[MASS, i])
            spread, total = spread + abs(left), total + loads[i]
        if by_size != 0:
            value += by_size * (ranges[SIZE, int(by_size > 0)] - part.tallies[size, SIZE])
        if by_load != 0:
            value += by_load * (most if by_load > 0 else least)
        if value < best:
            best, best_pair = value, (by_size, by_load)
        if held > most or (by_load < 0 and held > least):
            low = by_load
        elif held < least or by_load > 0:
            high = by_load
        else:
            break
        step = 3 * step if turn else spread / total
        by_load = low + step if high == np.inf else high - step if low == -np.inf else 0.5 * (low + high)
        if not abs(by_load) < 1e200 or (by_load > 0 and most == np.inf) or (by_load < 0 and least <= 0):
            by_load = 0.0
        by_size = _offset_of(items, part, ranges, size, count, SIZE, by_load)
    return best_pair


@inner
def _share_bonuses(items: Items, part: Partial, size: int, count: int) -> tuple[float, float]:
    """A zone that is yet to be reached lifts its points until the best would be taken.

    Returns the rest of the bonuses, and their whole.
    """
    table, within, given, whole = part.table, 0, 0.0, 0.0
    for q in range(count):
        within |= items.zones[part.open[q]]
    within &= ~part.reached[size]
    for zone in range(len(items.bonuses) if within else 0):
        if within >> zone & 1:
            share = items.bonuses[zone]
            for q in range(count):
                i = part.open[q]
                if items.zones[i] >> zone & 1:
                    share = min(share, max(table[TOLL, i] - table[TERM, i], 0.0))
            for q in range(count if share > 0 else 0):
                i = part.open[q]
                if items.zones[i] >> zone & 1:
                    table[TOLL, i] -= share
                    table[MASS, i] += share
                    table[STAKE, i] += share
            given, whole = given + items.bonuses[zone] - share, whole + items.bonuses[zone]
    return given, whole


@inner
def price_rules(items: Items, part: Partial, ranges: Floats, size: int, count: int) -> tuple[float, float]:
    """Set the tolls of the open points. Returns what the set is given for them, and its magnitude."""
    table, bundled = part.table, len(items.prices) > 0
    for q in range(count):
        table[CHARGE, part.open[q]], part.is_open[part.open[q]] = 0.0, True
    if bundled:
        _charge_begun(items, part, size)
    sized, loaded = (
        ranges[SIZE, 0] > 0 or ranges[SIZE, 1] < np.inf,
        ranges[LOAD, 0] > 0 or ranges[LOAD, 1] < np.inf,
    )
    by_size = by_load = refund = 0.0
    for turn in range(2):
        if loaded:
            by_load = _offset_of(items, part, ranges, size, count, LOAD, by_size)
        if sized:
            by_size = _offset_of(items, part, ranges, size, count, SIZE, by_load)
        if turn == 0 and loaded and by_size != 0:
            by_size, by_load = _both_offsets(items, part, ranges, size, count, by_size, by_load)
        for q in range(count):
            i = part.open[q]
            offsets = by_size * items.amounts[SIZE, i] + by_load * items.amounts[LOAD, i]
            table[TOLL, i] = table[CHARGE, i] + offsets
        if turn == 0 and bundled:
            refund = _charge_untouched(items, part, count)
        if refund == 0:
            break
    for q in range(count):
        i = part.open[q]
        charged = abs(by_size) * items.amounts[SIZE, i] + abs(by_load) * items.amounts[LOAD, i]
        table[MASS, i] += table[CHARGE, i] + charged
        table[STAKE, i], part.is_open[i] = table[CHARGE, i] + charged, False
    given, mass = _share_bonuses(items, part, size, count) if len(items.bonuses) else (0.0, 0.0)
    given += refund + part.tallies[size, EARNED] - part.tallies[size, PAID]
    mass += refund + part.tallies[size, EARNED] + part.tallies[size, PAID]
    for m in range(2):
        theta = by_load if m else by_size
        if theta != 0:
            limit = ranges[m, 1] if theta > 0 else ranges[m, 0]
            given += theta * (limit - part.tallies[size, m])
            mass += abs(theta) * (limit + part.tallies[size, m])
    return given, mass
