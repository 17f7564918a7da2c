"""The stages of a node, in order. docs/method.md has the same list."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import inf

from mssc_dist.ascent.cuts import allows_cuts
from mssc_dist.ascent.guess import Guess, first_guess
from mssc_dist.ascent.haste import hasten
from mssc_dist.ascent.scout import can_scout
from mssc_dist.ascent.warm_start import Ascended, ascend
from mssc_dist.branching.children import Children, children
from mssc_dist.branching.choice import Chooser
from mssc_dist.branching.regions import regions_are_spent
from mssc_dist.branching.ryan_foster import relaxed_pair
from mssc_dist.branching.values import RegionValues
from mssc_dist.incumbent.goal import Goal
from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.master.column_generation import ColumnGeneration, Start
from mssc_dist.master.columns import Batch
from mssc_dist.master.lp import LinearProgramError
from mssc_dist.master.seeds import seed_columns, too_fractional
from mssc_dist.model.bench import Bench
from mssc_dist.model.task import Branch, Task, prospect
from mssc_dist.node.ceilings import Ceilings
from mssc_dist.node.closed_forms import solve_directly
from mssc_dist.node.small_clusters import SmallClusters, has_small_clusters
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings

# The master's share of the warm start's work, where branching is the alternative.
_MASTER_SHARE = 0.5
# Under limits, it starts once the cut-off is within this share of a cluster's worth.
_MASTER_FROM = 0.05
# Where pairs are the better branch, cuts still come first if the cut-off is this share of a cluster away.
_PAIRS_UP_TO = 0.1
# The work of exact pricing after a relaxation has stalled, as a multiple of that one's.
_SECOND_CHANCE = 3
# Cuts begin where the cut-off is this share of a cluster's worth away. They are renewed up to so often there,
# and once in each node below.
_CUTS_FROM, _FIRST_SEPARATIONS = 0.03, 15


class Stages:
    """Each stage closes the node, returns its children, or hands on to the next."""

    def __init__(
        self,
        task: Task,
        prover: Prover,
        heuristic: Heuristic,
        values: RegionValues,
        settings: Settings,
        bench: Bench,
    ) -> None:
        self._task, self._prover, self._heuristic = task, prover, heuristic
        self._subproblem, self._settings, self._bench = prover.subproblem, settings, bench
        self.goal = Goal(heuristic.incumbent, task.bound, lambda: prover.bound)
        with_regions = settings.branching == "auto" and prover.pricer.supports.regions
        self.chooser = Chooser(
            prover.subproblem,
            heuristic,
            self.goal,
            with_regions,
            values,
            prospect(task.bound, task.warm),
            bench.rng,
        )
        self._ceilings = Ceilings(prover, heuristic, self.goal, bench)
        # What is handed on.
        self._priced = False
        self._guess: Guess
        self._ascended: Ascended | None = None
        self._fractional = self._stalled = False
        self._region: Branch | None = None

    def run(self) -> Children:
        if solve_directly(self._prover, self.goal):
            return ()
        if has_small_clusters(self._subproblem, self._settings):
            return SmallClusters(self._task, self._prover, self._heuristic, self.goal, self._bench).run()
        for stage in (
            self._first_guess,
            *self._route(),
            self._fractionality,
            self._new_cuts,
            self._regions,
            self._master,
        ):
            below = stage()
            if self.goal.done:
                break
            if below:
                return below
        return ()

    def _first_guess(self) -> Children:
        with self._bench.effort.phase("incumbent"):
            if self._task.id == 0:
                self._heuristic.start()
            self._guess = first_guess(self._subproblem, self._heuristic.guide(), self._task.warm)
        return ()

    def _route(self) -> tuple[Callable[[], Children], ...]:
        """The stages that raise the bound before the master. In many dimensions there are several ways."""
        warm, pricing, ceilings = self._task.warm, self._settings.pricing, self._ceilings
        climbs = self._prover.pricer.supports.climbs and self._subproblem.positions.shape[1] > 3
        inherited = warm is not None and warm.relaxed is not None
        # Below a master, exact pricing is known to be within reach.
        doubtful = climbs and not (ceilings.small_clusters or (warm and warm.columns))
        searches = (self._exact_pricing, self._persistence) if doubtful else ()
        if inherited or pricing == "semidefinite" or (pricing == "auto" and ceilings.suit_limits):
            return self._spectrum, self._relaxation, self._ascent, *searches
        if searches and pricing == "auto":
            return self._spectrum, self._ascent, self._exact_pricing, self._relaxation, self._persistence
        return (self._spectrum, self._ascent, *searches) if climbs else (self._below_region, self._ascent)

    def _spectrum(self) -> Children:
        if self._task.id == 0:
            self._ceilings.spectrum()
        return ()

    def _below_region(self) -> Children:
        guess, warm = self._guess, self._task.warm
        hasty = warm and not warm.columns and self._subproblem.after_region and self._settings.ascent
        if not (guess.cuts or (hasty and can_scout(self._subproblem, guess, self._prover.pricer.supports))):
            return ()
        below = () if regions_are_spent(self._subproblem) else self._hasten(guess, 1 if guess.cuts else 0)
        self._stalled = not below
        if not below and guess.cuts:
            # The master knows no cuts, and duals that lean on them would mislead it.
            self._guess = first_guess(self._subproblem, self._heuristic.guide(), None)
        return below

    def _ascent(self) -> Children:
        if not (self._settings.ascent and self._guess.suits_ascent):
            return ()
        self._ascended = ascend(self._prover, self._guess, self._heuristic, self.goal, self._bench)
        self._guess = self._ascended.guess
        return ()

    def _exact_pricing(self) -> Children:
        if self._ascended:
            self._ascended, self._priced = self._ceilings.exact(self._ascended, self._ceilings.first_work())
        return ()

    def _relaxation(self) -> Children:
        warm = self._task.warm
        if self._priced or (stalled := self._ceilings.relax(warm.relaxed if warm else None)) is None:
            return ()
        factor, relaxed, work = stalled
        if self._ascended:
            # The LP is the stronger bound, so before a tree of relaxations it gets another chance.
            self._ascended, self._priced = self._ceilings.exact(self._ascended, _SECOND_CHANCE * work)
        if self._priced:
            return ()
        return children(
            self._subproblem, relaxed_pair(self._subproblem, factor), self._guess, relaxed=relaxed
        )

    def _persistence(self) -> Children:
        if self._ascended and not self._priced:
            self._ascended = self._ceilings.persist(self._ascended)
        return ()

    def _fractionality(self) -> Children:
        if ascended := self._ascended:
            self._guess = ascended.guess
            instance, spent = self._subproblem.instance, regions_are_spent(self._subproblem)
            if instance.limits:
                # The master's exact pricing is dear here, so it waits until regions have done their part.
                far = self.goal.cutoff - ascended.solution.estimate > _MASTER_FROM * ascended.guess.sigma
                self._fractional = not spent and (far or not self.chooser.prefers_pairs())
            else:
                self._stalled |= ascended.near and self.chooser.region_stalled()
                self._fractional = not (spent or self._stalled) and (
                    self._hopeless(ascended) or too_fractional(self._seeds, instance)
                )
        return ()

    def _hopeless(self, ascended: Ascended) -> bool:
        """Whether the master would only confirm the gap, which a preconditioned ascent shows well."""
        least = _PAIRS_UP_TO * ascended.guess.sigma * self.chooser.prefers_pairs()
        return ascended.blurred.eased and self.goal.cutoff - ascended.value > least

    def _new_cuts(self) -> Children:
        ascended = self._ascended
        if ascended and self._fractional and allows_cuts(self._subproblem, self._prover.pricer.supports):
            far = self.goal.cutoff - ascended.solution.estimate > _CUTS_FROM * ascended.guess.sigma
            return self._hasten(ascended.blurred_guess, _FIRST_SEPARATIONS) if far else ()
        return ()

    def _regions(self) -> Children:
        if ascended := self._ascended:
            self._region = self._region_from(
                ascended, probing=self._fractional or not self.chooser.prefers_pairs()
            )
            if self._fractional:
                return children(self._subproblem, self._region, ascended.blurred_guess)
        return ()

    def _master(self) -> Children:
        ascended, warm, goal = self._ascended, self._task.warm, self.goal
        start = Start(
            self._heuristic.guide().labels, warm.columns if warm else None, self._seeds if ascended else None
        )
        generation, branch = None, self._region
        # If HiGHS fails, the node keeps the bound it has, and branches on what is known.
        with suppress(LinearProgramError):
            generation = ColumnGeneration(self._prover, self._guess, start, self._settings, goal, self._bench)
            generation.run(
                _MASTER_SHARE * ascended.work if ascended else inf,
                can_branch=branch is not None and not self._stalled,
            )
            with self._bench.effort.phase("incumbent"):
                if not goal.done and generation.solution and len(support := generation.solution.support):
                    centres = generation.master.centres[support]
                    self._heuristic.round(centres, generation.solution.weights[support], tries=2)
        if goal.done:
            return ()
        if generation and generation.solution:
            with self._bench.effort.phase("branching"):
                branch = self.chooser.from_master(generation.master, generation.solution, branch)
        guess = ascended.blurred_guess if ascended else generation.guess if generation else self._guess
        gap = goal.incumbent.cost - self._prover.bound
        return children(self._subproblem, branch or self.chooser.last_resort(), guess, generation, gap)

    @cached_property
    def _seeds(self) -> Batch:
        assert self._ascended is not None
        with self._bench.effort.phase("columns"):
            return seed_columns(self._subproblem, self._ascended)

    def _hasten(self, guess: Guess, separations: int) -> Children:
        """Ascend no further than needed, and branch on a region if there is one."""
        ascended = hasten(self._prover, guess, self._heuristic, self.goal, self._bench, separations)
        region = None if self.goal.done else self._region_from(ascended)
        return children(self._subproblem, region, ascended.blurred_guess, estimate=ascended.unproved)

    def _region_from(self, ascended: Ascended, probing: bool = True) -> Branch | None:
        with self._bench.effort.phase("branching"):
            return self.chooser.from_ascent(ascended, probing)
