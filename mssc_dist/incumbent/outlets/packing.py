"""Clusterings under limits or conflicts, with outlets, by the search for limits.

That search holds the fixed centres in place. The points that stay out are chosen between its descents.
"""

import math
from dataclasses import replace

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.limits.descent import OVERHEAD, LimitedSearch
from mssc_dist.incumbent.limits.tiles import dealt, descend
from mssc_dist.incumbent.limits.trials import Trials
from mssc_dist.model.outlets.choices import nearest_few
from mssc_dist.support.arrays import Bools, Floats, Ints

# The points that stay out are chosen anew at most so often, and must then gain this share.
_MOST_TURNS, _SETTLED = 100, 1e-5
# From so many pairs of a point and a cluster on, descents end early and there are only a few such turns.
_MANY_PAIRS, _FEW_TURNS = 300_000, 4


class Packing:
    """Its methods return about their nanoseconds."""

    def __init__(self, incumbent: Incumbent, rng: np.random.Generator) -> None:
        self._incumbent, self._instance, self._rng = incumbent, incumbent.instance, rng
        self._outlets = self._instance.known_outlets
        search = LimitedSearch.of(self._instance)
        self._search = replace(search, precise=search.n * search.k < _MANY_PAIRS)

    def descend(self, centres: Floats) -> float:
        """From these free centres. The first clustering comes at once, and even after a halt."""
        centres, halt, work, prices = self._search.pinned(centres), self._incumbent.channel.halt, 0.0, None
        homes = self._nearest(slice(None), centres, 1)[0][:, 0]
        inside = ~self._leavers(self._costs(centres, homes))
        if self._incumbent.best is None or not inside.any():
            self._offer(inside, homes[inside])
        if not inside.any():
            return work
        part = self._part(inside)
        if self._incumbent.best is None:
            self._offer(inside, dealt(part, centres))
        if self._incumbent.best is None:
            self._offer(inside, part.dealt())
        if halt[0]:
            return work
        for sample in part.samples():
            rough = descend(sample, centres, prices, halt)
            centres, prices, work = rough.centres, rough.prices, work + rough.work
            self._offer(inside, dealt(part, centres))
        return work + self._settle(inside, descend(part, centres, prices, halt))

    def vary(self, labels: Ints, work: float) -> float:
        """Try variations of a clustering, which keep its points that stay out. Then choose those anew."""
        halt, inside = self._incumbent.channel.halt, labels < self._search.k
        if not inside.any():
            return 0.0
        part, own, seed = self._part(inside), labels[inside], int(self._rng.integers(2**63))
        centres = part.pinned(self._instance.centres(labels))
        start = LocalOptimum(part.cost(centres[own]), centres, own)
        found = Trials(part).evolved(start, np.empty(0), work, seed, halt)
        return self._settle(inside, found) if found.cost < start.cost else found.work

    def _settle(self, inside: Bools, found: LocalOptimum) -> float:
        """Offer a clustering of the points `inside`, and go on while others would rather stay out."""
        halt, share, work = self._incumbent.channel.halt, 1.0, found.work
        cost = self._instance.cost(labels := self._offer(inside, found.labels))
        for _ in range(_MOST_TURNS if self._search.precise else _FEW_TURNS):
            if halt[0] or found.breaches or not self._outlets.leave_out:
                break
            priced = self._priced(labels, inside, found)
            wanted, order, varied = ~self._leavers(priced), np.argsort(priced), inside.copy()
            coming, going = order[(wanted & ~inside)[order]], order[(inside & ~wanted)[order]][::-1]
            # Prices hold only for a small change. So after a failure, only the keenest points trade places.
            varied[coming[: math.ceil(share * len(coming))]] = True
            varied[going[: math.ceil(share * len(going))]] = False
            changes = int((varied != inside).sum())
            if changes == 0 or not varied.any():
                break
            trial = descend(self._part(varied), found.centres, found.prices, halt)
            new, work = self._offer(varied, trial.labels), work + trial.work + OVERHEAD + 200 * len(inside)
            if not trial.breaches and (lower := self._instance.cost(new)) < (1 - _SETTLED) * cost:
                inside, found, labels, cost, share = varied, trial, new, lower, min(1.0, 1.5 * share)
            elif changes <= 2:
                break
            else:
                share /= 3
        return work

    def _priced(self, labels: Ints, inside: Bools, found: LocalOptimum) -> Floats:
        """What each point costs in a cluster, with the price of the room that it takes there."""
        search, labels = self._search, labels.copy()
        prices = np.zeros((search.k, 2)) if found.prices is None else found.prices
        homes, squares = self._nearest(~inside, found.centres, min(search.k, 4))
        rents = (prices[homes] * search.amounts[~inside, None]).sum(axis=2)
        paid = search.weights[~inside, None] * squares + rents
        labels[~inside] = homes[np.arange(len(homes)), paid.argmin(axis=1)]
        return np.asarray(self._costs(found.centres, labels) + (prices[labels] * search.amounts).sum(axis=1))

    def _part(self, inside: Bools) -> LimitedSearch:
        return self._search.part(np.flatnonzero(inside), np.arange(self._search.k))

    def _nearest(self, chosen: Bools | slice, centres: Floats, count: int) -> tuple[Ints, Floats]:
        return nearest_few(self._instance.points[chosen], self._instance.residuals[chosen], centres, count)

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
