"""Branching on whether a point takes an outlet."""

import numpy as np

from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Seat
from mssc_dist.support.arrays import Bools, Floats

_ZERO = 1e-6


def fractional_seat(
    subproblem: Subproblem, shares: Floats, worths: Floats | None = None
) -> tuple[Seat, Seat] | None:
    """From a share for each column of the table; None if all are whole. A dear one moves the bound more.

    A point is as dear as what it pays at outlets, or as its entry of `worths`.
    """
    table = subproblem.table
    width = int(table.outlets.max(initial=0)) + 1
    seats, which = np.unique(table.points * width + table.outlets, return_inverse=True)
    taken, stakes = np.bincount(which, shares), np.bincount(which, shares * table.costs)
    balance = np.minimum(taken, 1 - taken) * _is_open(subproblem)[seats // width]
    stakes = (np.bincount(seats // width, stakes) if worths is None else np.abs(worths))[seats // width]
    scores = np.where(
        balance > _ZERO, balance * np.sqrt(stakes + (stakes.mean() if stakes.any() else 1.0)), 0.0
    )
    return _sides(subproblem, *divmod(int(seats[scores.argmax()]), width)) if scores.any() else None


def any_seat(subproblem: Subproblem) -> tuple[Seat, Seat] | None:
    """The cheapest that is not yet decided, of the heaviest point that has one."""
    table = subproblem.table
    if not len(columns := np.flatnonzero(_is_open(subproblem)[table.points])):
        return None
    column = columns[np.lexsort((table.costs[columns], -subproblem.instance.units[table.points[columns]]))[0]]
    return _sides(subproblem, int(table.points[column]), int(table.outlets[column]))


def _is_open(subproblem: Subproblem) -> Bools:
    """Whether each point has somewhere else to go than to one outlet."""
    table = subproblem.table
    outlets = table.outlets.astype(float)
    return np.asarray(~table.seated | (table.least(outlets) < -table.least(-outlets)))


def _sides(subproblem: Subproblem, point: int, outlet: int) -> tuple[Seat, Seat]:
    name = int(subproblem.representatives()[point])
    return Seat(name, outlet, True), Seat(name, outlet, False)
