"""The warm start: dual ascent on a smoothed bound, with exact pricing between rounds."""

from dataclasses import dataclass

import numpy as np

from mssc_dist.arrays import Floats, Ints
from mssc_dist.node.prover import Prover
from mssc_dist.node.smoothed_dual import Pool, SmoothedDual, Smoothing
from mssc_dist.node.subproblem import Subproblem
from mssc_dist.node.task import Effort
from mssc_dist.node.team import Team

# The smoothing e is μ over an average cluster's cost. The bound falls short by about that share.
FIRST_SMOOTHING = 0.03
T = dict(
    it=40,
    imb=0.002,
    shrink=0.5,
    keep=12.0,
    age=3,
    width=0.15,
    reach=2.0,
    pull=1.0,
    thr=1.0,
    spacing=1.0,
    stall=0.3,
    top=2.0,
    verbose=0,
)


@dataclass(frozen=True, eq=False)
class Fractional:
    """Weights on centres that nearly cover each point once, and about what they cost."""

    pool: Pool
    weights: Floats
    estimate: float


class Ascent:
    """`cost` is a good clustering's, and `cluster_weights` the weight of each point's cluster in it."""

    def __init__(
        self,
        subproblem: Subproblem,
        prover: Prover,
        cost: float,
        cluster_weights: Floats,
        team: Team,
        effort: Effort,
    ) -> None:
        self._subproblem, self._prover, self._team, self._effort = subproblem, prover, team, effort
        instance = subproblem.instance
        weight = float(instance.weights.sum()) / instance.k
        self._sigma = cost / instance.k
        self._area = self._sigma / weight
        self._weights, self._cluster_weights = instance.weights / weight, cluster_weights / weight
        self.work = 0

    def start(self, duals: Floats, multipliers: Floats, centres: Floats, smoothing: float) -> None:
        """Begin at these duals, with `centres` and whatever else prices nearly as well."""
        self.duals, self.multipliers, self.smoothing = duals, multipliers, smoothing
        self._level = None
        spacing = smoothing * self._sigma
        top = self._prover.price(
            duals, multipliers, threshold=0.0, spacing=self._sigma, tolerance=self._sigma
        )[0]
        self._pool = Pool(centres, np.zeros((len(centres), len(self._subproblem.conflict_ends)), bool))
        if len(self._subproblem.conflict_ends):
            self._pool = Pool(top.centres, top.banned)
        threshold = min(0.7 * self._sigma, 0.7 * top.gains.max(initial=0.0))
        if smoothing < FIRST_SMOOTHING:
            threshold = top.gains.max(initial=0.0) - 0.05 * self._sigma
            spacing *= 3
        priced = self._prover.price(
            duals, multipliers, threshold=threshold, spacing=spacing, tolerance=spacing
        )[0]
        self._pool += Pool(priced.centres, priced.banned)
        self._ages = np.zeros(len(self._pool.centres), np.int64)
        self.stalled = False
        self._fresh = True

    def sharpen(self) -> None:
        self.smoothing *= T["shrink"]
        self._fresh = True

    def round(self, tolerance: float, halt: Ints) -> Fractional:
        """Maximise over the pool, then price. `stalled` tells whether this smoothing has more to give."""
        subproblem, instance, mu = self._subproblem, self._subproblem.instance, self.smoothing
        with self._effort.phase("ascent"):
            dual = SmoothedDual(
                subproblem,
                self._weights,
                self._area**-0.5,
                self.duals / self._area,
                self.multipliers / self._sigma,
                self._pool,
                self._smoothing(),
                self._team,
            )
            steps, rise = dual.maximise(T["it"], T["imb"], halt)
            weights = dual.solution()
            gains = dual.gains(steps)
            self.work += dual.evaluations * (dual.pairs + 2 * instance.n + 4000)
            self.duals = np.maximum(self.duals + self._area * steps[: instance.n], 0.0)
            multipliers = self.multipliers + self._sigma * steps[instance.n :]
            self.multipliers = np.maximum(multipliers * subproblem.signs, 0.0) * subproblem.signs
            mean = float((weights * gains).sum()) / instance.k
        priced, bound = self._prover.price(
            self.duals,
            self.multipliers,
            threshold=(mean - T["thr"] * mu) * self._sigma,
            spacing=T["spacing"] * mu * self._sigma,
            tolerance=max(0.1 * mu, 0.02 * tolerance) * self._sigma,
        )
        total = (
            instance.scatter + (instance.weights * self.duals).sum() + self.multipliers @ subproblem.counts
        )
        solution = Fractional(self._pool, weights, total - instance.k * mean * self._sigma)
        surprise = priced.gains.max(initial=-np.inf) / self._sigma - gains.max()
        self.stalled = surprise < T["top"] * mu and rise < T["stall"] * instance.k * mu
        if T["verbose"]:
            ub = self._sigma * instance.k
            print(
                f"e={mu:.1e} M={len(gains)} new={len(priced.gains)} pairs={dual.pairs} ev={dual.evaluations} rise={rise / instance.k / mu:.2f} sur={surprise / mu:.2f} est={1 - solution.estimate / ub:.6f} gap={1 - bound / ub:.6f}",
                {k: round(v, 3) for k, v in self._effort.seconds.items()},
            )
        kept = (gains > mean - T["keep"] * mu) & ((self._ages < T["age"] - 1) | (weights > 0.01))
        kept[gains.argmax()] = True
        self._pool = self._pool[kept] + Pool(priced.centres, priced.banned)
        self._ages = np.r_[self._ages[kept] + 1, np.zeros(len(priced.gains), np.int64)]
        return solution

    def _smoothing(self) -> Smoothing:
        root = self.smoothing**0.5
        typical = np.maximum(2 / self._cluster_weights, 0.5 * self.duals / self._area)
        return Smoothing(
            mu=self.smoothing,
            widths=T["width"] * root * typical,
            reach=min(0.5, T["reach"] * root) * typical,
            pull=T["pull"] * root,
            scales=np.sqrt(self.smoothing / (self._weights * self._cluster_weights)),
        )
