"""The relaxation's dual variables: a matrix above that of the gains, and the prices of cuts and of limits."""

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.witness import Vertices
from mssc_dist.semidefinite.lagrangian import Tiled, Triangles, cut_part, dense_part, separate
from mssc_dist.semidefinite.rooms import RoomRows
from mssc_dist.support.arrays import Floats, Singles
from mssc_dist.support.lanes import SINGLES
from mssc_dist.support.team import Team

_SIDE = 64
_THREADS_FROM = 400
# No gain counts as lower than this, which also stands for a conflict's.
_FLOOR = -1e4
_DRAWS = 20


def evaluation_work(n: int, cuts: int) -> float:
    """About the nanoseconds that `evaluate` takes for each column of a factor."""
    return 0.035 * n**2 + 0.5 * cuts + 20 * n


class Multipliers:
    """Gains are in multiples of `unit`. Factors have `rows` rows: one for each point, and then zeros."""

    def __init__(self, instance: Instance, duals: Floats, unit: float, team: Team) -> None:
        self._team, self._n = team, instance.n
        self._count = count = -(-instance.n // _SIDE)
        self._side = -(-instance.n // (SINGLES * count)) * SINGLES
        self.rows = count * self._side
        self._places = np.column_stack(np.tril_indices(count))
        gains = self._cut_up(_gains(instance, duals, unit))
        self._tiled = Tiled(gains, np.maximum(gains, 0), self._places)
        self._weights = (instance.weights / instance.weights.mean()).astype(np.float32)
        self._roots = self._weights**-0.5
        self._depth = 0.03
        self.rooms = RoomRows(instance)
        self.set_cuts(np.empty((0, 3), np.int32), np.empty(0, np.float32))

    def set_dominant(self, matrix: np.ndarray) -> None:
        np.maximum(self._cut_up(matrix), self._tiled.gains, out=self._tiled.dominant)

    def dominant(self) -> Singles:
        """The matrix (n, n). Only its lower triangle is filled in."""
        matrix = np.zeros((self._count, self._side, self._count, self._side), np.float32)
        matrix[self._places[:, 0], :, self._places[:, 1]] = self._tiled.dominant
        return matrix.reshape(self.rows, self.rows)[: self._n, : self._n]

    def set_cuts(self, corners: Vertices, prices: Singles) -> None:
        """Of equal cuts the first is kept. Sorting them keeps the rows that they touch in cache."""
        apex, first, second = corners.astype(np.int64).T
        kept = np.unique((apex * self._n + first) * self._n + second, return_index=True)[1]
        lightest = np.minimum(self._weights[apex], np.minimum(self._weights[first], self._weights[second]))
        self.cuts = Triangles(corners[kept], prices[kept], lightest[kept])

    def renew_cuts(self, factor: Singles, rng: np.random.Generator) -> None:
        """Exchange idle cuts for ones that the factor violates, deep ones first."""
        rows = factor[: self._n] * self._roots[:, None]
        products = rows @ rows.T.copy()
        least = products.diagonal() * np.float32(self._depth)
        fresh = separate(products, rng.integers(2**40, size=(self._n, _DRAWS)), least)
        self._depth *= 0.7 if len(fresh) < self._n else 1.3 if len(fresh) > 6 * self._n else 1.0
        self._depth = min(max(self._depth, 1e-3), 0.3)
        busy = self.cuts.prices > 0
        prices = np.concatenate([self.cuts.prices[busy], np.zeros(len(fresh), np.float32)])
        self.set_cuts(np.concatenate([self.cuts.corners[busy], fresh]), prices)

    def evaluate(self, factor: Singles, penalty: float, *, commit: bool = False) -> tuple[float, Singles]:
        """The Lagrangian at Y = factor factor', and the multipliers after one step times the factor."""
        parts = self._team.size if self._n >= _THREADS_FROM else 1
        tiles, cuts = len(self._places), len(self.cuts.prices)
        if (width := factor.shape[1]) % SINGLES:
            wide = np.zeros((len(factor), width + -width % SINGLES), np.float32)
            wide[:, :width] = factor
            value, out = self.evaluate(wide, penalty, commit=commit)
            return value, np.ascontiguousarray(out[:, :width])

        def run(part: int) -> tuple[float, Singles]:
            out, share = np.empty_like(factor), slice(cuts * part // parts, cuts * (part + 1) // parts)
            first, last = tiles * part // parts, tiles * (part + 1) // parts
            value = dense_part(self._tiled, first, last, factor, penalty, commit, out)
            mine = Triangles(*(column[share] for column in self.cuts))  # type: ignore[arg-type]
            return value + cut_part(mine, factor, self._roots, penalty, commit, out), out

        values, outs = zip(*self._team.map(run, range(parts)), strict=True)
        value, out = sum(values), sum(outs[1:], outs[0])
        return value + self.rooms.evaluate(factor, penalty, commit, out), out

    def times(self, vectors: np.ndarray) -> Singles:
        """The matrix of all multipliers, as they stand, times these columns."""
        return self.evaluate(np.ascontiguousarray(vectors, np.float32), 1e-20)[1]

    def _cut_up(self, matrix: np.ndarray) -> Singles:
        padded = np.zeros((self.rows, self.rows), np.float32)
        padded[: self._n, : self._n] = matrix
        tiles = padded.reshape(self._count, self._side, self._count, self._side)
        return np.ascontiguousarray(tiles[self._places[:, 0], :, self._places[:, 1]])


def _gains(instance: Instance, duals: Floats, unit: float) -> Singles:
    """Γ of `pricing/eigenvalues.py`."""
    offsets = instance.positions - np.average(instance.positions, 0, instance.weights)
    halves, roots = (duals - (offsets**2).sum(axis=1)) / 2, np.sqrt(instance.weights / unit)
    left = np.column_stack([offsets, halves, np.ones(instance.n)]) * roots[:, None]
    right = np.column_stack([offsets, np.ones(instance.n), halves]) * roots[:, None]
    gains = np.empty((instance.n, instance.n), np.float32)
    for start in range(0, instance.n, _SIDE):
        gains[start : start + _SIDE] = np.clip(left[start : start + _SIDE] @ right.T, _FLOOR, -_FLOOR)
    first, second = instance.conflicts.T
    gains[first, second] = gains[second, first] = _FLOOR
    return gains
