"""Variations of a clustering under limits: change some centres, and descend again among their neighbours."""

from dataclasses import replace

import numpy as np

from mssc_dist.incumbent.limits.limited_descent import Layout, LimitedSearch
from mssc_dist.incumbent.limits.limited_tiles import descend
from mssc_dist.support.arrays import Floats, Ints

# What the Python around one descent costs, in the kernels' units.
OVERHEAD = 200_000
REGION = 10


def spread(search: LimitedSearch, rng: np.random.Generator) -> Floats:
    """Centres to start from: points drawn evenly from the k-d order, as limits spread clusters evenly."""
    places = rng.random(search.k)
    if rng.random() < 0.7:
        places = (np.arange(search.k) + places) / search.k
    shares = np.cumsum(search.amounts[:, int(search.on_loads)])
    centres = search.points[np.searchsorted(shares, places * shares[-1])]
    return rng.permutation(centres) if rng.random() < 0.5 else search.matched(centres)


def evolved(
    search: LimitedSearch, layout: Layout, donors: list[Floats], budget: float, seed: int, halt: Ints
) -> Layout:
    """Try variations for `budget` operations, and keep each that helps."""
    rng, work = np.random.default_rng(seed), 0
    while work < budget and search.k > 1 and not halt[0] and layout.rank != (0, 0.0):
        strength = 4.0 * 10 ** rng.random()
        if layout.breaches and rng.random() < 0.5:
            trial = descend(search, spread(search, rng), None, halt, strength**2)
            layout, work = min(layout, trial, key=lambda one: one.rank), work + trial.work + OVERHEAD
            continue
        centres, changed = _varied(search, layout, donors, rng)
        clusters = _region(layout, centres, changed, rng)
        if len(clusters) == search.k or layout.breaches:
            bar = np.inf if layout.breaches else layout.cost
            trial = descend(search, centres, layout.prices, halt, strength, bar)
            if trial.rank < (layout.breaches, layout.cost * (1 - 1e-10)):
                layout = trial
        else:
            inside = np.zeros(search.k, bool)
            inside[clusters] = True
            members = np.flatnonzero(inside[layout.labels])
            work += search.n
            if len(members) == 0:
                continue
            part = search.part(members, clusters)
            cost = part.cost(layout.centres.take(layout.labels[members], axis=0))
            trial = part.descend(centres[clusters], layout.prices[clusters], halt, strength, cost)
            if trial.rank < (0, cost * (1 - 1e-10)):
                layout = search.patched(layout, members, clusters, trial, cost - trial.cost)
        work += trial.work + OVERHEAD
    return replace(layout, work=work)


def _squares(centres: Floats, place: Floats) -> Floats:
    offsets = centres - place
    squares: Floats = np.einsum("ij,ij->i", offsets, offsets)
    return squares


def _varied(
    search: LimitedSearch, layout: Layout, donors: list[Floats], rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """New centres, and the clusters around which they differ."""
    centres, k, choice = layout.centres.copy(), search.k, rng.random()
    c = int(rng.integers(k))
    near = np.argsort(_squares(centres, centres[c]))
    if search.uneven and rng.random() < 0.3:
        changed = np.array([c, near[1 + int(rng.random() ** 2 * (k - 1))]])
        centres[changed] = centres[changed[::-1]]
    elif donors and choice < 0.25:
        donor = donors[rng.integers(len(donors))]
        changed = np.sort(near[: 2 + int(rng.random() * min(0.6 * k, 24))])
        centres[changed] = donor[np.sort(np.argsort(_squares(donor, centres[c]))[: len(changed)])]
    elif choice < 0.5:
        changed = np.array([c])
        drawn = rng.integers(search.n, size=8)
        costs = search.weights[drawn] * _squares(search.points[drawn], centres[layout.labels[drawn]])
        centres[c] = search.points[drawn[costs.argmax()]]
    else:
        changed = near[: rng.integers(2, 7)]
        inside = np.zeros(k, bool)
        inside[changed] = True
        members = np.flatnonzero(inside[layout.labels])
        if len(members):
            drawn = members[rng.integers(len(members), size=len(changed))]
            centres[changed] += rng.uniform(0.2, 1.0) * (search.points[drawn] - centres[changed])
    return centres, changed


def _region(layout: Layout, centres: Floats, changed: Ints, rng: np.random.Generator) -> Ints:
    """The clusters near the old and the new places of those that changed; now and then, all."""
    k = len(centres)
    count = len(changed) + int(REGION * (0.4 + rng.random()))
    if 3 * count >= 2 * k or rng.random() < min(0.1, (2 * REGION / k) ** 2):
        return np.arange(k)
    places = np.r_[layout.centres[changed], centres[changed]]
    squares = ((layout.centres[:, None] - places) ** 2).sum(axis=2).min(axis=1)
    squares[changed] = -1
    return np.sort(np.argsort(squares)[:count])
