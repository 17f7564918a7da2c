"""The search for clusterings that the master for small clusters guides.

A plunge gives each area its number of clusters, and annealing makes a clustering of that. A dive solves a
window of the incumbent again, where its clusters cost most under the master's duals.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.limits.annealing import Annealer
from mssc_dist.master.diving import dive, plunge
from mssc_dist.master.set_generation import NARROW, Aims, SetGeneration, SetStart
from mssc_dist.master.set_sources import SetSource
from mssc_dist.master.sets import Duals, Sets
from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import limits_by_label
from mssc_dist.model.nearest import nearest
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.way import Slice, Way
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgramError

# A window has about so many points, and at least so many clusters.
_WINDOW_POINTS, _WINDOW_CLUSTERS = 70, 6
# About the nanoseconds that any step takes.
_OVERHEAD = 1e5


@dataclass(frozen=True, eq=False)
class Hints:
    """What a master knows: its duals, and its best sets."""

    duals: Duals
    sets: Sets


class SetSearch:
    """Each step returns about its nanoseconds. `hints` gives None until the master is solved."""

    def __init__(
        self, subproblem: Subproblem, goal: Goal, context: Context, hints: Callable[[], Hints | None]
    ) -> None:
        self._subproblem, self._root, self._goal, self._rng = subproblem, subproblem.root, goal, context.rng
        # Its iterations are not the node's.
        self._context, self._hints = Context(context.team, context.halt, context.rng), hints
        self._effort, self._visits = context.effort, np.zeros(self._root.n)

    def ways(self) -> dict[str, Way[None]]:
        steps = {"plunges": self._plunge, "dives": self._dive, "annealing": self._anneal}
        return {name: self._way(step) for name, step in steps.items()}

    def _way(self, step: Callable[[Hints], float]) -> Way[None]:
        yield Slice(0.0, until=lambda: self._hints() is not None)
        while hints := self._hints():
            work = _OVERHEAD
            with suppress(LinearProgramError), self._effort.phase("incumbent"):
                work += step(hints)
            yield Slice(work)

    @cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self._goal.incumbent)

    @cached_property
    def _aims(self) -> Aims:
        goal, merged_into = self._goal, self._subproblem.merged_into
        return Aims(
            lambda: goal.cutoff,
            lambda: 0.1 * goal.allowance * self._root.k,
            lambda labels: goal.incumbent.offer(labels[merged_into]),
        )

    def _generation(self, hints: Hints) -> SetGeneration:
        start = SetStart(hints.sets, hints.duals.worths, self._goal.incumbent.cost, NARROW)
        generation = SetGeneration(SetSource(self._subproblem, self._context), start, self._context)
        generation.master.cut(hints.duals.cuts[hints.duals.prices > 0])
        return generation

    def _plunge(self, hints: Hints) -> float:
        generation, instance = self._generation(hints), self._subproblem.instance
        plunge(generation, self._aims, self._rng)
        fixed, left = generation.fixed, generation.master.counts.astype(np.int64)
        labels, kinds = fixed.labels(), np.r_[fixed.kinds, np.repeat(np.arange(len(left)), left)]
        # Clusters that are left begin at points that are, and each other point joins the nearest.
        seeds = np.lexsort((self._rng.random(instance.n), labels >= 0))[: instance.k - len(fixed)]
        labels[seeds] = len(fixed) + np.arange(len(seeds))
        positions, placed = self._subproblem.positions, labels >= 0
        labels[~placed] = labels[placed][nearest(positions[~placed], positions[placed])]
        start = np.argsort(np.argsort(-kinds))[labels][self._subproblem.merged_into]
        return generation.work + self._anneal(hints, start)

    def _anneal(self, hints: Hints, start: Ints | None = None) -> float:
        self._annealer.improve(self._rng, start)
        return self._annealer.work

    def _dive(self, hints: Hints) -> float:
        goal, root = self._goal, self._root
        count = max(_WINDOW_CLUSTERS, int(_WINDOW_POINTS * self._rng.uniform(0.6, 1.6) * root.k / root.n))
        if goal.incumbent.best is None or count >= 0.8 * root.k:
            generation = self._generation(hints)
            dive(generation, self._aims, self._rng)
            return generation.work
        labels, subproblem = goal.incumbent.best.labels, self._subproblem
        worths = root.units * subproblem.extend(hints.duals.worths / subproblem.instance.units)
        return self._resolve(labels, self._window(labels, worths, count), worths, hints.sets)

    def _window(self, labels: Ints, worths: Floats, count: int) -> Bools:
        """The clusters near one that gains too little, and that few windows have had."""
        root, k = self._root, self._root.k
        gains, centres = np.bincount(labels, worths, k) - root.cluster_costs(labels), root.centres(labels)
        visits = np.bincount(labels, self._visits, k) / np.bincount(labels, minlength=k).clip(1)
        scores = (np.quantile(gains, 0.75) - gains).clip(0) * self._rng.random(k) * 0.3**visits
        order = np.argsort(
            ((centres - centres[scores.argmax()]) ** 2).sum(axis=1) * self._rng.uniform(1, 2, k)
        )
        self._visits[np.isin(labels, order[: count // 3])] += 1
        return np.isin(np.arange(k), order[:count])

    def _resolve(self, labels: Ints, clusters: Bools, worths: Floats, known: Sets) -> float:
        """Dive on the points of these clusters."""
        inside, names = clusters[labels], np.flatnonzero(clusters)
        window = _part(self._root, labels, inside, clusters)
        own = np.searchsorted(names, labels[inside])
        if (best := window.cost(own)) <= 0:
            return 0.0

        def offer(found: Ints) -> None:
            nonlocal best
            if window.allows(found):
                best, better = min(best, window.cost(found)), labels.copy()
                better[inside] = names[found]
                self._goal.incumbent.offer(better)

        merged = self._subproblem.merged_into
        within = known[known.totals(np.bincount(merged, ~inside)) == 0].holds()[:, merged[inside]]
        source = SetSource(Subproblem(window, ()), self._context)
        sets = source.allowed(np.concatenate([own == np.arange(window.k)[:, None], within]))
        generation = SetGeneration(source, SetStart(sets, worths[inside], best, 2 * NARROW), self._context)
        dive(generation, Aims(lambda: best * (1 - 1e-4), lambda: 1e-4 * best, offer), self._rng)
        return generation.work


def _part(root: Instance, labels: Ints, inside: Bools, clusters: Bools) -> Instance:
    """The points `inside`, to be shared among as many clusters with the same limits."""
    limits = root.cluster_limits
    kinds, of_kinds = limits.kinds_of(labels, root.k), [own for own, _ in limits.kinds(root.k)]
    assert kinds is not None
    own = limits_by_label(limits.loads[inside], [of_kinds[kind] for kind in kinds[clusters]], ())
    conflicts = (np.cumsum(inside) - 1)[root.conflicts[inside[root.conflicts].all(axis=1)]]
    points = root.points[inside], root.residuals[inside], root.weights[inside]
    return Instance(*points, conflicts, 0.0, int(clusters.sum()), replace(own, counts=limits.counts[inside]))
