"""Outlets: what an item pays at a fixed centre, or for staying out."""

import math
from dataclasses import replace

import numpy as np

from mssc_dist.model.witness import Tolls
from mssc_dist.proof.core.arithmetic import LARGEST, Arithmetic
from mssc_dist.proof.core.gain import Gain, Limited
from mssc_dist.proof.core.items import Merged, Number, Numbers, squares, sums
from mssc_dist.proof.core.problem import Root
from mssc_dist.support.arrays import Ints

# The last number in the name of a toll that is on no conflict. 0 to 3 are the least and most rows and load.
_MOST_ROWS, _TAKINGS, _MINUS_TAKINGS = 1, 4, 5


def outlet_terms(root: Root, gain: Gain, seats: Ints, tolls: Tolls, arithmetic: Arithmetic) -> Numbers | None:
    """Each item's term in the base, and then what tolls and takings repay. None if an item has no place."""
    out, error, scatters = len(root.problem.fixed), gain.error, gain.merged.scatters
    takings = {
        outlet: value if name == _TAKINGS else -value
        for (outlet, first, name), value in zip(tolls.names.tolist(), tolls.values.tolist(), strict=True)
        if root.rooms and 0 <= outlet < out and first < 0 and name in (_TAKINGS, _MINUS_TAKINGS)
    }
    least = gain.worths + scatters - error * (np.abs(gain.worths) + scatters)
    # Infinity marks what the seats forbid. Where fixed centres count as clusters, a worth holds at them too.
    seated = (seats[:, 2] == 1) & ((seats[:, 1] == out) | (not takings))
    least[seats[seated, 0] if gain.k or takings else slice(None)] = math.inf
    repaid: list[Number] = []
    for outlet in sorted(set(range(out + root.problem.leaves_out)) - takings.keys()):
        arithmetic.tick()
        paid, owed = staying_out(root, gain, tolls) if outlet == out else at_centre(root, gain, tolls, outlet)
        paid[kept_from(outlet, seats)] = math.inf
        least, repaid = np.minimum(least, paid), repaid + owed
    if least.max() == math.inf:
        return None
    for outlet, claimed in takings.items():
        costs = costs_at(root, gain, outlet)
        gains = least - costs + error * (np.abs(least) + costs)
        taken = best_takings(root, gain, gains, outlet, kept_from(outlet, seats), claimed, arithmetic)
        if not taken < LARGEST:
            return np.array([math.inf])
        repaid.append(taken)
    return np.concatenate([least, -np.array(repaid, least.dtype)])


def kept_from(outlet: int, seats: Ints) -> Ints:
    return seats[(seats[:, 1] == outlet) != (seats[:, 2] == 1), 0]


def costs_at(root: Root, gain: Gain, outlet: int) -> Numbers:
    by_row = root.problem.weights * squares(root.problem.rows - root.problem.fixed[outlet])
    return sums(gain.owners[root.points], by_row, len(gain.duals))


def at_centre(root: Root, gain: Gain, tolls: Tolls, outlet: int) -> tuple[Numbers, list[Number]]:
    """What each item pays at a fixed centre, and each toll times the right side of its rule."""
    paid, taken_off, owed = costs_at(root, gain, outlet), np.zeros_like(gain.duals), []
    mine = tolls.names[:, 0] == outlet
    for (_, first, second), toll in zip(tolls.names[mine].tolist(), tolls.values[mine].tolist(), strict=True):
        if first >= 0 and (pair := tuple(gain.owners[[first, second]].tolist())) in gain.rivals:
            # At most one of the two is at this centre.
            paid[list(pair)] += toll
            owed.append(toll)
        elif first < 0 and 0 <= second < _TAKINGS and root.rooms and gain.limited:
            measure, is_most = divmod(second, 2)
            (paid if is_most else taken_off)[:] += toll * gain.limited.amounts[:, measure]
            owed.append(toll * root.rooms.ends[outlet, measure, is_most] * (1 if is_most else -1))
    return paid * (1 - gain.error) - taken_off * (1 + gain.error), owed


def staying_out(root: Root, gain: Gain, tolls: Tolls) -> tuple[Numbers, list[Number]]:
    """The same for staying out, where a row pays the toll on an outlier or else its price."""
    problem, (outlets, firsts, names) = root.problem, tolls.names.T
    toll = tolls.values[(outlets == len(problem.fixed)) & (firsts < 0) & (names == _MOST_ROWS)].sum()
    by_row = np.full_like(problem.weights, toll if problem.outliers else math.inf)
    if problem.price is not None:
        by_row = np.minimum(by_row, problem.weights * problem.price)
    paid = sums(gain.owners[root.points], by_row, len(gain.duals))
    return paid * (1 - gain.error), [toll * problem.outliers]


def best_takings(
    root: Root, gain: Gain, gains: Numbers, outlet: int, absent: Ints, claimed: Number, arithmetic: Arithmetic
) -> Number:
    """At least the sum of `gains` over any set that a fixed centre can hold, and `claimed` if that is so."""
    assert root.rooms and gain.limited
    if not np.abs(gains).sum() < LARGEST:
        return math.inf
    room, amounts = root.rooms.room(outlet), gain.limited.amounts.copy()
    # An absent item is made too large for the room. With all items in one place, a term is its λ.
    amounts[absent, 0] = max(room[0, 1], 0) + 1
    place, weights = arithmetic.numbers(np.zeros((len(gains), 1))), arithmetic.numbers(np.ones(len(gains)))
    gathered = replace(
        gain, merged=Merged.single(place, weights), duals=gains, hull=(place[0], place[0]), regions=[]
    )
    return arithmetic.by_sets(gathered, Limited(amounts, [(room, 0)]), claimed)
