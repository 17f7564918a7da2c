"""When and how hard a worker searches for clusterings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.blobs import Blobs
from mssc_dist.incumbent.multistart import multistart
from mssc_dist.incumbent.population import SIZE, YOUTH, Population
from mssc_dist.incumbent.strategy import Strategy
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.nearest import nearest
from mssc_dist.model.task import Effort
from mssc_dist.model.way import NANOSECONDS, Slice, Way
from mssc_dist.settings import Settings
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.farm import Farm
from mssc_dist.support.team import Team

# The search's work, as a multiple of the ascent's that left a gap open.
_MOST_SHARE, _LEAST_SHARE = 0.3, 0.03
# It waits until that buys so many descents.
_LEAST_DESCENTS = 20
# An incumbent was poor if it could be beaten by this share. A slice of the search is this share of its past.
_POOR, _SLICE = 1e-3, 0.2
# The first search has had its turn, so the next counts as taking at least so many nanoseconds.
_FIRST_SLICE = 2e7
# So many slices in a row that find nothing go to the best clustering alone.
_PRESSES = 2
# Under limits, a cluster counts as costing at least this share of what one is worth.
_LEAST_COST = 0.02


@dataclass(frozen=True, eq=False)
class Guide:
    """A good clustering, which sets every scale in a node. `sigma` is about what a cluster is worth.

    `costs` is about what each one costs. Without limits they even out, and all count as `sigma`.
    """

    labels: Ints
    centres: Floats
    masses: Floats
    sigma: float
    costs: Floats

    def homes(self, labels: Ints, positions: Floats) -> Ints:
        """These labels, with the nearest free cluster for each point at an outlet."""
        away = labels >= len(self.centres)
        if away.any():
            labels = labels.copy()
            labels[away] = nearest(positions[away], self.centres)
        return labels

    def blobs(self, centres: Floats, weights: Floats) -> Blobs:
        rows, weights = Blobs.sample(centres, weights, len(self.masses))
        own = nearest(centres[rows], self.centres)
        stakes = np.sqrt(np.maximum(self.costs / np.median(self.costs), 1.0))
        return Blobs(centres[rows], weights, (2 * self.costs / self.masses)[own], stakes[own])


class Heuristic:
    def __init__(
        self,
        instance: Instance,
        settings: Settings,
        team: Team,
        farm: Farm | None = None,
        strategy: type[Strategy] = Strategy,
    ) -> None:
        self._instance, self._settings, self._team, self._farm = instance, settings, team, farm
        self._strategy = strategy
        self.incumbent = Incumbent(instance, settings.tolerance)
        self._guide: Guide | None = None
        self._relaxed: Ints | None = None
        self._blobs: Blobs | None = None
        self._share, self._credit = _MOST_SHARE, 0.0
        # False while duals promise to prove the incumbent.
        self.is_doubted = True

    @cached_property
    def _population(self) -> Population:
        return Population(self._strategy(self.incumbent, self._team, self._rng), self._farm)

    def begin(self, channel: Channel, rng: np.random.Generator) -> None:
        self.incumbent.channel, self._rng = channel, rng

    def start(self) -> None:
        """The first search."""
        self._relaxed = self._population.start()
        if self._settings.heuristic == "multistart":
            self._population.seed(
                [multistart(self._instance, self._team, self._rng, self.incumbent.channel.halt)]
            )

    def guide(self) -> Guide:
        """The incumbent, or while none is known, a clustering that may break conflicts and limits."""
        if self.incumbent.best is None and self._relaxed is None:
            self.start()
        best, instance = self.incumbent.best, self._instance
        labels = best.labels if best else self._relaxed
        assert labels is not None
        if self._guide is None or self._guide.labels is not labels:
            masses = np.bincount(labels, instance.units, instance.k)[: instance.k].astype(np.float64)
            masses[masses == 0] = masses.mean() or instance.weights.mean()
            costs = np.full(instance.k, sigma := self._sigma(labels))
            if instance.limits:
                costs = instance.cluster_costs(labels)[: instance.k].clip(_LEAST_COST * sigma)
            self._guide = Guide(labels, instance.centres(labels), masses, sigma, costs)
        return self._guide

    def _sigma(self, labels: Ints) -> float:
        instance = self._instance
        if self.incumbent.best is None:
            return instance.ceiling() / (2 * instance.k)
        costs = instance.cluster_costs(labels)
        # Where most clusters cost nothing, the average misleads: one more would split the dearest.
        sizes = np.bincount(labels, minlength=instance.k)[: instance.k]
        savings = costs * np.clip(2 / np.maximum(sizes, 1), 0.3, 1.0)
        least = 1e-6 * min(instance.scatter, self.incumbent.cost) / instance.k
        sigma = max(float(costs.mean()), float(savings.max()), least)
        if instance.outlets:
            # A free centre could as well relieve a fixed one, or take in rows that are out.
            sigma = max(sigma, 0.5 * self.incumbent.cost / (instance.label_count - 1))
        return sigma if sigma > 0 or instance.limits is None else instance.ceiling() / (2 * instance.k)

    def round(self, centres: Floats, weights: Floats, tries: int) -> None:
        """Descend from roundings of a fractional solution."""
        if self._settings.heuristic == "population":
            self._blobs = self.guide().blobs(centres, weights).gathered(0.1)
            self._population.seed(self._roundings(tries))

    def _roundings(self, count: int) -> list[Floats]:
        """The first follows the last fractional solution closely; the others add variety."""
        if self._blobs is None:
            return []
        return [
            self._blobs.rounded(self._instance.k, 3.0 if turn else 0.3, self._rng) for turn in range(count)
        ]

    def improve(self, work: float) -> float:
        """Breed for a share of the `work` that left a gap open, less after a failure. Returns what that took.

        Both are in the ascent's units. What it takes beyond its share comes off the next.
        """
        if self._settings.heuristic != "population":
            return 0.0
        population = self._population
        self._credit += self._share * work * NANOSECONDS
        if self._credit < _LEAST_DESCENTS * population.descent:
            return 0.0
        before, cost = population.work, self.incumbent.cost
        population.seed([self.guide().centres, *self._roundings(SIZE)])
        population.breed(self._credit)
        self._credit = min(0.0, self._credit - (population.work - before))
        self._share = _MOST_SHARE if self._has_improved(cost) else max(_LEAST_SHARE, 0.4 * self._share)
        return (population.work - before) / NANOSECONDS

    def descend(self) -> None:
        """From the incumbent's centres."""
        self._population.seed([self.guide().centres])

    def breeding(self, effort: Effort, bound: Callable[[], float]) -> Way[None]:
        """The search as a node's way. It expects to gain what it did in the last half of its work."""
        if self._settings.heuristic != "population":
            return
        population, failures, history = self._population, 0, [(0.0, self.incumbent.cost)]
        least = max(0.5 * population.work, _FIRST_SLICE)
        yield Slice(0.0, wait=8 * least, fee=least)
        if not population.members:
            self.descend()
        while True:
            spent, before, cost = history[-1][0], population.work, self.incumbent.cost
            with effort.phase("incumbent"):
                search = population.press if failures < _PRESSES else population.breed
                search(max(_SLICE * spent, YOUTH * population.descent))
            failures = 0 if self._has_improved(cost) else failures + 1
            work, cost = max(population.work - before, 1e5), self.incumbent.cost
            history.append((spent + work, cost))
            fall = min(then for past, then in history if past <= history[-1][0] / 2) - cost
            # Beside a wide gap no fall looks large, but a poor clustering is a poor answer.
            poor = self.is_doubted and cost - bound() > _POOR * cost
            poor &= fall > _POOR * cost or len(history) <= _PRESSES + 1
            fee = work if failures < _PRESSES else population.least_breeding
            yield Slice(work, None if poor else bound() + fall, (3.0 if poor else 0.5) * (spent + work), fee)

    def _has_improved(self, before: float) -> bool:
        return self.incumbent.cost < before * (1 - 0.1 * self._settings.tolerance)
