"""The ways to a ceiling in many dimensions, where exact pricing may be out of reach."""

from dataclasses import replace
from itertools import count

import numpy as np

from mssc_dist.ascent.projection import HEAD, projected_estimate, prove_projection
from mssc_dist.ascent.warm_start import Ascended, ascend
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.bench import Bench
from mssc_dist.model.task import Relaxed
from mssc_dist.model.witness import Blocks, Projection
from mssc_dist.pricing.choice import relaxes_limits
from mssc_dist.pricing.eigenvalues import most_points
from mssc_dist.pricing.pricer import Aim, Prices
from mssc_dist.pricing.principal.axes import principal_axes
from mssc_dist.pricing.principal.spectral import spectral_bounds, spectral_duals
from mssc_dist.pricing.prover import Prover
from mssc_dist.semidefinite.blocks import BlockBound
from mssc_dist.semidefinite.relaxation import Relaxation
from mssc_dist.semidefinite.tightening import tighten
from mssc_dist.support.arrays import Floats

# Work is in nanoseconds. Exact pricing first gets about a third of what a relaxation or blocks would take.
_LEAST_WORK, _WORK_PER_PAIR, _WORK_PER_POINT = 3e7, 300, 4e5
# Data is thick if it has this many axes with this share of a cluster's cost. It gets a tenth of that work.
_THICK_AXES, _THICK = 8, 0.2
# The relaxation's rank grows with k, and clusters of fewer points than this are for exact pricing.
_SMALL_CLUSTER, _MOST_CLUSTERS = 6, 100
# Single precision has no room for weights that differ by more.
_UNEVEN = 1e10
# More work than anyone waits for. It is reached only where no search can even start.
_ENDLESS = 1e16
_RETURNS = 4
# The incumbent search's share of the relaxation's work.
_SEARCH_SHARE = 0.03


class Ceilings:
    def __init__(self, prover: Prover, heuristic: Heuristic, goal: Goal, bench: Bench) -> None:
        self._prover, self._heuristic, self._goal, self._bench = prover, heuristic, goal, bench
        self._subproblem, self._instance = prover.subproblem, prover.subproblem.instance
        self._no_multipliers = np.zeros(len(self._subproblem.counts))
        self._blocks: BlockBound | None = None
        n, k = self._instance.n, self._instance.k
        self._weighty = self._instance.limits is None or bool(self._subproblem.root.weights.all())
        even = bool(self._instance.weights.max() < _UNEVEN * self._instance.weights.min()) and self._weighty
        self._relaxable = 1 < k <= _MOST_CLUSTERS and n > k + 1 and even
        self._large = n > most_points(self._instance.points.shape[1])
        self.small_clusters = n < _SMALL_CLUSTER * k

    @property
    def suit_limits(self) -> bool:
        return self._relaxable and relaxes_limits(self._subproblem.root)

    def spectrum(self) -> None:
        """The bounds that need no duals of the whole."""
        instance, prover = self._instance, self._prover
        if not self._weighty:
            return
        if (axes := principal_axes(instance, self._bench.halt)) is None:
            self._deepen()
            return
        bounds = spectral_bounds(axes, instance.k)
        if bounds.max() > 0 and not self._bench.halt[0]:
            duals, ceiling = spectral_duals(instance, axes, skipped := int(bounds.argmax()))
            witness = Projection(axes.rotation[:, skipped:], 0, np.zeros(self._subproblem.root.n), 0.0)
            prover.prove(Prices(duals, self._no_multipliers), ceiling, witness)
        if self._large and len(axes.values) > HEAD and not self._goal.done:
            estimate = projected_estimate(instance, axes, self._labels())
            if estimate - prover.bound > 0.25 * (self._goal.cutoff - prover.bound):
                with self._bench.effort.phase("projection"):
                    prove_projection(prover, axes, self._bench)
        if self._large and prover.bound < 0.5 * self._goal.cutoff:
            self._deepen()

    def first_work(self) -> float:
        instance, axes = self._instance, principal_axes(self._instance, self._bench.halt)
        share = (self._goal.incumbent.cost - instance.scatter) / instance.k
        thick = axes is not None and (axes.values > _THICK * share).sum() >= _THICK_AXES
        work = min(_WORK_PER_PAIR * instance.n**2, _WORK_PER_POINT * max(instance.n, 10_000))
        return _LEAST_WORK + (work / 10 if thick else work)

    def exact(self, ascended: Ascended, work: float) -> tuple[Ascended, bool]:
        """Price the ascent's duals, and go back to it with any centre that it missed.

        Returns the last ascent, and whether a search ended within `work`.
        """
        goal, prover = self._goal, self._prover
        for turn in count():
            guess = ascended.guess
            closing = prover.level(guess.prices, goal.cutoff + 1e-3 * goal.allowance)
            tolerance = max(0.3 * goal.allowance, 0.05 * (guess.gain - closing))
            priced, _ = prover.price(guess.prices, Aim(closing, 0.0, tolerance), work)
            best = priced.gains.max(initial=closing)
            finished = priced.ceiling <= best + 2 * tolerance + 1e-9 * best
            missed = best > max(closing, guess.gain + 2 * tolerance)
            if goal.done or not missed or turn >= (_RETURNS if finished else 1):
                break
            blurred = ascended.blurred_guess
            again = replace(blurred, centres=np.r_[blurred.centres, guess.centres, priced.centres])
            ascended = ascend(prover, again, self._heuristic, goal, self._bench)
        return ascended, finished

    def relax(self, parent: Relaxed | None) -> tuple[Floats, Relaxed, float] | None:
        """Work on the semidefinite relaxation. If it stalls, returns its factor, heritage and work."""
        instance, goal, bench = self._instance, self._goal, self._bench
        if self._large or not self._relaxable:
            while not self._prover.pricer.supports.climbs and self._deepen():
                pass
            return None
        if parent:
            members = self._subproblem.merged_into[parent.block.members]
            parent = replace(parent, block=replace(parent.block, members=members))
        names, last, rewarded = self._subproblem.representatives(), None, 0.0
        with bench.effort.phase("semidefinite"):
            relaxation = Relaxation(
                instance, names, parent or self._labels(), bench.team, bench.halt, bench.rng
            )
        rounds = tighten(relaxation, lambda: goal.cutoff, 0.1 * instance.k * goal.allowance, bench.halt)
        for found in bench.effort.timed("semidefinite", rounds):
            if found:
                self._prover.prove(
                    Prices(found.duals, self._no_multipliers), found.ceiling, Blocks((found.block,))
                )
                last = found
            if goal.done:
                return None
            with bench.effort.phase("incumbent"):
                self._round(relaxation.factor)
                self._heuristic.improve(_SEARCH_SHARE * (relaxation.work - rewarded))
                rewarded = relaxation.work
        return (relaxation.factor, relaxation.heritage(last), relaxation.work) if last else None

    def persist(self, ascended: Ascended) -> Ascended:
        """Take turns between larger blocks and longer searches, until a search ends or the node does."""
        goal, work = self._goal, self.first_work()
        while not goal.done and work < _ENDLESS:
            with self._bench.effort.phase("incumbent"):
                self._heuristic.improve(0.1 * work)
            self._deepen()
            work *= 3
            self._halve_gap(ascended, work / 2)
            if not goal.done:
                ascended, finished = self.exact(ascended, work / 2)
                if finished:
                    break
        return ascended

    def _deepen(self) -> bool:
        """Solve the next size of blocks, and say whether there was one."""
        goal = self._goal
        if self._large and self._relaxable and not goal.done:
            with self._bench.effort.phase("blocks"):
                self._blocks = self._blocks or BlockBound(self._prover, self._labels(), self._bench)
                if self._blocks.depths:
                    self._blocks.deepen(goal.cutoff - goal.bound, self._instance.k * goal.allowance)
                    return True
        return False

    def _halve_gap(self, ascended: Ascended, work: float) -> None:
        """A higher gain is quicker to rule out, so go on for as long as that succeeds."""
        goal, prices = self._goal, ascended.guess.prices
        while not goal.done:
            gap = min(goal.cutoff, ascended.solution.estimate) - goal.bound
            if gap < 4 * self._instance.k * goal.allowance:
                return
            before, level = goal.bound, self._prover.level(prices, goal.bound + gap / 2)
            self._prover.price(prices, Aim(level, 0.0, 0.05 * gap / self._instance.k), work)
            if goal.bound < before + 0.4 * gap:
                return

    def _labels(self) -> np.ndarray:
        return self._heuristic.guide().labels[self._subproblem.representatives()]

    def _round(self, factor: Floats) -> None:
        """Each point stands for a cluster: the points that the relaxation puts with it."""
        roots, positions = np.sqrt(self._instance.weights)[:, None], self._subproblem.positions
        centres = positions[0] + (factor / roots) @ (factor.T @ (roots * (positions - positions[0])))
        self._heuristic.round(centres, (factor**2).sum(axis=1), tries=2)
