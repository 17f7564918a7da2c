"""What a population must know of its instance: how members descend, and how they become clusterings.

This is the strategy for plain k-means, with or without cannot-links. Work is in nanoseconds.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mssc_dist.incumbent.best import Incumbent
from mssc_dist.incumbent.conflicts import descend_apart
from mssc_dist.incumbent.descent import Hartigan, LocalOptimum, LocalSearch
from mssc_dist.model.cells import Cells
from mssc_dist.model.instance import Instance
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# Large instances are searched on cells of points, this many to a cluster, and then polished.
_CELLS_PER_CLUSTER, _LEAST_CELLS = 128, 2800
# Cells that hide this share of the cost give way to so many times more.
_HIDDEN_SHARE, _FINER = 0.03, 3
# In over so many dimensions a sweep meets every centre, and from so many terms on a descent takes seconds.
_THICK, _DEAR_SWEEP = 8, 5e7
# The first such descent ends when a sweep gains less than this share.
_ROUGH = 1e-4
# A first search gives each newcomer at most so much work. It is more patient from so many points on.
_MOST_FIRST_WORK, _MANY_POINTS = 1.5e8, 8000
# The first clustering is improved for so long, under rules that members ignore.
_FIRST_IMPROVING = 5e6


class Strategy:
    """Members live on `search`, which may have fewer points than `full`. `work` is that of all the search."""

    # A first search varies each newcomer for the work of so many descents.
    _first_descents = 5

    def __init__(self, incumbent: Incumbent, team: Team, rng: np.random.Generator) -> None:
        self.incumbent, self.instance, self.team, self.rng = incumbent, incumbent.instance, team, rng
        self.full = self.search = self._search_on(self.instance)
        self.work = self._hidden = 0.0
        self._polished: set[float] = set()
        self._coarsen(max(_LEAST_CELLS, _CELLS_PER_CLUSTER * self.instance.k))

    @property
    def halt(self) -> Ints:
        return self.incumbent.channel.halt

    @property
    def ignores_rules(self) -> bool:
        """Whether members know less than the instance asks of a clustering."""
        return self.instance.constrained

    @property
    def is_exact(self) -> bool:
        """Whether members are clusterings as they stand."""
        return self.search is self.full and not self.ignores_rules

    def seeds(self, count: int) -> list[int]:
        return self.rng.integers(2**63, size=count).tolist()

    def at_once(self) -> Ints | None:
        """Offer labels before any search, if a halted search might leave none."""
        return None

    def first_work(self, descent: float) -> float:
        """The first bound takes longer on more points, and a better clustering is worth a share of that."""
        descents = self._first_descents * max(1.0, self.instance.n / _MANY_POINTS) ** 0.75
        return float(min(descents * descent, _MOST_FIRST_WORK))

    def first(self, member: LocalOptimum) -> Ints:
        """Make the first clustering of the best member. Returns labels for all points, allowed or not."""
        instance = self.instance
        dear = instance.points.shape[1] > _THICK and instance.k * instance.points.size > _DEAR_SWEEP
        if (
            dear
            and self.search is not self.full
            and isinstance(self.full, Hartigan)
            and not self.ignores_rules
        ):
            # Breeding polishes later, once there is a bound.
            return self.offer(self.full.from_centres(member.centres, self.halt, _ROUGH))
        labels = self._polish(member)
        self.improve(_FIRST_IMPROVING)
        return labels

    def polish(self, members: list[LocalOptimum], count: int) -> None:
        """Make clusterings of the best few. Rules that they ignore reorder them, so all get their turn."""
        ranked = members if self.ignores_rules else members[:count]
        for member in [member for member in ranked if member.cost not in self._polished][:count]:
            self._polish(member)
            if self.halt[0]:
                break

    def descend(self, centres: Floats, prices: Floats | None = None) -> Ints:
        """On all points and under all rules. Offers the result, and returns labels that may break rules."""
        found = self.full.from_centres(centres, self.halt)
        self.work += found.work
        if not self.ignores_rules:
            return self.offer(found)
        self._search_apart([centres], 0.0)
        return found.labels

    def improve(self, work: float) -> None:
        """Work on the incumbent itself, in ways that members cannot."""
        if len(self.instance.conflicts) and (best := self.incumbent.best):
            self._search_apart([self.instance.centres(best.labels)] * 2, work / 2)

    def refine(self, cost: float) -> bool:
        """Cells that hide much of a member's cost rank clusterings badly. Returns whether it left such."""
        if hides := self._hidden > _HIDDEN_SHARE * max(cost, 0.0):
            self._coarsen(_FINER * self.search.n)
        return hides

    def offer(self, found: LocalOptimum) -> Ints:
        if self.instance.scatter + found.cost < self.incumbent.cost * (1 - 1e-12):
            self.incumbent.offer(found.labels)
        return found.labels

    def _polish(self, member: LocalOptimum) -> Ints:
        self._polished.add(member.cost)
        return self.offer(member) if self.is_exact else self.descend(member.centres, member.prices)

    def _search_on(self, instance: Instance) -> LocalSearch:
        return Hartigan(instance.positions, instance.weights, instance.k)

    def _coarsen(self, count: int) -> None:
        """Cells of like scatter, so that a stray point is one by itself."""
        instance, self.search, self._hidden = self.instance, self.full, 0.0
        if instance.n > 1.5 * count and instance.weights.all():
            cells = replace(instance, conflicts=instance.conflicts[:0]).merged(self._cells.about(count))
            self.search, self._hidden = self._search_on(cells), cells.scatter - instance.scatter

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.instance.positions, self.instance.weights)

    def _search_apart(self, starts: list[Floats], work: float) -> None:
        jobs = list(zip(starts, self.seeds(len(starts)), strict=True))
        for found in self.team.map(
            lambda job: descend_apart(self.instance, job[0], work, job[1], self.halt), jobs
        ):
            self.work += found.work
            if not found.breaches:
                self.offer(found)
