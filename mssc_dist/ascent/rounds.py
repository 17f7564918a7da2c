"""Dual ascent on a smoothed bound, with exact pricing between rounds."""

from dataclasses import dataclass, replace

import numpy as np

from mssc_dist.ascent.cuts import renewed
from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.smoothed_dual import Pool, SmoothedDual, Smoothing
from mssc_dist.ascent.strips import strip_for
from mssc_dist.incumbent.goal import Goal
from mssc_dist.model.bench import Bench
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Cuts, Region
from mssc_dist.pricing.pricer import Aim
from mssc_dist.pricing.prover import Prover
from mssc_dist.support.arrays import Floats
from mssc_dist.support.team import Team

# L-BFGS steps in a round and in a probe, and the mean error of the cover that ends a round early.
_STEPS, _PROBE_STEPS, _BALANCED = 30, 16, 0.008
# In units of μ: how far below the mean gain pricing looks, and its centres' spacing; at first and later.
_FIRST_DEPTH, _FIRST_SPACING, _DEPTH, _SPACING = 10.0, 3.0, 0.5, 2.0
_CEILING_SLACK = 0.4
# In units of μ: how deep a new centre and an old one may sink before they leave the pool.
_FRESH_DEPTH, _THINNED_DEPTH = 12.0, 60.0
# In units of μ: pricing that beats the pool by this much shows that a round was not done.
_SURPRISE = 2.0
# In units of λ times the root of the smoothing: the hinge's width, and how far λ may move in a round.
_WIDTH, _REACH = 0.15, 2.0


@dataclass(frozen=True, eq=False)
class Fractional:
    """Weights on centres that nearly cover each point once, and about what they cost."""

    pool: Pool
    weights: Floats
    estimate: float


class Ascent:
    """Improves `guess` for the prover's subproblem, which is a node's own or a coarse version of it."""

    def __init__(self, prover: Prover, guess: Guess, goal: Goal, bench: Bench) -> None:
        self._prover, self.guess, self._goal, self._bench = prover, guess, goal, bench
        subproblem = self._subproblem = prover.subproblem
        self._weight = float(subproblem.instance.units.sum()) / subproblem.instance.k
        self._area = guess.sigma / self._weight
        self._stretch = np.ones(subproblem.instance.n)
        self._strip = strip_for(subproblem.instance, prover.pricer.supports)
        prover.pricer.pool = guess.centres
        self.work = 0
        self.rise = np.inf
        banned = np.ones((len(guess.centres), len(subproblem.conflict_ends)), bool)
        # The guess does not say which kind of cluster a centre is for, so it stands for each.
        kinds = np.repeat(np.eye(max(1, subproblem.kinds), subproblem.kinds, dtype=bool), len(banned), axis=0)
        copies = (max(1, subproblem.kinds), 1)
        self._pool = Pool(np.tile(guess.centres, copies), np.column_stack([np.tile(banned, copies), kinds]))
        if banned.size or not guess.pooled:
            mu = guess.smoothing * guess.sigma
            spacing = _FIRST_SPACING * mu
            priced, _ = prover.price(guess.prices, Aim(guess.gain - _FIRST_DEPTH * mu, spacing, spacing))
            self._pool += Pool(priced.centres, priced.banned)
        self._fresh = np.ones(len(self._pool.centres), bool)

    def round(self, mu: float) -> Fractional:
        """Maximise over the pool at this smoothing, then price.

        Sets `rise` to what each cluster gained, in μ; or to infinity if pricing beat the pool by much.
        """
        bench, subproblem, instance = self._bench, self._subproblem, self._subproblem.instance
        with bench.effort.phase("ascent"):
            dual = self._dual(subproblem, self.guess, mu, bench.team)
            # Under cuts pricing is dearer, so more is asked of each round.
            more = 2 if self.guess.cuts else 1
            steps, rise = dual.maximise(more * _STEPS, _BALANCED / more, bench.halt)
            weights, gains = dual.solution(), dual.gains(steps)
            self.work += dual.work
            guess, mean = self._moved(dual, steps), float((weights * gains).sum()) / instance.k
        self._prover.pricer.pool = self._pool.centres[weights > 0.1 * weights.mean()]
        aim = Aim(
            threshold=(mean - _DEPTH * mu) * guess.sigma,
            spacing=_SPACING * mu * guess.sigma,
            tolerance=max(_CEILING_SLACK * mu * guess.sigma, 0.02 * self._goal.allowance),
        )
        priced, _ = self._prover.price(guess.prices, aim)
        estimate = instance.k * (self._prover.level(guess.prices, 0.0) - mean * guess.sigma)
        solution = Fractional(self._pool, weights, estimate)
        surprise = priced.gains.max(initial=-np.inf) / guess.sigma - gains.max()
        self.rise = rise / (instance.k * mu) if surprise < _SURPRISE * mu else np.inf
        # A λ that used all of its reach has far to go, as where a link displaces its point.
        held = np.abs(steps[: instance.n]) > 0.8 * self._smoothing(mu).reach
        self._stretch = np.where(
            held, np.minimum(3 * self._stretch, 1 / mu), np.maximum(0.5 * self._stretch, 1.0)
        )
        self._renew_pool((mean - gains) / mu, weights, Pool(priced.centres, priced.banned))
        self.guess = replace(
            guess, centres=self._pool.centres, gain=mean * guess.sigma, smoothing=mu, pooled=False
        )
        return solution

    def separate(self, solution: Fractional) -> None:
        """Exchange idle cuts for ones that `solution` violates."""
        with self._bench.effort.phase("cuts"):
            cuts = renewed(
                self._subproblem, self.guess, solution.pool.centres, solution.weights, self._bench.rng
            )
        self.guess = replace(self.guess, cuts=cuts)

    def probe(self, regions: list[Region]) -> Floats:
        """About how much each region would raise the bound, from a few steps without pricing."""
        bench, mu = self._bench, self.guess.smoothing
        # The pool has changed since the last round, and what that is worth must not count.
        dual = self._dual(self._subproblem, self.guess, mu, bench.team)
        start = self._moved(dual, dual.maximise(_PROBE_STEPS, 0.0, bench.halt)[0])

        def rise(added: tuple[Region, ...]) -> float:
            subproblem = Subproblem(self._subproblem.root, self._subproblem.decisions + added)
            guess = replace(start, multipliers=np.r_[start.multipliers, np.zeros(len(added))])
            return self._dual(subproblem, guess, mu, Team(1)).maximise(_PROBE_STEPS, 0.0, bench.halt)[1]

        rises = bench.team.map(rise, [(), *((region,) for region in regions)])
        return np.maximum(np.array(rises[1:]) - rises[0], 0.01 * mu) * start.sigma

    def _dual(self, subproblem: Subproblem, guess: Guess, mu: float, team: Team) -> SmoothedDual:
        weights, unit = subproblem.instance.units / self._weight, self._area**-0.5
        cuts = Cuts(guess.cuts.triples, guess.cuts.prices / guess.sigma)
        start = guess.duals / self._area, guess.multipliers / guess.sigma, cuts
        return SmoothedDual(
            subproblem, weights, unit, *start, self._pool, self._smoothing(mu), team, self._strip
        )

    def _moved(self, dual: SmoothedDual, steps: Floats) -> Guess:
        """The guess after these steps, with every sign as it must be."""
        guess = self.guess
        prices, multipliers = dual.moved(steps)
        return replace(
            guess,
            duals=self._subproblem.feasible(guess.duals + self._area * steps[: len(guess.duals)]),
            multipliers=guess.sigma * self._subproblem.signed(multipliers),
            cuts=Cuts(guess.cuts.triples, guess.sigma * np.maximum(prices, 0.0)),
        )

    def _renew_pool(self, depths: Floats, weights: Floats, priced: Pool) -> None:
        """Thin old centres at random. Where none were left, the duals would drift unseen."""
        lucky = self._bench.rng.random(len(depths)) < 0.5
        kept = (lucky & (depths < _THINNED_DEPTH)) | (self._fresh & (depths < _FRESH_DEPTH))
        kept |= weights >= min(0.01, weights.max())
        self._pool = self._pool[kept] + priced
        self._fresh = np.arange(len(self._pool.centres)) >= kept.sum()

    def _smoothing(self, mu: float) -> Smoothing:
        guess, root = self.guess, mu**0.5
        size = np.maximum(2 * guess.typical, 0.5 * np.abs(guess.duals)) / self._area
        return Smoothing(
            mu=mu,
            widths=_WIDTH * root * size,
            reach=np.minimum(0.5, _REACH * root * self._stretch) * size,
            pull=root,
            scales=self._weight * np.sqrt(mu / (self._subproblem.instance.units * guess.cluster_weights)),
        )
