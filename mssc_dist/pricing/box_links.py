"""Linked points in the search on boxes: those that are merged, or in a conflict. They are never folded.

A conflict is relaxed by charging both of its ends and refunding the charge once, which never lowers the value
of a conflict-free set.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inner

# Columns of the scratch table. The last two hold the stamp of the box that last saw the point, or chose it.
_VALUE, _CHARGE, _DEGREE, _SEEN, _CHOSEN = range(5)


class Links(NamedTuple):
    """Rows (λ, w, anchor, residual), with the ends of conflicts first.

    The rivals of point i are `rivals[starts[i] : starts[i + 1]]`.
    """

    table: Floats
    starts: Ints
    rivals: Ints
    scratch: Floats

    def private(self) -> "Links":
        """With scratch of its own, for one search."""
        return self._replace(scratch=np.zeros((len(self.table), _CHOSEN + 1)))


@inner
def reach(table: Floats, i: int, centre: Floats, half: Floats) -> tuple[float, float, float]:
    """Least, central and greatest squared distance from linked point i to a box."""
    d = len(centre)
    near = mid = far = 0.0
    for t in range(d):
        r = abs(table[i, 2 + t] - centre[t] + table[i, 2 + d + t])
        near += max(r - half[t], 0.0) ** 2
        mid += r * r
        far += (r + half[t]) ** 2
    return near, mid, far


@inner
def _charge(links: Links, alive: Ints, stamp: int) -> float:
    """Charge each conflict whose ends both gain at the centre. Returns the refund."""
    (_, starts, rivals, work), refund = links, 0.0
    for a in alive:
        work[a, _DEGREE] = 0
        for q in range(starts[a], starts[a + 1]):
            work[a, _DEGREE] += work[rivals[q], _SEEN] == stamp
    for a in alive:
        for q in range(starts[a], starts[a + 1]):
            b = rivals[q]
            left, right = work[a, _VALUE] - work[a, _CHARGE], work[b, _VALUE] - work[b, _CHARGE]
            if b > a and work[b, _SEEN] == stamp and left > 0 and right > 0:
                # Halfway, a lone pair has one end in and one out; the lesser value leaves a kink.
                lone = work[a, _DEGREE] == 1 and work[b, _DEGREE] == 1
                charge = (left + right) / 2 if lone else min(left, right)
                work[a, _CHARGE] += charge
                work[b, _CHARGE] += charge
                refund += charge
    return refund


@inner
def bound_linked(
    links: Links, alive: Ints, centre: Floats, half: Floats, pull: Floats, stamp: int
) -> tuple[float, float, float, float, int]:
    """The weight and constant of a quadratic above the `alive` points. Its linear term is added to `pull`.

    Also returns their magnitude, the slack that a smaller box would remove, and the point to branch on.
    """
    table, work, d = links.table, links.scratch, len(centre)
    weight = mass = slack = 0.0
    for a in alive:
        near, mid, far = reach(table, a, centre, half)
        dual, w = table[a, 0], table[a, 1]
        work[a, _VALUE], work[a, _CHARGE], work[a, _SEEN] = w * (dual - mid), 0.0, stamp
        mass += w * dual
        if far > dual:
            slack += w * (dual - near) * (far - dual) / (far - near)
    constant = _charge(links, alive, stamp)
    mass, pivot, strongest = mass + constant, -1, 0.0
    for a in alive:
        near, mid, far = reach(table, a, centre, half)
        w, charge = table[a, 1], work[a, _CHARGE]
        dual = table[a, 0] - charge / w
        if charge > strongest and (work[a, _DEGREE] > 1 or near < dual < far):
            pivot, strongest = a, charge
        if near < dual:
            share = w if far <= dual else w * (dual - near) / (far - near)
            weight += share
            constant += share * (max(far, dual) - mid)
            for t in range(d):
                pull[t] += share * (table[a, 2 + t] - centre[t] + table[a, 2 + d + t])
    return weight, constant, mass, slack, pivot


@inner
def _term(table: Floats, i: int, centre: Floats, step: Floats) -> float:
    d, term = len(centre), table[i, 0]
    for t in range(d):
        term -= (table[i, 2 + t] - centre[t] + table[i, 2 + d + t] - step[t]) ** 2
    return float(term)


@inner
def choose_linked(links: Links, alive: Ints, centre: Floats, step: Floats, stamp: int) -> float:
    """The gain of a greedy conflict-free set at centre + step. Its members get the stamp."""
    table, starts, rivals, work = links
    for a in alive:
        work[a, _VALUE] = table[a, 1] * _term(table, a, centre, step)
    gain, waiting = 0.0, True
    while waiting:
        waiting = False
        for a in alive:
            value = work[a, _VALUE]
            if value <= 0:
                continue
            beaten = False
            for q in range(starts[a], starts[a + 1]):
                beaten |= work[rivals[q], _SEEN] == stamp and work[rivals[q], _VALUE] > value
            waiting |= beaten
            if not beaten:
                gain += value
                work[a, _VALUE], work[a, _CHOSEN] = 0.0, stamp
                for q in range(starts[a], starts[a + 1]):
                    work[rivals[q], _VALUE] = 0.0
    return gain


@inner
def ban(links: Links, centre: Floats, step: Floats, stamp: int, out: Bools) -> None:
    """Mark the conflict ends that lost, and nearby ones that must not come in when the duals move."""
    table, starts, rivals, work = links
    for a in range(len(out)):
        blocked = False
        for q in range(starts[a], starts[a + 1]):
            blocked |= work[rivals[q], _CHOSEN] == stamp
        near = _term(table, a, centre, step) > (-0.5 * table[a, 0] if blocked else 0.0)
        out[a] = near and work[a, _CHOSEN] != stamp
