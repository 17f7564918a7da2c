"""The tree: each clustering reaches some leaf, so the least bound of a leaf bounds them all."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Generic, NamedTuple, Self, TypeVar

from mssc_dist.proof.certificate import Leaf, Node, RegionSplit, Split

T = TypeVar("T")
# The splits above a node from the root down, each with whether the node is in its first subtree.
Path = list[tuple[Split, bool]]
# A leaf, or its record in the file, with its path.
Job = tuple[Leaf | bytes, Path]


class Way(NamedTuple):
    """From a node up to the root. Ways share their tails, so that a deep tree takes little room."""

    regions: int = 0
    # The parent's way, its split, and whether this node is its first child.
    up: "tuple[Way, Split, bool] | None" = None

    def path(self) -> Path:
        way, steps = self, Path()
        while way.up:
            way, split, first = way.up
            steps.append((split, first))
        return steps[::-1]


class Walk(Generic[T]):
    """One pass over nodes in preorder, each with its way. Whatever is not a split is a leaf.

    A node after the last leaf `overruns`, and starts a tree of its own.
    """

    def __init__(self, nodes: Iterable[T]) -> None:
        self._nodes, self._vacant = nodes, [Way()]
        self.leaves, self.overruns = 0, False

    @property
    def covers(self) -> bool:
        """Whether every split so far has both subtrees."""
        return not self._vacant

    def __iter__(self) -> Iterator[tuple[T, Way]]:
        for node in self._nodes:
            self.overruns |= self.covers
            way = self._vacant.pop() if self._vacant else Way()
            if isinstance(node, Split):
                regions = way.regions + isinstance(node, RegionSplit)
                self._vacant += [Way(regions, (way, node, False)), Way(regions, (way, node, True))]
            else:
                self.leaves += 1
            yield node, way

    def finish(self) -> Self:
        for _ in self:
            pass
        return self


def tree_bound(
    tree: Iterable[Node], target: Fraction, bounds_of: Callable[[Iterator[Job]], Iterable[Fraction]]
) -> Fraction:
    """The least of `target` and the leaves' bounds, which may come in any order. 0 unless all have come."""
    walk, least, done = Walk(tree), target, 0
    for bound in bounds_of((node, way.path()) for node, way in walk if not isinstance(node, Split)):
        least, done = min(least, bound), done + 1
    return least if walk.covers and not walk.overruns and done == walk.leaves else Fraction(0)
