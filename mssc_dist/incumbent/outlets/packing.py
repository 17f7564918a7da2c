"""Clusterings under limits or conflicts, with outlets, by the search for limits and with no LP.

That search holds the fixed centres in place. The points that stay out are chosen between its descents.
"""

from dataclasses import replace

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.limits.limited_descent import Layout, LimitedSearch
from mssc_dist.incumbent.limits.limited_tiles import dealt, descend
from mssc_dist.incumbent.limits.limited_trials import evolved
from mssc_dist.model.outlets.choices import nearest_few
from mssc_dist.support.arrays import Bools, Floats, Ints

# The points that stay out are chosen anew while that gains this share, and at most so often.
_SETTLED, _MOST_TURNS = 1e-3, 5
# Large clusters first settle on a sample.
_SAMPLE_PER_CLUSTER, _LEAST_SAMPLE = 32, 1200
# About the nanoseconds of one of the search's operations.
_OPERATION = 1.0


class Packing:
    """Its methods return about their nanoseconds."""

    def __init__(self, incumbent: Incumbent, rng: np.random.Generator) -> None:
        self._incumbent, self._instance, self._rng = incumbent, incumbent.instance, rng
        assert self._instance.outlets is not None
        self._outlets = self._instance.outlets
        self._search = replace(LimitedSearch.of(self._instance), precise=False)

    def descend(self, centres: Floats) -> float:
        """From these free centres. The first clustering comes at once, and even after a halt."""
        search, incumbent, halt = self._search, self._incumbent, self._incumbent.channel.halt
        centres, last, work = search.pinned(centres), np.inf, 0
        homes = self._nearest(slice(None), centres)
        costs = self._costs(centres, homes)
        for _ in range(_MOST_TURNS):
            inside = ~self._leavers(costs)
            if not inside.any():
                self._offer(inside, np.empty(0, np.int64))
                break
            part = self._part(inside)
            if incumbent.best is None:
                self._offer(inside, homes[inside])
            if incumbent.best is None:
                self._offer(inside, dealt(part, centres))
            if incumbent.best is None:
                self._offer(inside, part.dealt())
            if halt[0]:
                break
            prices, stride = None, part.n // max(_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER * part.k)
            if stride >= 3 and last == np.inf:
                rough = descend(part.sample(stride), centres, None, halt)
                centres, prices, work = rough.centres, rough.prices, work + rough.work
                self._offer(inside, dealt(part, centres))
            layout = descend(part, centres, prices, halt)
            labels, centres, work = self._offer(inside, layout.labels), layout.centres, work + layout.work
            cost = self._instance.cost(labels)
            if halt[0] or not self._outlets.leave_out or layout.breaches or cost > (1 - _SETTLED) * last:
                break
            labels[~inside] = self._nearest(~inside, centres)
            costs, last = self._costs(centres, labels), cost
        return _OPERATION * work

    def vary(self, labels: Ints, nanoseconds: float) -> float:
        """Try variations of a clustering, which keep its points that stay out."""
        halt, inside = self._incumbent.channel.halt, labels < self._search.k
        if not inside.any():
            return 0.0
        part, own = self._part(inside), labels[inside]
        centres = part.pinned(self._instance.centres(labels))
        start = Layout(0, part.cost(centres[own]), own, centres, np.zeros((part.k, 2)))
        layout = evolved(part, start, [], nanoseconds / _OPERATION, int(self._rng.integers(2**63)), halt)
        self._offer(inside, layout.labels)
        return _OPERATION * layout.work

    def _part(self, inside: Bools) -> LimitedSearch:
        return self._search.part(np.flatnonzero(inside), np.arange(self._search.k))

    def _nearest(self, chosen: Bools | slice, centres: Floats) -> Ints:
        return nearest_few(self._instance.points[chosen], self._instance.residuals[chosen], centres, 1)[0][
            :, 0
        ]

    def _costs(self, centres: Floats, labels: Ints) -> Floats:
        search = self._search
        return self._outlets.scatters + search.weights * ((search.points - centres[labels]) ** 2).sum(axis=1)

    def _leavers(self, costs: Floats) -> Bools:
        """The dearest points: as many as gain by staying out, but so that the clusters can hold the rest."""
        search, outlets, out = self._search, self._outlets, np.zeros(len(costs), bool)
        if not outlets.leave_out:
            return out
        bids, paying = costs / outlets.counts, outlets.price < np.inf
        # A point that fits no cluster has no choice.
        bids[(search.amounts > search.high.max(axis=0)).any(axis=1)] = bids[outlets.barred] = np.inf
        order = np.argsort(-bids, kind="stable")
        free = _within(outlets.counts[order], outlets.outliers)
        order, rest = order[free], order[~free]
        wanted = len(order)
        if paying:
            surplus = np.where(bids < np.inf, bids - outlets.price * search.weights / outlets.counts, np.inf)[
                rest
            ]
            order = np.r_[order, rest[np.argsort(-surplus, kind="stable")]]
            wanted += int((surplus > 0).sum())
        left = search.amounts.sum(axis=0) - np.r_[np.zeros((1, 2)), search.amounts[order].cumsum(axis=0)]
        # Loads need some room to be packed.
        spare = np.array([0.0, search.k * search.amounts[:, 1].mean() / 2])
        most = int((left >= search.low.sum(axis=0) + spare * search.low.any(axis=0)).all(axis=1).sum()) - 1
        least = int((left > search.high.sum(axis=0) - spare).any(axis=1).sum())
        out[order[: max(min(wanted, most), least, int((bids == np.inf).sum()))]] = True
        return out

    def _offer(self, inside: Bools, own: Ints) -> Ints:
        labels = np.full(len(inside), self._search.k)
        labels[inside] = own
        self._incumbent.offer(labels)
        return labels


def _within(counts: Ints, room: int) -> Bools:
    """Take each in turn if it still fits."""
    taken = counts.cumsum() <= room
    room -= int(counts[taken].sum())
    taken[np.flatnonzero(~taken & (counts == 1))[:room]] = True
    return taken
