"""What a box's open items gain under an offset θ, and the choice of θ. Any θ in the box's range is valid."""

import math
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.quick.items import Items, reprice
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# The rows of the items' terms: the least and the greatest in a box; the lifted one at its centre; and what
# cliques charge.
LOW, CENTRAL, HIGH, CHARGE = range(4)
_STEPS = 60


class Open(NamedTuple):
    """The open items: `plain` ones, and those of the `cuts`, which are rows of `triples` with `prices`.

    Together they are to hold from `least` to `most` of the `amounts`.
    """

    plain: Ints
    cuts: Ints
    triples: Ints
    prices: Floats
    amounts: Floats
    least: float
    most: float


@inlined
def best_part(first: float, second: float, third: float, price: float) -> tuple[float, int]:
    """The most that a set gains from a cut's three items, and those that it takes, as bits."""
    together = max(first, 0.0) + max(second, 0.0) + max(third, 0.0) - price
    alone = max(first, second, third, 0.0)
    if together > alone:
        return together, (first > 0) + 2 * (second > 0) + 4 * (third > 0)
    return alone, 0 if alone == 0 else 1 if first == alone else 2 if second == alone else 4


@inner
def gain_at(items: Open, terms: Floats, theta: float) -> tuple[float, float]:
    """What these `terms` gain once they have paid θ, and the amount that they take."""
    amounts, gain, held = items.amounts, 0.0, 0.0
    for item in items.plain:
        left = terms[item] - theta * amounts[item]
        gain, held = gain + max(left, 0.0), held + amounts[item] * (left > 0)
    for cut in items.cuts:
        a, b, c = items.triples[cut, 0], items.triples[cut, 1], items.triples[cut, 2]
        lefts = terms[a] - theta * amounts[a], terms[b] - theta * amounts[b], terms[c] - theta * amounts[c]
        part, bits = best_part(*lefts, items.prices[cut])
        gain += part
        held += amounts[a] * (bits & 1) + amounts[b] * (bits >> 1 & 1) + amounts[c] * (bits >> 2)
    return gain, held


@inner
def lowest_gain(
    items: Open, terms: Floats, low: float, theta: float, high: float, enough: float, precision: float
) -> tuple[float, float, float]:
    """Cutting planes on θ from `low` to `high`, until the gain is `enough` or near its least.

    Returns θ, the gain with what the limit repays, and how much lower that could be.
    """
    at_low = at_high = -math.inf
    falls = rises = 0.0
    chosen, best, doubt = theta, math.inf, math.inf
    for _ in range(_STEPS):
        gain, held = gain_at(items, terms, theta)
        limit = items.most if theta > 0 or (theta == 0 and held > items.most) else items.least
        limit = max(limit, held) if theta == 0 and held <= items.most else limit
        gain += theta * limit
        chosen, best = (theta, gain) if gain < best else (chosen, best)
        if limit <= held:
            low, at_low, falls = theta, gain, held - limit
        if limit >= held:
            high, at_high, rises = theta, gain, limit - held
        if rises > 0 and falls > 0:
            way = min(max((at_low - at_high + rises * (high - low)) / (rises + falls), 0.0), high - low)
        else:
            way = high - low if falls > 0 else 0.0
        doubt = best - max(at_low - falls * way, at_high - rises * (high - low - way))
        if best <= enough or not doubt > precision:
            break
        theta = 0.0 if low < 0 < high else min(low + way, high)
    return chosen, best, max(doubt, 0.0)


@inner
def range_end(items: Open, terms: Floats, theta: float, end: float) -> float:
    """Move an `end` of the range towards θ, for as long as even these `terms` want no θ beyond it."""
    sign = 1.0 if end > theta else -1.0
    for step in range(_STEPS):
        trial = 0.0 if step == 0 and theta * sign <= 0 < end * sign else theta + (end - theta) * 0.6
        if not (end - trial) * sign > 0:
            break
        limit = items.most if trial > 0 or (trial == 0 and sign > 0) else items.least
        if (gain_at(items, terms, trial)[1] - limit) * sign <= 0:
            end = trial
        elif trial != 0:
            break
    return end


@kernel
def charge(items: Items, amounts: Floats, among: Ints, terms: Floats, theta: float) -> float:
    """Each clique pays a price >= 0 once, and charges it to its members. Returns the sum of the prices."""
    starts, surplus = items.member_starts, np.full(len(amounts), -math.inf)
    prices = np.zeros(len(starts) - 1)
    for item in among:
        surplus[item], terms[CHARGE, item] = terms[CENTRAL, item] - theta * amounts[item], 0.0
    for _ in range(4):
        for clique in range(len(prices)):
            reprice(items, clique, prices, surplus)
    paid = 0.0
    for clique in range(len(prices)):
        paid += prices[clique]
        for item in items.members[starts[clique] : starts[clique + 1]]:
            terms[CHARGE, item] += prices[clique]
    return paid
