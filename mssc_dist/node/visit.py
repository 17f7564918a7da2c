"""One node from start to end: warm start, CG+DCA, branching."""

from contextlib import suppress

import numpy as np

from mssc_dist.arrays import Floats
from mssc_dist.node.aggregation import initial_partition
from mssc_dist.node.ascent import FIRST_SMOOTHING, Ascent, Fractional
from mssc_dist.node.blobs import RegionChoice
from mssc_dist.node.channel import Channel
from mssc_dist.node.column_generation import ColumnGeneration
from mssc_dist.node.columns import Batch
from mssc_dist.node.direct import solve_directly
from mssc_dist.node.disaggregation import Disaggregation
from mssc_dist.node.dual_box import CentredBox, DualBox, EstimatedBox
from mssc_dist.node.heuristic import Heuristic
from mssc_dist.node.inheritance import bequeath, inherit
from mssc_dist.node.instance import Instance
from mssc_dist.node.lp import LinearProgramError
from mssc_dist.node.master import Master
from mssc_dist.node.pricers import make_pricer, pricing_method
from mssc_dist.node.prover import Prover
from mssc_dist.node.ryan_foster import fractional_pair
from mssc_dist.node.subproblem import Subproblem
from mssc_dist.node.task import Child, Decision, Effort, Outcome, Proof, Task, WarmStart
from mssc_dist.node.team import Team
from mssc_dist.settings import Settings

T = dict(
    child=2e-3,
    branch=5e-4,
    floor=3e-5,
    rows=150,
    score=0.03,
    width=0.002,
    budget=3.0,
    seed=2e-3,
    verbose=0,
    acc=0.02,
)


class Visit:
    def __init__(
        self,
        root: Instance,
        settings: Settings,
        team: Team,
        heuristic: Heuristic,
        task: Task,
        channel: Channel,
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._team, self._heuristic, self._task = settings, team, heuristic, task
        self._channel, self._rng, self._incumbent = channel, rng, heuristic.incumbent
        self._effort = Effort()
        self._proof: Proof | None = None
        self._subproblem = Subproblem(root, task.decisions)
        self._method = pricing_method(root, settings)
        pricer = make_pricer(self._method, self._subproblem, team, channel.halt)
        self._prover = Prover(self._subproblem, pricer, self._effort, self._publish)
        self._fractional: Fractional | None = None
        self._generation: ColumnGeneration | None = None
        self._work = 0.0

    def run(self) -> Outcome:
        decisions = self._decide()
        if self._done:
            decisions = ()
        children = tuple(Child(decision, self._warm_start(decision)) for decision in decisions)
        finished = self._closed or not self._channel.stopped
        return Outcome(self._task.id, self._proof, self._incumbent.best, children, finished, self._effort)

    @property
    def _closed(self) -> bool:
        return max(self._prover.bound, self._task.bound) >= self._incumbent.cutoff

    @property
    def _done(self) -> bool:
        return self._closed or self._channel.stopped

    def _publish(self, proof: Proof | None = None) -> None:
        self._proof = proof or self._proof
        self._channel.progress = Outcome(self._task.id, self._proof, self._incumbent.best, finished=False)

    def _decide(self) -> tuple[Decision, ...]:
        """Raise the bound as far as is worth while. Returns the two sides of a branch, if one was found."""
        solve_directly(self._subproblem, self._prover, self._incumbent)
        if self._closed or self._subproblem.instance.n <= self._subproblem.instance.k:
            return ()
        with self._effort.phase("incumbent"):
            if self._task.id == 0:
                self._heuristic.start()
            self._guess_duals()
        self._publish()
        if self._settings.ascent and not self._done:
            self._ascend()
        if self._done:
            return ()
        region = self._region()
        seeds = self._seed_columns()
        if (
            region
            and self._fractional
            and self._fractional.estimate < self._incumbent.cutoff
            and len(seeds) > T["rows"]
        ):
            return region.at_most, region.at_least
        with suppress(LinearProgramError):
            self._generate_columns(seeds)
        return () if self._done else self._branch()

    def _guess_duals(self) -> None:
        subproblem, warm = self._subproblem, self._task.warm
        guide = self._guide = self._heuristic.guide()
        self._labels = guide.labels[subproblem.representatives()]
        self._cluster_weights = np.maximum(guide.masses[self._labels], subproblem.instance.weights)
        self._typical = guide.sigma / self._cluster_weights
        self._multipliers = np.zeros(len(subproblem.counts))
        if warm:
            self._duals = subproblem.restrict(warm.duals)
            self._multipliers[: len(warm.multipliers)] = warm.multipliers
            self._centres, self._smoothing = warm.centres, max(warm.smoothing, T["child"])
        else:
            self._duals = ((subproblem.positions - guide.centres[self._labels]) ** 2).sum(
                axis=1
            ) + self._typical
            self._centres, self._smoothing = guide.centres, FIRST_SMOOTHING

    def _ascend(self) -> None:
        tolerance, incumbent, k = self._settings.tolerance, self._incumbent, self._subproblem.instance.k
        ascent = Ascent(
            self._subproblem,
            self._prover,
            self._guide.sigma * k,
            self._cluster_weights,
            self._team,
            self._effort,
        )
        ascent.start(self._duals, self._multipliers, self._centres, self._smoothing)
        rounds = charged = 0
        while not self._done:
            before = self._prover.bound
            solution = self._fractional = ascent.round(tolerance, self._channel.halt)
            if self._prover.bound > before:
                self._duals, self._multipliers = ascent.duals, ascent.multipliers
            rounds += 1
            if self._done or not (ascent.stalled or rounds >= 12):
                continue
            short = solution.estimate < incumbent.cutoff
            last = ascent.smoothing < max(T["floor"], 0.1 * tolerance) or (
                short and ascent.smoothing < T["branch"]
            )
            if ascent.smoothing < 0.01 and (last or self._task.id == 0):
                with self._effort.phase("incumbent"):
                    self._heuristic.round(
                        self._guide.blobs(solution.pool.centres, solution.weights), 2 if short else 1
                    )
                    if last and solution.estimate < incumbent.cutoff:
                        self._heuristic.improve(ascent.work - charged)
                        charged = ascent.work
                self._publish()
            short = solution.estimate < incumbent.cutoff
            if ascent.smoothing < max(T["floor"], 0.1 * tolerance) or (
                short and ascent.smoothing < T["branch"]
            ):
                break
            ascent.sharpen()
            rounds = 0
        self._smoothing, self._work, self._last_duals = ascent.smoothing, ascent.work, ascent.duals

    def _region(self) -> RegionChoice | None:
        if self._settings.branching != "auto" or self._method != "boxes":
            return None
        if self._generation and (solution := self._generation.solution) and not solution.binding.any():
            centres, weights = self._generation.master.centres, solution.weights
        elif self._fractional:
            centres, weights = self._fractional.pool.centres, self._fractional.weights
        else:
            return None
        with self._effort.phase("branching"):
            choices = self._guide.blobs(centres, weights).regions(1)
        if T["verbose"]:
            print("region", choices and choices[0].score)
        return choices[0] if choices and choices[0].score > T["score"] else None

    def _seed_columns(self) -> Batch:
        subproblem, solution = self._subproblem, self._fractional
        if solution is None:
            return Batch.of_labels(subproblem, self._labels)
        with self._effort.phase("columns"):
            order = np.argsort(-solution.weights, kind="stable")[: 20 * subproblem.instance.k + 200]
            pool = solution.pool[order[solution.weights[order] > T["seed"]]]
            return Batch.at(subproblem, self._last_duals, pool.centres, pool.banned)

    def _generate_columns(self, seeds: Batch) -> None:
        subproblem, settings, halt, warm = (
            self._subproblem,
            self._settings,
            self._channel.halt,
            self._task.warm,
        )
        instance, incumbent, sigma = subproblem.instance, self._incumbent, self._guide.sigma
        with self._effort.phase("master"):
            labels = self._heuristic.guide().labels[subproblem.representatives()]
            if warm and warm.columns:
                partition, inherited = inherit(subproblem, warm.columns)
                batches = [inherited, seeds] if self._fractional else [inherited]
            else:
                partition = initial_partition(settings.aggregation, instance, labels, self._rng, halt)
                batches = [Batch.of_labels(subproblem, labels), seeds]
            master = Master(subproblem, partition, sigma, halt)
            for batch in batches:
                master.add(batch[np.flatnonzero(master.is_new(batch))])
        box: DualBox = CentredBox(instance.weights, self._typical, T["width"] if settings.ascent else 0.1)
        if settings.dual_box == "estimated":
            box = EstimatedBox(instance, labels, self._typical)
        disaggregation = Disaggregation(settings.disaggregation, subproblem, self._rng, halt)
        generation = self._generation = ColumnGeneration(
            subproblem, master, box, disaggregation, self._prover, incumbent, settings, self._effort,
            self._duals, self._multipliers, sigma,
        )  # fmt: skip
        while generation.iterate() and not self._done and not self._ripe(generation):
            generation.advance()
            generation.solution = None
        self._duals, self._multipliers = generation.duals, generation.multipliers
        if not self._done and (solution := generation.solution):
            with self._effort.phase("incumbent"):
                self._heuristic.round(self._guide.blobs(master.centres, solution.weights), 2)

    def _ripe(self, generation: ColumnGeneration) -> bool:
        """Whether to branch now: the LP cannot close the node, and its bound is nearly reached or too dear."""
        solution, cutoff = generation.solution, self._incumbent.cutoff
        if (
            solution is None
            or solution.value >= cutoff
            or solution.weights[solution.support].min(initial=1) > 1 - 1e-6
        ):
            return False
        if not solution.binding.any():
            if (
                solution.value - self._prover.bound
                <= T["acc"] * (cutoff - solution.value) * self._settings.ascent
            ):
                return True
        return self._settings.ascent and generation.master.work > T["budget"] * self._work

    def _branch(self) -> tuple[Decision, ...]:
        if region := self._region():
            return region.at_most, region.at_least
        with self._effort.phase("branching"):
            if self._generation and (solution := self._generation.solution):
                master, support = self._generation.master, solution.support
                if sides := fractional_pair(
                    self._subproblem, master.partition, master.covers[support], solution.weights[support]
                ):
                    return sides
        return ()

    def _warm_start(self, decision: Decision) -> WarmStart:
        columns, centres = None, self._centres
        if self._fractional:
            centres = self._fractional.pool.centres[self._fractional.weights > 1e-3]
        if self._generation and (solution := self._generation.solution):
            gap = self._incumbent.cost - self._prover.bound
            columns = bequeath(self._subproblem, self._generation.master, solution, decision, gap)
        return WarmStart(
            self._subproblem.extend(self._duals), self._multipliers, centres, self._smoothing, columns
        )
