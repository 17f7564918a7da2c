"""Dual ascent on a smoothed bound, with exact pricing between rounds."""

from dataclasses import dataclass, replace

import numpy as np

from mssc_dist.arrays import Floats
from mssc_dist.node.guess import Guess
from mssc_dist.node.prover import Prover
from mssc_dist.node.smoothed_dual import Pool, SmoothedDual, Smoothing
from mssc_dist.node.subproblem import Subproblem
from mssc_dist.node.task import Region
from mssc_dist.node.team import Team
from mssc_dist.node.visit import Visit

T = dict(
    always=0,
    probe=16,
    deep=60,
    p=0.5,
    p0=0.5,
    near=2,
    it=30,
    imb=0.008,
    keep=12.0,
    width=0.15,
    reach=2.0,
    pull=1.0,
    thr=0.5,
    spacing=2.0,
    stall=1.2,
    top=2.0,
    verbose=0,
    sthr=10.0,
    sspacing=3.0,
    tight=0.4,
)


@dataclass(frozen=True, eq=False)
class Fractional:
    """Weights on centres that nearly cover each point once, and about what they cost."""

    pool: Pool
    weights: Floats
    estimate: float


class Ascent:
    """Improves `guess` for a subproblem, which is the visit's own or a coarse version of it."""

    def __init__(self, visit: Visit, subproblem: Subproblem, prover: Prover, guess: Guess) -> None:
        self._visit, self._subproblem, self._prover, self.guess = visit, subproblem, prover, guess
        self._weight = float(subproblem.instance.weights.sum()) / subproblem.instance.k
        self._area = guess.sigma / self._weight
        self.work = 0
        self.stalled = False
        banned = np.ones((len(guess.centres), len(subproblem.conflict_ends)), bool)
        self._pool = Pool(guess.centres, banned)
        last = visit.task.decisions[-1] if visit.task.decisions else None
        if (
            T["always"]
            or banned.size
            or not (visit.task.warm and isinstance(last, Region) and guess.centres is visit.task.warm.centres)
        ):
            mu = guess.smoothing * guess.sigma
            threshold, spacing = guess.gain - T["sthr"] * mu, T["sspacing"] * mu
            priced, _ = prover.price(
                guess.duals, guess.multipliers, threshold=threshold, spacing=spacing, tolerance=spacing
            )
            self._pool += Pool(priced.centres, priced.banned)
        self._fresh = np.ones(len(self._pool.centres), bool)

    def round(self, mu: float) -> Fractional:
        """Maximise over the pool at this smoothing, then price. `stalled` tells whether it has more to give."""
        visit, subproblem, instance, guess = (
            self._visit,
            self._subproblem,
            self._subproblem.instance,
            self.guess,
        )
        with visit.effort.phase("ascent"):
            dual = self._dual(subproblem, guess.duals, guess.multipliers, mu, visit.team)
            steps, rise = dual.maximise(T["it"], T["imb"], visit.halt)
            weights, gains = dual.solution(), dual.gains(steps)
            self.work += dual.work
            duals = np.maximum(guess.duals + self._area * steps[: instance.n], 0.0)
            multipliers = guess.multipliers + guess.sigma * steps[instance.n :]
            multipliers = np.maximum(multipliers * subproblem.signs, 0.0) * subproblem.signs
            mean = float((weights * gains).sum()) / instance.k
        priced, bound = self._prover.price(
            duals,
            multipliers,
            threshold=(mean - T["thr"] * mu) * guess.sigma,
            spacing=T["spacing"] * mu * guess.sigma,
            tolerance=max(T["tight"] * mu, 0.02 * visit.settings.tolerance) * guess.sigma,
        )
        total = instance.scatter + (instance.weights * duals).sum() + multipliers @ subproblem.counts
        solution = Fractional(self._pool, weights, total - instance.k * mean * guess.sigma)
        surprise = priced.gains.max(initial=-np.inf) / guess.sigma - gains.max()
        self.stalled = surprise < T["top"] * mu and rise < T["stall"] * instance.k * mu
        if T["verbose"]:
            ub = visit.incumbent.cost
            print(
                f"n={instance.n} e={mu:.1e} M={len(gains)} new={len(priced.gains)} pairs={dual.pairs} ev={dual.evaluations} rise={rise / instance.k / mu:.2f} sur={surprise / mu:.2f} est={1 - solution.estimate / ub:.6f} gap={1 - bound / ub:.6f}",
                {k[:3]: round(v, 3) for k, v in visit.effort.seconds.items()},
            )
        self._renew_pool((mean - gains) / mu, weights, Pool(priced.centres, priced.banned))
        self.guess = replace(
            guess,
            duals=duals,
            multipliers=multipliers,
            centres=self._pool.centres,
            gain=mean * guess.sigma,
            smoothing=mu,
        )
        return solution

    def probe(self, regions: list[Region]) -> Floats:
        """About how much each region would raise the bound, from a few steps without pricing."""
        visit, guess, n = self._visit, self.guess, self._subproblem.instance.n

        def climb(added: tuple[Region, ...], duals: Floats, multipliers: Floats) -> tuple[Floats, float]:
            subproblem = Subproblem(self._subproblem.root, visit.task.decisions + added)
            dual = self._dual(
                subproblem, duals, np.r_[multipliers, np.zeros(len(added))], guess.smoothing, Team(1)
            )
            return dual.maximise(T["probe"], 0.0, visit.halt)

        # The pool has changed since the last round, and what that is worth must not count.
        steps, _ = climb((), guess.duals, guess.multipliers)
        start = guess.duals + self._area * steps[:n], guess.multipliers + guess.sigma * steps[n:]
        rises = visit.team.map(
            lambda added: climb(added, *start)[1], [(), *((region,) for region in regions)]
        )
        return np.maximum(np.array(rises[1:]) - rises[0], 0.01 * guess.smoothing) * guess.sigma

    def _dual(
        self, subproblem: Subproblem, duals: Floats, multipliers: Floats, mu: float, team: Team
    ) -> SmoothedDual:
        weights, unit = subproblem.instance.weights / self._weight, self._area**-0.5
        start = duals / self._area, multipliers / self.guess.sigma
        return SmoothedDual(subproblem, weights, unit, *start, self._pool, self._smoothing(mu), team)

    def _renew_pool(self, depths: Floats, weights: Floats, priced: Pool) -> None:
        """Thin old centres at random. A place with none left would let its duals drift, and surprise later."""
        chance = np.where(depths < T["near"], T["p0"], np.where(depths < T["deep"], T["p"], 0.0))
        kept = (self._visit.rng.random(len(depths)) < chance) | (self._fresh & (depths < T["keep"]))
        kept |= weights >= min(0.01, weights.max())
        self._pool = self._pool[kept] + priced
        self._fresh = np.arange(len(self._pool.centres)) >= kept.sum()

    def _smoothing(self, mu: float) -> Smoothing:
        guess, root = self.guess, mu**0.5
        size = np.maximum(2 * guess.typical, 0.5 * guess.duals) / self._area
        return Smoothing(
            mu=mu,
            widths=T["width"] * root * size,
            reach=min(0.5, T["reach"] * root) * size,
            pull=T["pull"] * root,
            scales=self._weight * np.sqrt(mu / (self._subproblem.instance.weights * guess.cluster_weights)),
        )
