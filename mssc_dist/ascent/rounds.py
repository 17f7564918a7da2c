"""Dual ascent on a smoothed bound, with exact pricing between rounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mssc_dist.ascent.cuts import renewed
from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.scout import Scout, can_scout
from mssc_dist.ascent.smoothed_dual import Pool, SmoothedDual, Smoothing, Start
from mssc_dist.ascent.strips import DenseStrip, Layout, Strip
from mssc_dist.ascent.variants import Variant
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.context import Context
from mssc_dist.model.instance import extent
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Cuts, Region
from mssc_dist.model.way import NANOSECONDS
from mssc_dist.pricing.pricer import Aim, Priced
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# Nanoseconds to lay out one centre for one point of a cluster.
_SET_UP = 12.0
# A table of terms is made by products, which lose a λ that is this much smaller than the points' squares.
_WIDEST = 1e9
# L-BFGS steps in a round and in a probe, and the mean error of the cover that ends a round early.
_STEPS, _PROBE_STEPS, _BALANCED = 30, 16, 0.008
# The same with a preconditioner.
_PRECONDITIONED_STEPS, _PRECONDITIONED_PROBE_STEPS, _PRECONDITIONED_BALANCE = 22, 10, 0.004
# A blurred stage ends at this multiple of the root of its smoothing.
_BLUR_BALANCE = 0.15
# In units of μ: how far below the mean gain pricing looks, and its centres' spacing; at first and later.
_FIRST_DEPTH, _FIRST_SPACING, _DEPTH, _SPACING = 10.0, 3.0, 0.5, 2.0
_CEILING_SLACK = 0.4
# In units of μ: how far below its threshold the scout reports peaks, which hold the duals in check.
_GUARD_DEPTH = 60.0
# In units of μ: how deep a new centre and an old one may sink before they leave the pool.
_FRESH_DEPTH, _THINNED_DEPTH = 12.0, 60.0
# In units of μ: pricing that beats the pool by this much shows that a round was not done.
_SURPRISE = 2.0
# In units of λ times the root of the smoothing: the hinge's width, and how far λ may move in a round.
_WIDTH, _REACH = 0.15, 2.0


@dataclass(frozen=True, eq=False)
class Fractional:
    """Weights on centres that nearly cover each point once, and about what they cost.

    Under limits, a centre takes the points as if each λ were lower by its offset times the point's `ratios`.
    """

    pool: Pool
    weights: Floats
    estimate: float
    offsets: Floats

    @property
    def columns(self) -> Floats:
        """Each centre, and then its offset."""
        return np.column_stack([self.pool.centres, self.offsets])


def first_aim(guess: Guess) -> Aim:
    """For the centres that an ascent starts with."""
    mu = guess.smoothing * guess.sigma
    return Aim(guess.gain - _FIRST_DEPTH * mu, _FIRST_SPACING * mu, _FIRST_SPACING * mu)


class Ascent:
    """Improves `guess` for the prover's subproblem, which is a node's own or a coarse version of it."""

    def __init__(self, prover: Prover, guess: Guess, goal: Goal, context: Context, variant: Variant) -> None:
        self._variant = variant
        self._prover, self.guess, self._goal, self._context = prover, guess, goal, context
        subproblem = self._subproblem = prover.subproblem
        self._weight = float(subproblem.instance.units.sum()) / subproblem.instance.k
        self._area = guess.sigma / self._weight
        self._compact = np.ptp(extent(subproblem.positions), axis=0).max() ** 2 < _WIDEST * self._area
        self._stretch = np.ones(subproblem.instance.n)
        prover.pricer.pool = guess.centres
        scouts = variant.scouts and variant.is_large(subproblem.instance)
        scouts = scouts and can_scout(subproblem, guess, prover.pricer.supports)
        self._scout = Scout(subproblem, guess.sigma, context) if scouts else None
        # The best duals that the scout has seen and pricing has not, and the bound that they promise.
        self._unproved: tuple[Guess, float] | None = None
        self.promise = -np.inf
        self._solution: Fractional | None = None
        self._shares: Floats | None = None
        self.work, self._searching = 0, 0.0
        self.rise = np.inf
        banned = np.ones((len(guess.centres), len(subproblem.conflict_ends)), bool)
        # The guess does not say which kind of cluster a centre is for, so it stands for each.
        kinds = np.repeat(np.eye(max(1, subproblem.kinds), subproblem.kinds, dtype=bool), len(banned), axis=0)
        copies = (max(1, subproblem.kinds), 1)
        self._pool = Pool(np.tile(guess.centres, copies), np.column_stack([np.tile(banned, copies), kinds]))
        if banned.size or not guess.pooled:
            priced = self._search(guess, first_aim(guess), guess.gain)
            self._pool += Pool(priced.centres, priced.banned)
        self._fresh = np.ones(len(self._pool.centres), bool)

    @property
    def _strip(self) -> Callable[[Layout, Ints], Strip]:
        plain = self._compact and not (self.guess.cuts or len(self._subproblem.regions))
        return self._variant.strip(self._subproblem.instance, self._prover.pricer, plain)

    @property
    def preconditioned(self) -> bool:
        return self._strip is not DenseStrip and self._variant.is_large(self._subproblem.instance)

    @property
    def nanoseconds(self) -> float:
        """About the time so far, with the search for centres."""
        return NANOSECONDS * self.work + self._searching

    def round(self, mu: float) -> Fractional:
        """Maximise over the pool at this smoothing, then price.

        Sets `rise` to what each cluster gained, in μ; or to infinity if pricing beat the pool by much.
        """
        context, subproblem, instance = self._context, self._subproblem, self._subproblem.instance
        with context.effort.phase("ascent"):
            dual = self._dual(subproblem, self.guess, mu, context.team)
            steps, rise = dual.maximise(*self._effort(mu), context.halt)
            steps, tolls = dual.settled(steps)
            weights, offsets, gains = dual.solution(), dual.offsets(), dual.gains(steps)
            self._shares = dual.shares
            self.work += dual.work
            guess, mean = (
                replace(self._moved(dual, steps), tolls=tolls),
                float((weights * gains).sum()) / instance.k,
            )
        self._prover.pricer.pool = self._pool.centres[weights > 0.1 * weights.mean()]
        aim = Aim(
            threshold=(mean - _DEPTH * mu) * guess.sigma,
            spacing=_SPACING * mu * guess.sigma,
            tolerance=max(_CEILING_SLACK * mu * guess.sigma, 0.02 * self._goal.allowance),
        )
        self._searching += (laying_out := _SET_UP * len(weights) * (instance.n / instance.k + 500))
        self._prover.pricer.earn(NANOSECONDS * dual.work + laying_out)
        priced = self._search(guess, aim, float(gains.max()) * guess.sigma)
        estimate = instance.k * (self._prover.level(guess.prices, 0.0) - mean * guess.sigma)
        solution = self._solution = Fractional(self._pool, weights, estimate, offsets)
        surprise = priced.gains.max(initial=-np.inf) / guess.sigma - gains.max()
        self.rise = rise / (instance.k * mu) if surprise < _SURPRISE * mu else np.inf
        # A λ that used all of its reach has far to go, as where a link displaces its point.
        held = np.abs(steps[: instance.n]) > 0.8 * dual.smoothing.reach
        self._stretch = np.where(
            held, np.minimum(3 * self._stretch, 1 / mu), np.maximum(0.5 * self._stretch, 1.0)
        )
        self._renew_pool((mean - gains) / mu, weights, Pool(priced.centres, priced.banned))
        self.guess = replace(guess, centres=self._pool.centres, gain=mean * guess.sigma, pooled=False)
        return solution

    def _effort(self, mu: float) -> tuple[int, float]:
        """The most steps in a round, and the error of the cover that ends it."""
        if self.preconditioned:
            more = self._variant.steps
            return more * _PRECONDITIONED_STEPS, max(_PRECONDITIONED_BALANCE, _BLUR_BALANCE * mu**0.5)
        # Under cuts pricing is dearer, so more is asked of each round.
        more = 2 if self.guess.cuts else 1
        return more * _STEPS, _BALANCED / more

    def unproved(self) -> tuple[Guess, float] | None:
        """The best duals that no exact pricing has seen, and the best gain that is known under them."""
        return self._unproved

    def admit(self, priced: Priced, proved: bool) -> None:
        """Take in the centres that exact pricing found under those duals."""
        self._pool += Pool(priced.centres, priced.banned)
        self._fresh = np.r_[self._fresh, np.ones(len(priced.gains), bool)]
        if proved:
            self._unproved, self.promise = None, self._prover.bound

    def _search(self, guess: Guess, aim: Aim, top: float) -> Priced:
        """New centres. `top` is the best gain in the pool."""
        prover = self._prover
        if self._scout is None:
            found = prover.price(guess.prices, aim)[0]
        else:
            closing, mu = prover.level(guess.prices, self._goal.cutoff), guess.smoothing * guess.sigma
            found = self._scout(guess, aim, closing, _GUARD_DEPTH * mu)
        self._searching += found.work
        top = found.gains.max(initial=top)
        promise = self._subproblem.instance.k * (prover.level(guess.prices, 0.0) - top)
        # Climbing misses more of a wide plateau than of a narrow one, so only its latest promise counts.
        if promise > self.promise or prover.pricer.supports.climbs:
            self._unproved, self.promise = (guess, top) if found.ceiling == np.inf else None, promise
        return found

    def separate(self, solution: Fractional) -> None:
        """Exchange idle cuts for ones that `solution` violates."""
        with self._context.effort.phase("cuts"):
            guess, given = self.guess, (solution.columns, solution.weights)
            balls = self._variant.balls(self._subproblem.instance, guess.duals, *given)
            cuts = renewed(self._subproblem, guess, balls, *given, self._context.rng)
        self.guess = replace(self.guess, cuts=cuts)

    def probe(self, branches: list[tuple[Region, Region]]) -> Floats:
        """About what each side of each branch adds to the bound, from a few steps without pricing."""
        context, guess, decisions = self._context, self.guess, self._subproblem.decisions
        effort = _PRECONDITIONED_PROBE_STEPS if self.preconditioned else _PROBE_STEPS

        def rises(share: list[tuple[Region, Region]]) -> list[float]:
            # One dual holds all of these regions, and each probe frees one multiplier.
            sides = [side for branch in share for side in branch]
            subproblem = Subproblem(self._subproblem.root, (*decisions, *sides))
            start = replace(guess, multipliers=np.r_[guess.multipliers, np.zeros(len(sides))])
            dual = self._dual(subproblem, start, guess.smoothing, Team(1))
            held = np.arange(len(start.multipliers)) >= len(guess.multipliers)
            # The pool has changed since the last round, and what that is worth must not count.
            steps, _ = dual.maximise(effort, 0.0, context.halt, held=held)
            idle, *found = (
                dual.maximise(effort, 0.0, context.halt, steps, held & (np.arange(len(held)) != freed))[1]
                for freed in (-1, *np.flatnonzero(held))
            )
            return [rise - idle for rise in found]

        count = min(context.team.size, len(branches))
        shares = [
            branches[len(branches) * j // count : len(branches) * (j + 1) // count] for j in range(count)
        ]
        found = np.concatenate(context.team.map(rises, shares)).reshape(-1, 2)
        return np.maximum(found, 0.01 * guess.smoothing) * guess.sigma

    def _dual(self, subproblem: Subproblem, guess: Guess, mu: float, team: Team) -> SmoothedDual:
        weights, unit = subproblem.instance.units / self._weight, self._area**-0.5
        cuts = Cuts(guess.cuts.triples, guess.cuts.prices / guess.sigma)
        start = Start(weights, unit, guess.duals / self._area, guess.multipliers / guess.sigma, cuts)
        given = subproblem, start, self._pool, self._smoothing(mu), team, self._strip
        dual = self._variant.dual(guess, self._shares, *given)
        if self.preconditioned and (last := self._solution):
            dual.precondition(self._variant, (last.columns, last.weights))
        elif self.preconditioned and guess.pooled:
            dual.precondition(self._variant, None)
        return dual

    def _moved(self, dual: SmoothedDual, steps: Floats) -> Guess:
        """The guess after these steps, with every sign as it must be."""
        guess = self.guess
        prices, multipliers = dual.moved(steps)
        return replace(
            guess,
            duals=self._subproblem.feasible(guess.duals + self._area * steps[: len(guess.duals)]),
            multipliers=guess.sigma * self._subproblem.signed(multipliers),
            cuts=Cuts(guess.cuts.triples, guess.sigma * np.maximum(prices, 0.0)),
            smoothing=dual.smoothing.mu,
        )

    def _renew_pool(self, depths: Floats, weights: Floats, priced: Pool) -> None:
        """Thin old centres at random. Where none were left, the duals would drift unseen."""
        lucky = self._context.rng.random(len(depths)) < 0.5
        kept = (lucky & (depths < _THINNED_DEPTH)) | (self._fresh & (depths < _FRESH_DEPTH))
        kept |= weights >= min(0.01, weights.max())
        self._pool = self._pool[kept] + priced
        self._fresh = np.arange(len(self._pool.centres)) >= kept.sum()

    def _smoothing(self, mu: float) -> Smoothing:
        guess, root, instance = self.guess, mu**0.5, self._subproblem.instance
        size = np.maximum(2 * guess.typical, 0.5 * np.abs(guess.duals)) / self._area
        return Smoothing(
            mu=mu,
            widths=_WIDTH * root * size,
            reach=np.minimum(0.5, _REACH * root * self._stretch) * size,
            pull=root,
            sizes=size,
            scales=self._variant.softness
            * self._weight
            * np.sqrt(mu / (instance.units * guess.cluster_weights)),
        )
