"""Fixed centres and outliers: what they cost in a clustering, and what they leave of a leaf's duals."""

import math
from typing import NamedTuple

import numpy as np

from mssc_dist.model.limits import Limits
from mssc_dist.model.outlets import Outlets
from mssc_dist.model.witness import Tolls
from mssc_dist.proof.flaws import require
from mssc_dist.proof.items import Merged
from mssc_dist.proof.limits.knapsack import best_set
from mssc_dist.support.arrays import Bools, Floats, Ints


class Terms(NamedTuple):
    """Outlets in working units. `price` is R², and `rooms` is from `fixed_ranges`, or None without limits."""

    fixed: Floats
    outliers: int
    price: float
    rooms: Floats | None


class Rows(NamedTuple):
    places: Floats
    weights: Floats
    items: Ints


def check_stated(held: Outlets | None, given: Outlets | None) -> None:
    nothing = Outlets(np.empty(0))
    ours, theirs = held or nothing, given or nothing
    require(len(theirs.fixed) or not len(ours.fixed), "it has fixed centres, and none are stated")
    require(ours.fixed.tolist() == theirs.fixed.tolist(), "it is for other fixed centres")
    require(theirs.leave_out or not ours.leave_out, "it lets rows stay out, and no outliers are stated")
    require(ours.outliers == theirs.outliers, f"it is for {ours.outliers} outliers, not {theirs.outliers}")
    require(ours.distance == theirs.distance, "it is for another outlier distance")


def cost(terms: Terms, rows: Floats, weights: Floats, labels: Ints) -> tuple[float, bool]:
    """What the rows at fixed centres and those left out pay, and whether that is nothing in exact terms."""
    seated, out = (labels >= 0) & (labels < len(terms.fixed)) & (weights > 0), np.sort(weights[labels < 0])
    ways, paying = rows[seated] - terms.fixed[labels[seated]], out[: max(0, len(out) - terms.outliers)]
    require(terms.price < math.inf or not len(paying), f"its labels leave out {len(out)} rows")
    payment = terms.price * float(paying.sum()) if len(paying) else 0.0
    nothing = not ways.any() and (terms.price == 0 or not paying.any())
    return float(weights[seated] @ (ways**2).sum(axis=1)) + payment, nothing


def most_cost(terms: Terms, rows: Floats, weights: Floats) -> float:
    """At least what the outlets cost in any clustering."""
    farthest = np.zeros(len(rows)) + (terms.price if terms.price < math.inf else 0.0)
    for centre in terms.fixed:
        farthest = np.maximum(farthest, ((rows - centre) ** 2).sum(axis=1))
    return float(weights @ farthest)


def capped(
    terms: Terms,
    rows: Rows,
    merged: Merged,
    worths: Floats,
    k: int,
    limits: Limits | None,
    conflicts: Ints,
    seats: Ints,
    tolls: Tolls,
    error: float,
    stop: Bools,
) -> Floats:
    """Terms whose sum, less the free clusters' gains, is at most the cost of any clustering at the leaf.

    `limits`, `conflicts`, `tolls` and `seats`, which are rows of (item, outlet, taken), speak of items.
    An infinite term shows that an item has nowhere to go.
    """
    count, out = len(worths), len(terms.fixed)
    offsets = (rows.places - merged.anchors[rows.items]) - merged.residuals[rows.items]
    scatters = np.bincount(rows.items, rows.weights * (offsets**2).sum(axis=1))
    least = worths + scatters - error * (np.abs(worths) + scatters)
    takings = _takings(tolls, out) if limits and terms.rooms is not None else {}
    # Where fixed centres count as clusters, an item has a worth at them too.
    homeless = (seats[:, 2] == 1) & ((seats[:, 1] == out) | (not takings))
    least[seats[homeless, 0] if k or takings else slice(None)] = math.inf
    amounts = np.array([limits.counts, limits.loads], float) if limits else np.zeros((2, count))
    rivals, repaid = set(map(tuple, np.sort(conflicts, axis=1).tolist())), []
    for outlet in range(out + 1):
        if stop[0]:
            return np.zeros(1)
        if outlet in takings:
            continue
        mine = (tolls.names[:, 0] == outlet) & (tolls.values > 0)
        added, taken_off, free_row = np.zeros(count), np.zeros(count), 0.0
        for (_, first, second), toll in zip(
            tolls.names[mine].tolist(), tolls.values[mine].tolist(), strict=True
        ):
            if outlet == out:
                free_row += toll * (first < 0 and second == 1)
            elif (min(first, second), max(first, second)) in rivals:
                added[[first, second]] += toll
                repaid.append(toll)
            elif first < 0 and 0 <= second < 4 and terms.rooms is not None:
                measure, is_most = divmod(second, 2)
                if (room := terms.rooms[outlet, measure, is_most]) < math.inf:
                    (added if is_most else taken_off)[:] += toll * amounts[measure]
                    repaid.append(toll * room * (1 if is_most else -1))
        if outlet < out:
            by_row = rows.weights * ((rows.places - terms.fixed[outlet]) ** 2).sum(axis=1)
        else:
            by_row = (
                rows.weights * terms.price if terms.price < math.inf else np.full(len(rows.items), math.inf)
            )
            by_row = np.minimum(by_row, free_row if terms.outliers else math.inf)
            repaid.append(free_row * terms.outliers)
        paid = (np.bincount(rows.items, by_row) + added) * (1 - error) - taken_off * (1 + error)
        paid[_kept_from(outlet, seats)] = math.inf
        least = np.minimum(least, paid)
    for outlet, claimed in takings.items() if least.max() < math.inf else ():
        assert limits is not None and terms.rooms is not None
        fares = np.bincount(rows.items, rows.weights * ((rows.places - terms.fixed[outlet]) ** 2).sum(axis=1))
        gains = least - fares + error * (np.abs(least) + fares)
        room, absent = terms.rooms[outlet], _kept_from(outlet, seats)
        repaid.append(best_set(gains, limits, room, conflicts, absent, claimed, stop))
    return np.concatenate([least, np.negative(repaid)])


def _takings(tolls: Tolls, out: int) -> dict[int, float]:
    """What the leaf claims that a set gains at most, at the fixed centres for which it does."""
    return {
        outlet: value if limit == 4 else -value
        for (outlet, first, limit), value in zip(tolls.names.tolist(), tolls.values.tolist(), strict=True)
        if 0 <= outlet < out and first < 0 and limit in (4, 5)
    }


def _kept_from(outlet: int, seats: Ints) -> Ints:
    return seats[(seats[:, 1] == outlet) != (seats[:, 2] == 1), 0]
