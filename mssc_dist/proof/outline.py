"""Where each node lies in a tree that is listed in preorder."""

from collections.abc import Iterable
from typing import NamedTuple

from mssc_dist.proof.certificate import PairSplit, RegionSplit

# The splits above a node from the root down, each with whether the node is in its first subtree.
Path = list[tuple[PairSplit | RegionSplit, bool]]


class Way(NamedTuple):
    """From a node up to the root. Ways share their tails, so that a deep tree takes little room."""

    regions: int = 0
    # The parent's way, its split, and whether this node is its first child.
    up: "tuple[Way, PairSplit | RegionSplit, bool] | None" = None

    def path(self) -> Path:
        way, steps = self, Path()
        while way.up:
            way, split, first = way.up
            steps.append((split, first))
        return steps[::-1]


class Outline(NamedTuple):
    """The way of each node, whether every split has both subtrees, and whether nodes follow the last leaf."""

    ways: list[Way]
    covers: bool
    overruns: bool


def outline(nodes: Iterable[object]) -> Outline:
    """Whatever is not a split is a leaf. A node after the last leaf starts a tree of its own."""
    ways, vacant, overruns = [], [Way()], False
    for node in nodes:
        overruns |= not vacant
        way = vacant.pop() if vacant else Way()
        ways.append(way)
        if isinstance(node, PairSplit | RegionSplit):
            regions = way.regions + isinstance(node, RegionSplit)
            vacant += [Way(regions, (way, node, False)), Way(regions, (way, node, True))]
    return Outline(ways, not vacant, overruns)
