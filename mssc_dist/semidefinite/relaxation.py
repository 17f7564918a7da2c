"""The semidefinite relaxation, by an augmented Lagrangian on a low-rank factor.

Y stands for the sum of u u' over the clusters (see `pricing/eigenvalues.py`). It is s s' + U U', where s
marks all points, U is orthogonal to s, and |U|² = k - 1. Y >= 0 and the triangle cuts have multipliers. Any
multipliers give a bound through their k - 1 largest eigenvalues across s, so U need only be good.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Relaxed
from mssc_dist.model.witness import Block
from mssc_dist.pricing.eigenvalues import proved_level
from mssc_dist.semidefinite.multipliers import Multipliers, evaluation_work
from mssc_dist.semidefinite.quasi_newton import QuasiNewton
from mssc_dist.support.arrays import Floats, Ints, Singles
from mssc_dist.support.team import Team

_LANES, _MAX_RANK = 16, 160
# The first round is short and has no cuts, since it gives most of the bound.
_FIRST_TURNS, _TURNS, _FEWEST_STEPS, _MOST_STEPS = 2, 4, 12, 40
_FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY = 5.0, 0.1, 40.0
# Within a round the penalty falls to this. Long steps move the multipliers far, and only short ones leave
# them where their bound is near the value.
_MILD_PENALTY = 0.3
# A column of U is kept at least this long, so that it can grow. There are too few once all are this long,
# or while the bound lags, once none has shrunk.
_SEED, _FULL = 0.003, 0.02
_KRYLOV_STEPS, _SPARE = 3, 8
# In nanoseconds, for each step.
_OVERHEAD = 1.2e5


@dataclass(frozen=True, eq=False)
class Ceiling:
    """Duals, the most that any cluster gains under them, and the witness. This one is proved."""

    duals: Floats
    ceiling: float
    block: Block


def round_work(n: int, k: int) -> float:
    """About the nanoseconds of the first `advance`, and of its proof."""
    return proof_work(n) + _FIRST_TURNS * _FEWEST_STEPS * (
        evaluation_work(n, 0) * _first_width(k) + _OVERHEAD
    )


def _first_width(k: int) -> int:
    """A factor that is too narrow leaves the bound far behind its value."""
    return min(_LANES * ((k + max(_SPARE, 2 * k // 3)) // _LANES + 1), max(_MAX_RANK - _LANES, k + _SPARE))


def proof_work(n: int) -> float:
    return 0.02 * n**3 + 40 * n**2


class Relaxation:
    """`value` is about what U costs, and `bound` about what the multipliers would prove.

    It starts from a clustering, or from `parent` with its members numbered as points of this instance.
    `members` names the points for the witness.
    """

    def __init__(
        self,
        instance: Instance,
        members: Ints,
        start: Ints | Relaxed,
        team: Team,
        halt: Ints,
        rng: np.random.Generator,
    ) -> None:
        self.instance, self._members, self._halt, self._rng = instance, members, halt, rng
        self._shares = np.sqrt(instance.weights / instance.weights.sum())
        if isinstance(start, Relaxed):
            columns = self._inherit(start, team)
        else:
            self._duals, self._unit, columns = _from_clustering(instance, start, rng)
            self._multipliers = Multipliers(instance, self._duals, self._unit, team)
        self._mark = np.pad(self._shares, (0, self._multipliers.rows - instance.n)).astype(np.float32)
        self._set_factor(columns)
        self._newton = QuasiNewton(1e-6 * instance.k, halt)
        self._penalty, self._steps = _FIRST_PENALTY, _FEWEST_STEPS
        self._strays = self._factor[:, :0]
        self._turns = _FIRST_TURNS * isinstance(start, Relaxed)
        self.value = self.bound = self._last_value = -np.inf
        self.work = 0.0

    @property
    def factor(self) -> Floats:
        """V (n, r) with Y = V V'."""
        return np.column_stack([self._shares, self._factor[: self.instance.n, 1:]])

    @property
    def tuning(self) -> tuple[float, int]:
        """The penalty and the steps to each turn, which one that goes on from here can take over."""
        return self._penalty, self._steps

    @tuning.setter
    def tuning(self, tuning: tuple[float, int]) -> None:
        self._penalty, self._steps = tuning

    def advance(self, lag: float) -> bool:
        """A few steps of the multipliers. `lag` is how far `bound` may stay behind `value`.

        Returns whether there is a bound to prove. Single precision can overflow on wild data.
        """
        try:
            with np.errstate(all="ignore"):
                self._advance(lag)
        except np.linalg.LinAlgError:
            return False
        return bool(not self._halt[0] and np.isfinite(self.bound + self.value))

    def _advance(self, lag: float) -> None:
        if self.value > -np.inf:
            self._adapt(lag)
        falling = np.geomspace(self._penalty, min(self._penalty, _MILD_PENALTY), _TURNS).tolist()
        for penalty in falling if self._turns else [self._penalty / 2] * _FIRST_TURNS:
            if self._turns >= _FIRST_TURNS:
                self._multipliers.renew_cuts(self._with_mark(self._factor), self._rng)
            lagrangian = partial(self._lagrangian, penalty)
            # A higher penalty makes the Lagrangian stiffer, and with too few steps the multipliers go astray.
            steps = max(self._steps, round(_FEWEST_STEPS * (2 * penalty / _FIRST_PENALTY) ** 0.5))
            self._set_factor(self._newton.maximise(lagrangian, self._factor, steps)[:, 1:])
            if self._halt[0]:
                return
            gain, _ = self._multipliers.evaluate(self._with_mark(self._factor), penalty, commit=True)
            self._turns += 1
        total = self.instance.scatter + float(self.instance.weights @ self._duals)
        self._find_spectrum(_KRYLOV_STEPS, 0.1 * lag)
        self.value = total - self._unit * gain
        self.bound = total - self._unit * float(self._mark @ self._pull + self._top.sum())

    def prove(self, slack: float) -> Ceiling:
        """Turn the multipliers into duals with one ceiling. The bound falls by about k times `slack`.

        The eigenvalues above the least of the top ones are moved into the duals: if P is positive
        semidefinite, then (P_ii + P_jj) / 2 - P_ij is not negative, and may be added to the matrix.
        """
        n, weights, shares = self.instance.n, self.instance.weights, self._shares
        # An eigenvalue that was missed would count k times.
        self._find_spectrum(2 * _KRYLOV_STEPS, 0.3 * slack)
        self.work += proof_work(n)
        level = float(self._top[0])
        excess = self._vectors[:n] * np.sqrt(self._top - level)
        pull = self._pull[:n].astype(float)
        side = pull - 0.5 * (shares @ pull + level) * shares
        duals = self._duals - self._unit * (2 * side * shares + (excess**2).sum(axis=1)) / weights
        left, right = np.column_stack([excess, side, shares]), np.column_stack([excess, shares, side])
        matrix = self._multipliers.dominant()
        matrix -= left.astype(np.float32) @ right.T.astype(np.float32)
        cuts = self._multipliers.cuts
        busy = cuts.prices > 0
        prices = cuts.prices[busy].astype(float) * self._unit * weights.mean()
        lower = matrix[np.tri(n, dtype=bool)]
        block = Block(self._members, level * self._unit, self._unit, lower, cuts.corners[busy], prices)
        block = replace(block, limit_prices=self._multipliers.rooms.prices * self._unit)
        block, ceiling = proved_level(self.instance, duals, block, max(slack, 1e-7 * self._unit))
        return Ceiling(duals, ceiling, block)

    def heritage(self, proved: Ceiling) -> Relaxed:
        return Relaxed(proved.block, self.instance.weights, proved.duals, self._factor[: self.instance.n, 1:])

    def _inherit(self, parent: Relaxed, team: Team) -> np.ndarray:
        """Points that a must-link joins share one row."""
        instance, block, owners = self.instance, parent.block, parent.block.members
        shares = np.sqrt(parent.weights / instance.weights[owners])

        def joined(rows: np.ndarray) -> np.ndarray:
            order = np.argsort(owners, kind="stable")
            starts = np.searchsorted(owners[order], np.arange(instance.n))
            return np.add.reduceat((rows * shares[:, None].astype(rows.dtype))[order], starts)

        self._duals, self._unit = np.bincount(owners, shares**2 * parent.duals).astype(float), block.unit
        self._multipliers = Multipliers(instance, self._duals, self._unit, team)
        matrix, lower = np.empty((len(owners),) * 2, np.float32), np.tri(len(owners), dtype=bool)
        matrix[lower] = matrix.T[lower] = block.dominant
        self._multipliers.set_dominant(joined(joined(matrix).T))
        if block.limit_prices.size:
            summed = [np.bincount(owners, prices) for prices in block.limit_prices]
            self._multipliers.rooms.prices = np.array(summed) / self._unit
        corners = owners[block.corners].astype(np.int32)
        whole = (corners != np.roll(corners, 1, axis=1)).all(axis=1)
        prices = block.prices[whole] / (self._unit * instance.weights.mean())
        self._multipliers.set_cuts(corners[whole], prices.astype(np.float32))
        return joined(parent.factor)

    def _set_factor(self, columns: np.ndarray) -> None:
        """Column 0 is left for s, so that the width is a multiple of the vector lanes."""
        factor = np.zeros((len(self._mark), 1 + columns.shape[1]), np.float32)
        factor[: len(columns), 1:] = columns
        factor = self._across(factor)
        self._factor = factor * np.float32((self.instance.k - 1) ** 0.5 / np.linalg.norm(factor))

    def _across(self, columns: Singles) -> Singles:
        return columns - np.outer(self._mark, self._mark @ columns)

    def _with_mark(self, factor: Singles) -> Singles:
        factor = factor.copy()
        factor[:, 0] = self._mark
        return factor

    def _lagrangian(self, penalty: float, columns: Singles) -> tuple[float, Singles]:
        """At the multiple of these columns that has the right norm."""
        self.work += (
            evaluation_work(self.instance.n, len(self._multipliers.cuts.prices)) * columns.shape[1]
            + _OVERHEAD
        )
        scale = np.float32((self.instance.k - 1) ** 0.5 / np.linalg.norm(columns))
        factor = columns * scale
        factor[:, 0] = self._mark
        value, gradient = self._multipliers.evaluate(factor, penalty)
        factor[:, 0] = gradient[:, 0] = 0
        gradient = self._across(gradient)
        gradient -= factor * np.float32(np.vdot(gradient, factor) / (self.instance.k - 1))
        return value, gradient * (2 * scale)

    def _find_spectrum(self, steps: int, precision: float) -> None:
        """The top eigenpairs across s, from a Krylov space that starts with U. Nothing relies on them.

        It ends early if two steps raise their sum by less than `precision`.
        """
        n, wanted = self.instance.n, self.instance.k - 1
        self._pull = self._multipliers.times(self._mark[:, None])[:, 0]
        self._basis, self._lengths, _ = np.linalg.svd(self._factor[:, 1:], full_matrices=False)
        noise = self._rng.standard_normal((len(self._mark), _SPARE), np.float32) * (self._mark > 0)[:, None]
        space = images = self._factor[:, :0]
        sums = [-np.inf] * 2
        fresh = np.column_stack([self._factor[:, 1:], self._strays, noise])
        for _ in range(steps + 1):
            fresh = _orthonormal(fresh, np.column_stack([self._mark, space]))[:, : n - 1 - space.shape[1]]
            if fresh.shape[1] == 0:
                break
            space = np.column_stack([space, fresh])
            images = np.column_stack([images, self._multipliers.times(fresh)])
            values, vectors = np.linalg.eigh((space.T @ images).astype(float))
            leading = vectors[:, -wanted - _SPARE :].astype(np.float32)
            top = space @ leading
            fresh = images @ leading - top * values[-wanted - _SPARE :].astype(np.float32)
            kept = vectors[:, -2 * leading.shape[1] :].astype(np.float32)
            space, images = space @ kept, images @ kept
            sums.append(self._unit * values[-wanted:].sum())
            if sums[-1] - sums[-3] < precision:
                break
        self._top, self._vectors = np.maximum(values[-wanted:], 0.0), top[:, -wanted:]
        strays = top - self._basis @ (self._basis.T @ top)
        self._strays = np.linalg.svd(strays, full_matrices=False)[0][:, :_SPARE]

    def _adapt(self, lag: float) -> None:
        """A bound that lags asks for a better U: a milder penalty, more steps, the directions it lacks."""
        columns = self._basis * np.maximum(self._lengths, _SEED)
        width, behind = self._factor.shape[1], abs(self.value - self.bound)
        full = self._lengths[-1] > (_SEED if behind > lag else _FULL)
        if full and width + _LANES <= min(_MAX_RANK, self.instance.n):
            noise = self._rng.normal(0, _SEED / self.instance.n**0.5, (len(columns), _LANES))
            columns = np.column_stack([columns, noise * (self._mark > 0)[:, None]])
        strays = self._strays[:, : 2 if columns.shape[1] < width else _SPARE][:, : columns.shape[1]]
        columns[:, -strays.shape[1] :] += _SEED * strays
        self._set_factor(columns)
        fell, self._last_value = self.value < self._last_value, self.value
        if behind > lag or fell:
            self._penalty = max(_LEAST_PENALTY, 0.7 * self._penalty)
            self._steps = min(_MOST_STEPS, self._steps + 4)
        elif behind < 0.3 * lag:
            self._penalty = min(_MOST_PENALTY, 1.3 * self._penalty)
            self._steps = max(_FEWEST_STEPS, self._steps - 4)


def _orthonormal(columns: Singles, known: Singles) -> Singles:
    """A basis of what the columns add to the `known` ones, which are orthonormal."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30)
    for _ in range(2):
        columns = columns - known @ (known.T @ columns)
        wide = columns.astype(float)
        values, vectors = np.linalg.eigh(wide.T @ wide)
        kept = np.flatnonzero(values > 1e-7)[::-1]
        columns = (wide @ (vectors[:, kept] / np.sqrt(values[kept]))).astype(np.float32)
    return columns


def _from_clustering(
    instance: Instance, labels: Ints, rng: np.random.Generator
) -> tuple[Floats, float, Floats]:
    """Duals under which each cluster gains the same; that gain, about what the best split saves; and U."""
    n, k, weights = instance.n, instance.k, instance.weights
    offsets, masses = instance.positions - instance.centres(labels)[labels], np.bincount(labels, weights, k)
    unit = 0.0
    for cluster in np.flatnonzero(masses):
        rows = offsets[labels == cluster] * np.sqrt(weights[labels == cluster, None])
        direction = rng.normal(size=len(rows))
        for _ in range(8):
            direction = rows @ (direction @ rows / max(float(np.linalg.norm(direction)), 1e-300))
        unit = max(unit, 0.64 * float(np.linalg.norm(direction)))
    unit = unit or instance.ceiling()
    rank = min(_first_width(k), n) - 1
    columns = rng.normal(0, 0.1 / n**0.5, (n, rank))
    marks = (labels[:, None] == np.arange(k)) * np.sqrt(weights / masses[labels])[:, None]
    shares = np.sqrt(weights / weights.sum())
    columns[:, : k - 1] += np.linalg.svd(marks - np.outer(shares, shares @ marks), False)[0][:, : k - 1]
    return (offsets**2).sum(axis=1) + unit / masses[labels], unit, columns
