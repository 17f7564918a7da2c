"""A share of the pool, laid out for one thread: as tiles, which under limits have offsets, or as a table."""

from typing import NamedTuple, Protocol

import numpy as np

from mssc_dist.ascent.cut_tiles import CutTiles, tile_cuts
from mssc_dist.ascent.dense_gain import dense_softmax
from mssc_dist.ascent.grouping import LANES
from mssc_dist.ascent.offsets.balance import ORIGIN, balance_all
from mssc_dist.ascent.offsets.balls import ratios
from mssc_dist.ascent.offsets.layout import Points, lay_out
from mssc_dist.ascent.tiled_gain import Scratch, softmax
from mssc_dist.ascent.tiles import Tiles, build_tiles
from mssc_dist.model.instance import Instance
from mssc_dist.pricing.limited import measures
from mssc_dist.support.arrays import Bools, Floats, Ints, Singles, dimension_argument
from mssc_dist.support.lanes import aligned

# Finding the offsets makes an evaluation this many times as long.
_BALANCING = 3
# A table comes from memory, so its entries take this many times as long as a tile's.
_FROM_MEMORY = 4


class Layout(NamedTuple):
    """What every strip is built from. Centres of one kind lie in the same regions, and ban the same ends."""

    points: Floats  # rows (λ, w, reach of λ, position)
    centres: Floats
    kinds: Ints
    ends: Ints
    banned: Bools  # for each kind
    triples: Ints
    limits: Floats  # the most that each cut's price can become
    unit: float  # scales a length
    prices: Floats
    hinges: Singles  # before any step
    mu: float


class Moved(NamedTuple):
    """How far the variables are from where the strip was built, λ having moved by δ."""

    hinges: Singles  # rows (δ + τ, 2τ, w / 2τ, 1 / 2τ)
    shifts: Floats  # wδ
    prices: Floats
    offsets: Floats  # what regions add to each kind


class Strip(Protocol):
    """`members` are places in the pool, or -1. `pairs` is the work of one evaluation."""

    members: Ints
    pairs: int

    def softmax(self, moved: Moved, mu: float, cover: Floats) -> tuple[float, float, Floats]:
        """A gain near the top, the sum of exp((gain - top) / μ), and its part for each kind of centre."""

    def gains(self) -> np.ndarray:
        """Each member's gain less the top, at the last softmax."""

    def weights(self) -> np.ndarray:
        """Each member's term in its sum."""


class TiledStrip:
    def __init__(self, layout: Layout, order: Ints) -> None:
        order = order[np.argsort(layout.kinds[order], kind="stable")] if len(layout.banned) > 1 else order
        tiles, cuts = self._lay_out(layout, order)
        self._dimension = dimension_argument(tiles.lanes.shape[1] - 2)
        starts = tiles.rim_starts + 4 * cuts.rim_starts
        longest = int((starts[1:] - starts[:-1]).max())
        self._scratch = Scratch(
            np.empty((len(tiles.bases), 1, LANES), np.float32),
            np.empty(len(tiles.bases)),
            aligned(1, longest, np.float32),
            aligned(1, len(layout.points) + len(layout.triples), np.float32),
            np.zeros(1, np.int64),
        )
        # Numba takes plain tuples in a fraction of the time that it takes named ones.
        self._tables = tuple(tiles), tuple(cuts), tuple(self._scratch)
        self._top, self._mu = 0.0, 1.0
        self.members, self.pairs = tiles.members, len(tiles.rim) + 6 * len(cuts.rim)

    def _lay_out(self, layout: Layout, order: Ints) -> tuple[Tiles, CutTiles]:
        points, centres, kinds, ends, banned, triples, limits, unit, *_ = layout
        dimension = dimension_argument(centres.shape[1])
        tiles = build_tiles(points, centres, order, kinds, ends, banned, unit, dimension)
        return tiles, tile_cuts(points, centres, tiles.members, tiles.lanes, triples, limits, unit, dimension)

    def softmax(self, moved: Moved, mu: float, cover: Floats) -> tuple[float, float, Floats]:
        answer = softmax(*self._tables, tuple(moved), mu, cover, self._dimension)
        self._top, self._mu = answer[0], mu
        return answer

    def gains(self) -> np.ndarray:
        return self._scratch.gains[:, 0] + (self._scratch.levels - self._top)[:, None]

    def weights(self) -> np.ndarray:
        return np.exp(np.clip(self.gains() / self._mu, -50.0, 50.0))


class DenseStrip:
    """It knows no cuts."""

    def __init__(self, layout: Layout, order: Ints) -> None:
        self.members, self._kinds = order, layout.kinds[order]
        origin = layout.centres.mean(axis=0)
        points, centres = (
            (layout.points[:, 3:] - origin) * layout.unit,
            (layout.centres[order] - origin) * layout.unit,
        )
        left = np.column_stack([2 * centres, np.ones(len(order)), -(centres**2).sum(axis=1)])
        lifts = layout.points[:, 0] - np.einsum("ij,ij->i", points, points)
        right = np.column_stack([points, lifts, np.ones(len(points))])
        self._terms = np.empty((len(order), len(points)), np.float32)
        for start in range(0, len(points), 2048):
            some = right[start : start + 2048].T.copy()
            for row in range(0, len(order), 32):
                part = left[row : row + 32] @ some
                np.maximum(
                    part, -1e30, out=self._terms[row : row + 32, start : start + 2048], casting="same_kind"
                )
        rows, ends = np.nonzero(layout.banned[self._kinds])
        self._terms[rows, layout.ends[ends]] = -1e30
        self._values, self.pairs = np.empty((2, len(order))), _FROM_MEMORY * self._terms.size // LANES

    def softmax(self, moved: Moved, mu: float, cover: Floats) -> tuple[float, float, Floats]:
        hinges, offsets = np.ascontiguousarray(moved.hinges.T), moved.offsets[self._kinds]
        top, total = dense_softmax(self._terms, hinges, offsets, mu, self._values, cover)
        return top, total, np.bincount(self._kinds, self._values[1], len(moved.offsets)).astype(float)

    def gains(self) -> np.ndarray:
        return self._values[0]

    def weights(self) -> np.ndarray:
        return self._values[1]


class LimitedStrip(TiledStrip):
    """Each centre has an offset θ, as in `pricing/offsets`."""

    def __init__(self, instance: Instance, layout: Layout, order: Ints) -> None:
        self._instance = instance
        super().__init__(layout, order)
        self.pairs *= _BALANCING

    def _lay_out(self, layout: Layout, order: Ints) -> tuple[Tiles, CutTiles]:
        instance, ends = self._instance, len(layout.ends)
        (amounts, rooms), kinds = measures(instance), layout.banned[:, ends:]
        rooms = rooms[kinds.argmax(axis=1) if kinds.size else np.zeros(len(kinds), int), 0]
        cut_of = np.full(instance.n, -1)
        cut_of[layout.triples] = np.arange(len(layout.triples))[:, None]
        cuts, pulls = (layout.triples, cut_of, layout.limits), (instance.weights > 0).astype(float)
        points = Points(layout.points, ratios(instance), pulls, *cuts, layout.unit)
        rules = layout.ends, layout.banned, rooms * (instance.k / (amounts[0].sum() or 1.0))
        start, axes = (
            (layout.prices, layout.hinges, layout.mu),
            layout.centres.shape[1] + 2 - int(pulls.all()),
        )
        tiles, cut_tiles, self._offsets = lay_out(
            points, layout.centres, order, layout.kinds, rules, start, axes
        )
        self._lanes, self._balanced = tiles.lanes, tuple(self._offsets)
        return tiles, cut_tiles

    def softmax(self, moved: Moved, mu: float, cover: Floats) -> tuple[float, float, Floats]:
        balance_all(*self._tables[:2], self._balanced, moved.prices, moved.hinges)
        return super().softmax(moved, mu, cover)

    def offsets(self) -> np.ndarray:
        """Each member's θ, at the last softmax."""
        return np.asarray(self._lanes[:, -1] + self._offsets.numbers[:, ORIGIN, None])
