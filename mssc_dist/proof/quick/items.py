"""A gain as the compiled searches take it, with its conflicts as cliques."""

import math
from collections import defaultdict
from itertools import chain
from typing import NamedTuple

import numpy as np

from mssc_dist.proof.core.gain import Gain
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inner

ROUNDOFF = 2.0**-53


class Items(NamedTuple):
    """What a search needs. The gain of a set S at y is Σ_{i in S} weights[i] (duals[i] − |centroid − y|²).

    S may hold one member of each clique. Clique c is members[member_starts[c] : member_starts[c + 1]], and
    `cliques` lists each item's cliques likewise.
    """

    anchors: Floats
    residuals: Floats
    weights: Floats
    duals: Floats
    members: Ints
    member_starts: Ints
    cliques: Ints
    clique_starts: Ints


def items_of(gain: Gain) -> Items:
    """A larger λ pays for the rounding of distances, and of a merged item's centroid."""
    merged, duals = gain.merged, np.maximum(gain.duals, 0)
    spreads = np.einsum("ij->i", merged.spreads)
    blurred = np.where((spreads > 0) & (duals > 0), 2 * gain.error * (duals + spreads), 0)
    duals += (2 * merged.anchors.shape[1] + 32) * ROUNDOFF * duals + blurred
    return Items(*merged[:3], duals, *clique_cover(len(duals), gain.conflicts))


def clique_cover(n: int, conflicts: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Cliques that cover every conflict, as the last four fields of `Items`."""
    rivals = defaultdict(set)
    for first, second in conflicts.tolist():
        rivals[first].add(second)
        rivals[second].add(first)
    uncovered = {item: set(others) for item, others in rivals.items()}
    cliques = []
    for item, others in uncovered.items():
        while others:
            clique, common = [item], rivals[item]
            while common:
                clique.append(min(common & uncovered[clique[-1]] or common))
                common = common & rivals[clique[-1]]
            for member in clique:
                uncovered[member].difference_update(clique)
            cliques.append(clique)
    sizes = np.array([len(clique) for clique in cliques], np.int64)
    members = np.fromiter(chain.from_iterable(cliques), np.int64)
    by_item = np.repeat(np.arange(len(cliques)), sizes)[np.argsort(members)]
    return members, _starts(sizes), by_item, _starts(np.bincount(members, minlength=n))


@inner
def reprice(items: Items, clique: int, prices: Floats, surplus: Floats) -> None:
    """Move a clique's price, which stays >= 0, to where only its best member has a `surplus` left."""
    best = second = -math.inf
    first, end = items.member_starts[clique], items.member_starts[clique + 1]
    for place in range(first, end):
        left = surplus[items.members[place]]
        best, second = max(best, left), max(second, min(best, left))
    change = max(-prices[clique], (best + second) / 2)
    prices[clique] += change
    for place in range(first, end):
        surplus[items.members[place]] -= change


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])
