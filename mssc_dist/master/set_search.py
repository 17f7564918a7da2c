"""The search for clusterings that the master for small clusters guides.

A plunge gives each area its number of clusters, and annealing makes a clustering of that. A dive solves a
window of the incumbent again, where its clusters cost most under the master's duals.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.limits.limited_annealing import Annealer
from mssc_dist.master.diving import dive, plunge
from mssc_dist.master.set_generation import NARROW, Aims, SetGeneration
from mssc_dist.master.sets import Duals, Sets
from mssc_dist.model.context import Context
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import limits_by_label
from mssc_dist.model.nearest import nearest
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.lp import LinearProgramError

# A window has about so many points, and at least so many clusters.
_WINDOW_POINTS, _WINDOW_CLUSTERS = 70, 6


@dataclass(frozen=True, eq=False)
class Lead:
    """What a master knows: its duals, and its best sets."""

    duals: Duals
    sets: Sets


class SetSearch:
    """`work` is about its nanoseconds."""

    def __init__(self, subproblem: Subproblem, goal: Goal, context: Context) -> None:
        self._subproblem, self._root, self._goal, self._rng = subproblem, subproblem.root, goal, context.rng
        # Its iterations are not the node's.
        self._context = Context(context.team, context.halt, context.rng)
        self._ways = [self._plunge, self._dive, self._anneal]
        self._spent, self._luck = np.zeros(3), np.ones(3)
        self._visits = np.zeros(self._root.n)
        self.work = 0.0

    def step(self, lead: Lead) -> bool:
        """Take the way that has had least for what it found. Returns whether the incumbent improved."""
        way, before, work = int(np.argmin(self._spent)), self._goal.incumbent.cost, self.work
        way = int(self._rng.integers(2)) if self._subproblem.decisions else way
        with suppress(LinearProgramError):
            self._ways[way](lead)
        improved = self._goal.incumbent.cost < before * (1 - 1e-9)
        self.work += 1e5
        self._luck[way] = 1.0 if improved else max(0.1, self._luck[way] * (0.95 if way == 1 else 0.6))
        self._spent[way] += (self.work - work) / self._luck[way]
        return improved

    @cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self._goal.incumbent)

    def _precision(self) -> float:
        return 0.1 * self._goal.allowance * self._root.k

    def _generation(self, lead: Lead) -> SetGeneration:
        instance, duals = self._subproblem.instance, lead.duals
        sigma = self._goal.incumbent.cost / instance.k
        generation = SetGeneration(instance, lead.sets, duals.worths, sigma, NARROW, self._context)
        generation.master.cut(duals.cuts[duals.prices > 0])
        return generation

    def offer(self, sets: Sets) -> None:
        if 0 < len(sets) <= self._root.k:
            self._goal.incumbent.offer(sets.labels()[self._subproblem.merged_into])

    def _plunge(self, lead: Lead) -> None:
        generation, instance = self._generation(lead), self._subproblem.instance
        plunge(generation, Aims(lambda: self._goal.cutoff, self._precision, self.offer), self._rng)
        self.work += generation.work
        fixed, left = generation.fixed, generation.master.counts.astype(np.int64)
        labels, kinds = fixed.labels(), np.r_[fixed.kinds, np.repeat(np.arange(len(left)), left)]
        # Clusters that are left begin at points that are, and each other point joins the nearest.
        seeds = np.lexsort((self._rng.random(instance.n), labels >= 0))[: instance.k - len(fixed)]
        labels[seeds] = len(fixed) + np.arange(len(seeds))
        positions, placed = self._subproblem.positions, labels >= 0
        labels[~placed] = labels[placed][nearest(positions[~placed], positions[placed])]
        self._anneal(lead, np.argsort(np.argsort(-kinds))[labels][self._subproblem.merged_into])

    def _anneal(self, lead: Lead, start: Ints | None = None) -> None:
        self._annealer.improve(self._rng, start)
        self.work += self._annealer.work

    def _dive(self, lead: Lead) -> None:
        goal, root = self._goal, self._root
        count = max(_WINDOW_CLUSTERS, int(_WINDOW_POINTS * self._rng.uniform(0.6, 1.6) * root.k / root.n))
        if goal.incumbent.best is None or count >= 0.8 * root.k:
            generation = self._generation(lead)
            dive(generation, Aims(lambda: goal.cutoff, self._precision, self.offer), self._rng)
            self.work += generation.work
            return
        labels, subproblem = goal.incumbent.best.labels, self._subproblem
        worths = root.units * subproblem.extend(lead.duals.worths / subproblem.instance.units)
        self._resolve(labels, self._window(labels, worths, count), worths, lead.sets)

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

    def _resolve(self, labels: Ints, clusters: Bools, worths: Floats, known: Sets) -> None:
        """Dive on the points of these clusters."""
        inside, names = clusters[labels], np.flatnonzero(clusters)
        window = _part(self._root, labels, inside, clusters)
        own = np.searchsorted(names, labels[inside])
        if (best := window.cost(own)) <= 0:
            return

        def offer(sets: Sets) -> None:
            nonlocal best
            best, better = min(best, float(sets.costs.sum())), labels.copy()
            better[inside] = names[sets.labels()]
            self._goal.incumbent.offer(better)

        merged = self._subproblem.merged_into
        within = known[known.totals(np.bincount(merged, ~inside)) == 0].holds()[:, merged[inside]]
        sets = Sets.allowed(window, np.concatenate([own == np.arange(window.k)[:, None], within]))
        generation = SetGeneration(window, sets, worths[inside], best / window.k, 2 * NARROW, self._context)
        dive(generation, Aims(lambda: best * (1 - 1e-4), lambda: 1e-4 * best, offer), self._rng)
        self.work += generation.work


def _part(root: Instance, labels: Ints, inside: Bools, clusters: Bools) -> Instance:
    """The points `inside`, to be shared among as many clusters with the same limits."""
    limits = root.cluster_limits
    kinds, rooms = limits.kinds_of(labels, root.k), [room for room, _ in limits.kinds(root.k)]
    assert kinds is not None
    own = limits_by_label(limits.loads[inside], [rooms[kind] for kind in kinds[clusters]], ())
    conflicts = (np.cumsum(inside) - 1)[root.conflicts[inside[root.conflicts].all(axis=1)]]
    points = root.points[inside], root.residuals[inside], root.weights[inside]
    return Instance(*points, conflicts, 0.0, int(clusters.sum()), replace(own, counts=limits.counts[inside]))
