"""A tree in its own log. Each entry holds what has changed since the one before."""

import io
from array import array
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mssc_dist.errors import InputError
from mssc_dist.model.task import Clustering
from mssc_dist.search.log import Log
from mssc_dist.search.tree import NOWHERE, Tree
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.packing import pack_into, unpack

_FORMAT = "mssc-changes"


@dataclass(frozen=True, eq=False)
class Changes:
    """`parents` has one for each new pair of nodes, and `sizes` cut `decisions` into one for each new node.

    `ids` have new `bounds` and `places`. `previous` is the place of the entry before.
    """

    previous: int
    parents: Ints
    sizes: Ints
    decisions: NDArray[np.uint8]
    ids: Ints
    bounds: Floats
    places: Ints
    incumbent: Clustering | None


class Journal:
    """`last` is the place of the last entry. `tree` and `incumbent` are as the entries up to it say."""

    def __init__(self, log: Log, last: int = NOWHERE) -> None:
        self._log, self.last, self.tree = log, last, Tree(log)
        self.incumbent: Clustering | None = None
        chain = [last]
        while chain[-1] != NOWHERE:
            if (previous := self._read(chain[-1]).previous) >= chain[-1]:
                raise InputError("it is damaged")
            chain.append(previous)
        try:
            for place in reversed(chain[:-1]):
                self._apply(self._read(place))
        except (ValueError, IndexError, TypeError):
            raise InputError("it is damaged") from None
        self._bounds, self._places = np.array(self.tree.bounds), np.array(self.tree.places)

    def record(self, incumbent: Clustering | None) -> None:
        """Append an entry, if anything has changed."""
        tree, known = self.tree, len(self._bounds)
        bounds, places = np.array(tree.bounds), np.array(tree.places)
        changed = (bounds[:known] != self._bounds) | (places[:known] != self._places)
        ids = np.concatenate([np.flatnonzero(changed), np.arange(known, len(tree))])
        if not len(ids) and incumbent is self.incumbent:
            return
        codes = tree.decisions[known:]
        changes = Changes(
            self.last,
            np.array(tree.parents[known::2], np.int64),
            np.fromiter(map(len, codes), np.int64),
            np.frombuffer(b"".join(codes), np.uint8),
            *(ids, bounds[ids], places[ids]),
            None if incumbent is self.incumbent else incumbent,
        )
        pack_into(entry := io.BytesIO(), _FORMAT, changes)
        self.last = self._log.append(entry.getvalue())
        self._bounds, self._places, self.incumbent = bounds, places, incumbent

    def _read(self, place: int) -> Changes:
        return unpack(io.BytesIO(self._log.read(place)), _FORMAT, Changes)

    def _apply(self, changes: Changes) -> None:
        tree, content, count = self.tree, changes.decisions.tobytes(), len(changes.sizes)
        parents, firsts = changes.parents, np.arange(len(tree), len(tree) + count, 2)
        tree.decisions += [
            content[start:end] for start, end in pairwise([0, *np.cumsum(changes.sizes).tolist()])
        ]
        tree.parents += array("q", np.repeat(parents, 2).tolist())
        for column in (tree.bounds, tree.places, tree.children):
            column.frombytes(bytes(8 * count))
        np.frombuffer(tree.bounds)[changes.ids] = changes.bounds
        np.frombuffer(tree.places, np.int64)[changes.ids] = changes.places
        children = np.frombuffer(tree.children, np.int64)
        were_leaves = ((parents >= 0) & (parents < firsts) & (children[parents] == 0)).all()
        children[parents] = firsts
        if not (were_leaves and count == 2 * len(parents) and (children[parents] == firsts).all()):
            raise ValueError("not a tree")
        self.incumbent = changes.incumbent or self.incumbent
