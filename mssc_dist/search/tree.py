"""The branching tree: which bound is proved for each node, and where its proof is."""

from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from mssc_dist.search.log import Log

NOWHERE = -1


class Tree:
    """A column for each fact about the nodes, by id. The root is 0, and siblings follow each other.

    A bound is the parent's until the node proves a better one. Proofs are kept only with a `log`: `loose`
    while their node may still improve on them, and then in the log at the node's place.
    """

    def __init__(self, log: Log | None = None) -> None:
        self.log = log
        self.parents, self.bounds, self.places = array("q", [NOWHERE]), array("d", [0]), array("q", [NOWHERE])
        self.decisions = [b""]
        # The first child, or 0 for a leaf.
        self.children = array("q", [0])
        self.loose: dict[int, bytes] = {}

    def __len__(self) -> int:
        return len(self.parents)

    def prove(self, id: int, bound: float, proof: bytes | None) -> None:
        if bound > self.bounds[id]:
            self.bounds[id] = bound
            if self.log and proof:
                self.loose[id] = proof

    def settle(self, id: int) -> None:
        """The node is solved."""
        if self.log and id in self.loose:
            self.places[id] = self.log.append(self.loose.pop(id))

    def proof(self, id: int) -> bytes | None:
        if id in self.loose or not self.log or self.places[id] == NOWHERE:
            return self.loose.get(id)
        return self.log.read(self.places[id])

    def branch(self, id: int, decisions: Sequence[bytes]) -> tuple[int, int]:
        first = self.children[id] = len(self.parents)
        self.decisions += decisions
        self.parents.extend((id, id))
        self.bounds.extend((self.bounds[id],) * 2)
        self.places.extend((NOWHERE, NOWHERE))
        self.children.extend((0, 0))
        return first, first + 1

    def path(self, id: int) -> tuple[bytes, ...]:
        """The decisions from the root down."""
        path = []
        while id:
            path.append(self.decisions[id])
            id = self.parents[id]
        return tuple(reversed(path))

    def leaves(self) -> list[int]:
        return np.flatnonzero(np.array(self.children) == 0).tolist()

    def smallest_proof(self) -> Iterator[tuple[int, bool]]:
        """In preorder, the top of the tree that proves its bound; true marks the nodes where it ends."""
        bound, stack = float(np.array(self.bounds)[self.leaves()].min()), [0]
        while stack:
            id = stack.pop()
            proved = bound <= 0 or id in self.loose or self.places[id] != NOWHERE
            ends = (proved and self.bounds[id] >= bound) or not self.children[id]
            yield id, ends
            if not ends:
                stack += self.children[id] + 1, self.children[id]
