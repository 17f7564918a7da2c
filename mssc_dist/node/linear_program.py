"""The way of the set-partitioning LP: the ascent, then cuts, then a region, or else CG+DCA and a pair."""

from contextlib import suppress
from functools import cached_property
from math import inf

from mssc_dist.ascent.cuts import allows_cuts
from mssc_dist.ascent.guess import Guess, first_guess
from mssc_dist.ascent.proofs import first_doubt
from mssc_dist.ascent.rounds import first_aim
from mssc_dist.ascent.warm_start import Ascended, ascend
from mssc_dist.branching.children import Children, children
from mssc_dist.branching.choice import Chooser
from mssc_dist.branching.regions import regions_are_spent
from mssc_dist.master.column_generation import Start
from mssc_dist.master.columns import Batch
from mssc_dist.master.seeds import seed_columns, too_fractional
from mssc_dist.model.task import Branch, WarmStart, prospect
from mssc_dist.model.way import Slice, Way
from mssc_dist.node.node import Node
from mssc_dist.pricing.limited import LimitedPricer
from mssc_dist.pricing.principal.axes import axes_work
from mssc_dist.pricing.principal.climbing import exploring_work
from mssc_dist.support.lp import LinearProgramError

# The master's share of the ascent's work, where branching is the alternative.
_MASTER_SHARE = 0.5
# These are shares of a cluster's worth, between the LP and the cut-off. Under limits the master waits for the
# first. Beyond the second, regions and cuts come before pairs. Cuts begin at the third.
_MASTER_FROM, _PAIRS_UP_TO, _CUTS_FROM = 0.05, 0.1, 0.03
# Cuts are renewed up to so often where they begin, and once in each node below.
_FIRST_SEPARATIONS = 15
# Under limits a search on boxes cannot pause. Where it may never end, it is first tried for so long, and then
# for so many times as long as the last time.
_FIRST_TRIAL, _LONGER = 2e6, 3.0
# On more points than this, a proof takes longer than its rounds suggest.
_MANY = 20_000


class LinearProgram:
    def __init__(self, node: Node) -> None:
        self._node, self._subproblem, self._goal = node, node.subproblem, node.goal

    def way(self) -> Way[Children]:
        node, instance = self._node, self._subproblem.instance
        if node.prover.pricer.supports.climbs and not node.task.warm:
            # The first centres take an exploration, and scouts for twice as long.
            work = 3 * exploring_work(instance)
            yield Slice(0.0, self._goal.cutoff, work, fee=axes_work(instance))
            doubt = first_doubt(node.prover, node.heuristic.guide().sigma, node.context.halt)
            yield Slice(0.0, self._goal.cutoff, doubt * work * (1 + instance.n / _MANY), fee=work)
        guess = self._first_guess(node.task.warm)
        # The ascent knows no points that must take an outlet.
        ascends = node.plan.ascends and not self._subproblem.table.seated.any()
        stalled = ascends and (bool(guess.cuts) or self._in_tree_of_regions)
        if stalled and not regions_are_spent(self._subproblem):
            below = yield from self._to_a_region(guess, separations=int(bool(guess.cuts)))
            if below or self._goal.done:
                return below
        if guess.cuts:
            # The master knows no cuts, and duals that lean on them would mislead it.
            guess = self._first_guess(None)
        if ascends and guess.suits_ascent:
            return (yield from self._by_ascent(guess, stalled))
        return (yield from self._by_master(guess))

    def _by_ascent(self, guess: Guess, stalled: bool) -> Way[Children]:
        """`stalled` says that regions have stopped helping."""
        node, goal = self._node, self._goal
        ascended = yield from self._ascend(guess)
        if goal.done:
            return ()
        with node.context.effort.phase("columns"):
            seeds = seed_columns(self._subproblem, ascended, node.plan.master.source)
        stalled |= self._stalls(ascended)
        spares_master = not regions_are_spent(self._subproblem) and self._spares_master(
            ascended, seeds, stalled
        )
        if self._wants_cuts(ascended, spares_master):
            below = yield from self._to_a_region(ascended.blurred_guess, _FIRST_SEPARATIONS)
            if goal.done or (below and (spares_master or not self._chooser.prefers_pairs())):
                return below
        region = self._region(ascended, probing=spares_master or not self._chooser.prefers_pairs())
        if region and spares_master:
            return children(self._subproblem, region, ascended.blurred_guess)
        return (yield from self._by_master(ascended.guess, ascended, seeds, region, stalled))

    def _ascend(self, guess: Guess, warm: bool = False, separations: int = 0) -> Way[Ascended]:
        node = self._node
        return ascend(
            node.prover, guess, node.heuristic, node.goal, node.context, node.plan.ascent, warm, separations
        )

    def _first_guess(self, warm: WarmStart | None) -> Guess:
        with self._node.context.effort.phase("incumbent"):
            return first_guess(self._subproblem, self._node.heuristic.guide(), warm)

    @property
    def _in_tree_of_regions(self) -> bool:
        """Whether the parent, a large one, branched on a region straight from its ascent."""
        warm, subproblem = self._node.task.warm, self._subproblem
        straight = warm is not None and not warm.columns and subproblem.after_region
        large = self._node.plan.ascent.is_large(subproblem.instance)
        return straight and large and not len(subproblem.instance.conflicts)

    def _stalls(self, ascended: Ascended) -> bool:
        return ascended.near and self._chooser.region_stalled()

    @cached_property
    def _chooser(self) -> Chooser:
        node = self._node
        with_regions = node.settings.branching == "auto" and node.prover.pricer.takes_regions
        inherited = prospect(node.task.bound, node.task.warm)
        return Chooser(
            self._subproblem,
            node.heuristic,
            self._goal,
            with_regions,
            node.values,
            inherited,
            node.context.rng,
            node.runners_up,
        )

    def _to_a_region(self, guess: Guess, separations: int) -> Way[Children]:
        """Go on from settled duals no further than needed, and branch on a region if there is one."""
        ascended = yield from self._ascend(guess, True, separations)
        region = None if self._goal.done else self._region(ascended)
        return children(self._subproblem, region, ascended.blurred_guess, estimate=ascended.unproved)

    def _region(self, ascended: Ascended, probing: bool = True) -> Branch | None:
        with self._node.context.effort.phase("branching"):
            return self._chooser.from_ascent(ascended, probing)

    def _short(self, ascended: Ascended) -> float:
        """How far the LP is from the cut-off, in clusters' worths."""
        return (self._goal.cutoff - ascended.solution.estimate) / ascended.guess.sigma

    def _spares_master(self, ascended: Ascended, seeds: Batch, stalled: bool) -> bool:
        """Whether the master would be slow, or would only confirm the gap."""
        # Only a preconditioned ascent shows the LP's value well.
        far = self._short(ascended) > _PAIRS_UP_TO * self._chooser.prefers_pairs()
        hopeless = ascended.blurred.preconditioned and far
        return not stalled and (hopeless or too_fractional(seeds, self._subproblem.instance))

    def _wants_cuts(self, ascended: Ascended, spares_master: bool) -> bool:
        if not allows_cuts(self._subproblem, self._node.prover.pricer):
            return False
        # Where pricing is dear, so is each node that cuts would save.
        short, dear = self._short(ascended), self._node.prover.pricer.supports.climbs
        return short > 0 if dear else spares_master and short > _CUTS_FROM

    def _by_master(
        self,
        guess: Guess,
        ascended: Ascended | None = None,
        seeds: Batch | None = None,
        region: Branch | None = None,
        stalled: bool = False,
    ) -> Way[Children]:
        node, goal, generation = self._node, self._goal, None
        start = Start(
            node.heuristic.guide().labels, node.task.warm.columns if node.task.warm else None, seeds
        )
        # If HiGHS fails, the node keeps the bound it has, and branches on what is known.
        with suppress(LinearProgramError):
            generation = node.plan.generation(node.prover, guess, start, node.plan.master, goal, node.context)
            budget = _MASTER_SHARE * ascended.work if ascended else inf
            yield from generation.way(budget, bool(region) and not stalled)
            with node.context.effort.phase("incumbent"):
                if not goal.done and generation.solution and len(support := generation.solution.support):
                    centres = generation.master.centres[support]
                    node.heuristic.round(centres, generation.solution.weights[support], tries=2)
        if goal.done:
            return ()
        branch = region
        if generation and generation.solution:
            with node.context.effort.phase("branching"):
                branch = self._chooser.from_master(generation.master, generation.solution, region)
        guess = ascended.blurred_guess if ascended else generation.guess if generation else guess
        gap = goal.incumbent.cost - node.prover.bound
        return children(self._subproblem, branch or self._chooser.last_resort(), guess, generation, gap)


class LimitedProgram(LinearProgram):
    """Under limits the master needs exact sets, which are dear. So regions go on for longer."""

    def _stalls(self, ascended: Ascended) -> bool:
        return False

    def _spares_master(self, ascended: Ascended, seeds: Batch, stalled: bool) -> bool:
        return self._short(ascended) > _MASTER_FROM or not self._chooser.prefers_pairs()


class DoubtfulProgram(LimitedProgram):
    """In many dimensions it starts only once a pricing has ended within the work that it was given."""

    def way(self) -> Way[Children]:
        pricer, work = self._node.prover.pricer, _FIRST_TRIAL
        assert isinstance(pricer, LimitedPricer)
        guess = self._first_guess(None)
        # Regions show that pricing is within reach.
        while not len(self._subproblem.regions):
            with self._node.context.effort.phase("pricing"):
                spent = pricer.work_up_to(guess.prices, first_aim(guess), work)
            if spent < work or self._goal.done:
                break
            work *= _LONGER
            yield Slice(spent, wait=_LONGER * work, fee=work)
        return (yield from super().way())
