"""The cheapest way to send every point to an outlet, under the rooms and the conflicts of a table."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mssc_dist.model.outlets.table import Table
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgram, LinearProgramError

# Only so many columns beside each point's cheapest go to the LP, and at first to the search for whole points.
_DOUBTFUL, _FIRST_WHOLE, _MOST_WHOLE = 1500, 150, 5000
_MOST_TURNS, _ZERO = 200, 1e-7


class Relaxed(NamedTuple):
    """Tolls and each column's share. Unless those `fit` the rooms, the tolls are on their way to infinity."""

    tolls: Floats
    shares: Floats
    fit: bool
    work: float


def relax(table: Table, tolls: Floats, enough: float, halt: Ints) -> Relaxed:
    """The LP, from a guess at its tolls. Each turn settles the doubtful points, with the tolls in a box.

    It ends early once the tolls prove `enough`.
    """
    shares, stride, work, before = np.zeros(len(table.costs)), 1.0, 0.0, -np.inf
    for _ in range(_MOST_TURNS):
        paid = table.costs + table.tolled(tolls)
        value = float(table.least(paid).sum() - tolls @ table.bounds)
        if value > enough or halt[0]:
            break
        kept, margin = _near(table, paid, _DOUBTFUL)
        whole = kept.all()
        width = stride * (max(margin, float(np.abs(paid).max())) if whole else margin) or stride
        try:
            shares, new, stray = _solve(table, kept, tolls, width, halt)
        except LinearProgramError:
            break
        work += 3e6 + 4e3 * min(len(paid), 3 * _DOUBTFUL) + 60 * len(paid)
        paid = table.costs + table.tolled(new)
        settled = whole or (paid - table.least(paid)[table.points]) @ shares <= 1e-9 * abs(value)
        if settled and not stray:
            return Relaxed(new, shares, True, work)
        # The box grows while it leads uphill, and shrinks when it has overshot.
        before = max(before, value)
        rose = table.least(paid).sum() - new @ table.bounds >= before
        tolls, stride = (new, stride * (4 if whole else 1.5)) if rose else (tolls, stride / 3)
    return Relaxed(tolls, shares, False, work)


def round_off(table: Table, relaxed: Relaxed, halt: Ints) -> Ints | None:
    """A column for each point that keeps every room, if one is found near the LP's solution."""
    chosen = table.cheapest(-relaxed.shares)
    if (relaxed.shares[chosen] > 1 - _ZERO).all():
        return chosen
    paid, count = table.costs + table.tolled(relaxed.tolls), _FIRST_WHOLE
    while count <= _MOST_WHOLE and not halt[0]:
        kept = _near(table, paid, count)[0] | (relaxed.shares > _ZERO)
        with suppress(LinearProgramError):
            lp, part, shares = _program(table, kept, _scale(table, kept), halt)
            shares[part] = lp.solve_whole(int(part.sum()))
            return table.cheapest(-shares)
        count = 4 * (_MOST_WHOLE if kept.all() else count)
    return None


def _near(table: Table, paid: Floats, count: int) -> tuple[Bools, float]:
    """Each point's cheapest column, and `count` more that come nearest; and how near the last of those is."""
    margins = paid - table.least(paid)[table.points]
    margins[table.cheapest(paid)] = -1.0
    kept, last = np.zeros(len(paid), bool), min(len(paid), len(table.seated) + count) - 1
    order = np.argpartition(margins, last)
    kept[order[: last + 1]] = True
    return kept, float(margins[order[last]]) if margins[order[last]] > 0 else float(paid.mean()) / 100


def _program(table: Table, kept: Bools, scale: float, halt: Ints) -> tuple[LinearProgram, Bools, Floats]:
    """The LP on the points with a choice among `kept`; its columns; and the shares of all the others.

    Its first rows are the table's, with a slack column for each after the rest.
    """
    free = kept & (np.bincount(table.points[kept], minlength=len(table.seated)) > 1)[table.points]
    shares, part, lp, rows = (kept & ~free).astype(float), table[free], LinearProgram(halt), len(table.bounds)
    points, places = np.unique(part.points, return_inverse=True)
    targets = np.r_[table.bounds - table.used(shares), np.ones(len(points))]
    lp.add_sparse_rows(targets, targets, np.zeros(len(targets), np.int64), points[:0], targets[:0])
    columns = np.r_[part.columns, np.arange(len(places))]
    order = np.argsort(columns, kind="stable")
    entries = np.r_[part.rows, rows + places][order], np.r_[part.amounts, np.ones(len(places))][order]
    costs = (part.costs - part.least(part.costs)[part.points]) / scale
    lp.add_columns(costs, np.searchsorted(columns[order], np.arange(len(places))), *entries)
    lp.add_columns(np.zeros(rows), np.arange(rows), np.arange(rows), np.ones(rows))
    return lp, free, shares


def _solve(table: Table, kept: Bools, tolls: Floats, width: float, halt: Ints) -> tuple[Floats, Floats, bool]:
    """Shares, tolls within `width` of these, and whether that held them back."""
    scale, rows = _scale(table, kept) + 1e-6 * (width + tolls.max(initial=0.0)), len(tolls)
    lp, free, shares = _program(table, kept, scale, halt)
    if not (rows or free.any()):
        return shares, tolls, False
    lowest, size = np.maximum(tolls - width, 0.0), int(free.sum())
    lp.set_costs(size + np.arange(rows), -lowest / scale)
    lp.add_columns((tolls + width) / scale, np.arange(rows), np.arange(rows), -np.ones(rows))
    primal, dual = lp.solve(by_dual=True)
    shares[free], (spare, excess) = primal[:size], primal[size:].reshape(2, -1)
    stray = (excess > _ZERO) | ((spare > _ZERO) & (lowest > 0))
    return shares, np.maximum(-dual[:rows], 0.0) * scale, bool(stray.any())


def _scale(table: Table, kept: Bools) -> float:
    """A typical cost."""
    costs = table.costs[kept]
    return float(np.median(costs[costs > 0])) if costs.any() else 1.0
