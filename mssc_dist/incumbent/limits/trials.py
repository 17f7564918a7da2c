"""Variations of a clustering under limits: change some centres, and descend again among their neighbours."""

from dataclasses import dataclass, replace

import numpy as np

from mssc_dist.incumbent.descent import LocalOptimum
from mssc_dist.incumbent.limits.descent import LimitedSearch
from mssc_dist.incumbent.limits.tiles import descend
from mssc_dist.support.arrays import Floats, Ints

# About so many clusters take part in a trial, beside those that it changes.
_REGION = 10


@dataclass(frozen=True)
class Trials:
    """The `LocalSearch` under limits."""

    search: LimitedSearch

    @property
    def n(self) -> int:
        return self.search.n

    def from_seed(self, seed: int, halt: Ints) -> LocalOptimum:
        return descend(self.search, _spread(self.search, np.random.default_rng(seed)), None, halt)

    def from_centres(self, centres: Floats, halt: Ints) -> LocalOptimum:
        return descend(self.search, self.search.matched(centres), None, halt)

    def evolved(
        self, start: LocalOptimum, donors: Floats, work: float, seed: int, halt: Ints
    ) -> LocalOptimum:
        search, best, rng, spent = self.search, start, np.random.default_rng(seed), 0.0
        while spent < work and search.k > 1 and not halt[0] and best.rank != (0, 0.0):
            strength = 4.0 * 10 ** rng.random()
            if best.breaches and rng.random() < 0.5:
                trial = descend(search, _spread(search, rng), None, halt, strength**2)
            else:
                centres, changed = _varied(search, best, donors, rng)
                clusters = _region(best, centres, changed, rng)
                if len(clusters) == search.k or best.breaches:
                    bar = np.inf if best.breaches else best.cost
                    trial = descend(search, centres, best.prices, halt, strength, bar)
                else:
                    trial = self._among(clusters, best, centres, strength, halt)
            best = trial if trial.rank < (best.breaches, best.cost * (1 - 1e-10)) else best
            spent += trial.work
        return replace(best, work=spent)

    def _among(
        self, clusters: Ints, whole: LocalOptimum, varied: Floats, strength: float, halt: Ints
    ) -> LocalOptimum:
        """`whole` after a descent of these clusters alone, from their `varied` centres."""
        members = _members(whole, clusters)
        if len(members) == 0:
            return replace(whole, work=self.n)
        part = self.search.part(members, clusters)
        prices = np.zeros((self.search.k, 2)) if whole.prices is None else whole.prices.copy()
        cost = part.cost(whole.centres.take(whole.labels[members], axis=0))
        found = part.descend(varied[clusters], prices[clusters], halt, strength, cost)
        if not found.rank < (0, cost):
            return replace(whole, work=found.work + self.n)
        labels, centres = whole.labels.copy(), whole.centres.copy()
        labels[members], centres[clusters], prices[clusters] = (
            clusters[found.labels],
            found.centres,
            found.prices,
        )
        return LocalOptimum(whole.cost - cost + found.cost, centres, labels, found.work + self.n, 0, prices)


def _spread(search: LimitedSearch, rng: np.random.Generator) -> Floats:
    """Centres to start from: points drawn evenly from the k-d order, as limits spread clusters evenly."""
    places = rng.random(search.k)
    if rng.random() < 0.7:
        places = (np.arange(search.k) + places) / search.k
    shares = np.cumsum(search.amounts[:, int(search.on_loads)])
    centres = search.points[np.searchsorted(shares, places * shares[-1])]
    return rng.permutation(centres) if rng.random() < 0.5 else search.matched(centres)


def _members(start: LocalOptimum, clusters: Ints) -> Ints:
    inside = np.zeros(len(start.centres), bool)
    inside[clusters] = True
    return np.flatnonzero(inside[start.labels])


def _squares(centres: Floats, place: Floats) -> Floats:
    offsets = centres - place
    squares: Floats = np.einsum("ij,ij->i", offsets, offsets)
    return squares


def _varied(
    search: LimitedSearch, start: LocalOptimum, donors: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """New centres, and the clusters around which they differ."""
    centres, k, choice = start.centres.copy(), search.k, rng.random()
    c = int(rng.integers(k))
    near = np.argsort(_squares(centres, centres[c]))
    if search.uneven and rng.random() < 0.3:
        changed = np.array([c, near[1 + int(rng.random() ** 2 * (k - 1))]])
        centres[changed] = centres[changed[::-1]]
    elif len(donors) and choice < 0.25:
        donor = donors[rng.integers(len(donors))]
        changed = np.sort(near[: 2 + int(rng.random() * min(0.6 * k, 24))])
        centres[changed] = donor[np.sort(np.argsort(_squares(donor, centres[c]))[: len(changed)])]
    elif choice < 0.5:
        changed = np.array([c])
        drawn = rng.integers(search.n, size=8)
        costs = search.weights[drawn] * _squares(search.points[drawn], centres[start.labels[drawn]])
        centres[c] = search.points[drawn[costs.argmax()]]
    else:
        changed = near[: rng.integers(2, 7)]
        members = _members(start, changed)
        if len(members):
            drawn = members[rng.integers(len(members), size=len(changed))]
            centres[changed] += rng.uniform(0.2, 1.0) * (search.points[drawn] - centres[changed])
    return centres, changed


def _region(start: LocalOptimum, centres: Floats, changed: Ints, rng: np.random.Generator) -> Ints:
    """The clusters near the old and the new places of those that changed; now and then, all."""
    k = len(centres)
    count = len(changed) + int(_REGION * (0.4 + rng.random()))
    if 3 * count >= 2 * k or rng.random() < min(0.1, (2 * _REGION / k) ** 2):
        return np.arange(k)
    places = np.r_[start.centres[changed], centres[changed]]
    squares = ((start.centres[:, None] - places) ** 2).sum(axis=2).min(axis=1)
    squares[changed] = -1
    return np.sort(np.argsort(squares)[:count])
