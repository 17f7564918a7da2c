"""Whether `top` is at most a limit, by the argument that a leaf's witness names."""

from dataclasses import replace
from fractions import Fraction
from itertools import cycle

import numpy as np

from mssc_dist.model.witness import Blocks, Corners, Cylinders, Factored, Projection, Remote, Witness
from mssc_dist.proof.core.algebra import principal_axes, projected
from mssc_dist.proof.core.boxes import Search, search_boxes
from mssc_dist.proof.core.leaf import Gain
from mssc_dist.proof.core.problem import Tick, exact, squares
from mssc_dist.proof.core.sets import search_runs, search_sets
from mssc_dist.proof.core.spectra import MOST_ROWS, by_blocks, by_factor, by_spectrum, by_trailing_axes
from mssc_dist.proof.core.subsets import search_subsets
from mssc_dist.proof.flaws import NotCovered

# From so many dimensions on, boxes alone are too slow.
_MANY_AXES = 4


def top_is_at_most(limit: Fraction, gain: Gain, witness: Witness | None, tick: Tick) -> bool:
    if limited := gain.limited:
        if limited.in_runs:
            return first_answer([search_runs(limit, gain, limited)], tick)
        if witness is None or not gain.weights.all():
            return first_answer([search_sets(limit, gain, limited)], tick)
        # A witness bounds all sets alike.
        limit -= max(multiplier for *_, multiplier in limited.kinds)
    # Corners and cylinders are quicker ways to find what any complete search finds.
    named = witness.rest if isinstance(witness, Remote) else witness
    if named is None or isinstance(named, Corners | Cylinders):
        return by_search(limit, gain, tick)
    # The other arguments know no regions, so a centre is given all that those could add.
    limit -= sum(multiplier for _, multiplier in gain.regions if multiplier > 0)
    gain = replace(gain, regions=[])
    if isinstance(witness, Remote):
        return without_remote(limit, gain, witness, tick)
    if isinstance(witness, Blocks):
        return by_blocks(gain, witness, tick) <= limit
    if isinstance(witness, Factored):
        return by_factor(gain, witness, tick) <= limit
    if isinstance(witness, Projection):
        return by_projection(limit, gain, witness, tick)
    raise NotCovered(f"a witness of the kind {type(witness).__name__.lower()}")


def by_search(limit: Fraction, gain: Gain, tick: Tick) -> bool:
    (n, d), searches = gain.centroids.shape, []
    if d >= _MANY_AXES and not gain.regions:
        if d > MOST_ROWS:
            raise NotCovered(f"a search in over {MOST_ROWS:,} dimensions")
        if by_trailing_axes(gain, tick) <= limit:
            return True
        if n <= MOST_ROWS and limit > 0 and not gain.cuts:
            searches.append(search_subsets(limit, gain, tick))
        axes = principal_axes(gain.centroids, gain.weights)[1]
        gain = replace(gain, centroids=projected(gain.centroids, axes, tick))
    return first_answer([search_boxes(limit, gain), *searches], tick)


def first_answer(searches: list[Search], tick: Tick) -> bool:
    """Each search is complete, but one can be far slower than another. So they take turns."""
    turns = cycle(searches)
    try:
        while True:
            tick()
            next(next(turns))
    except StopIteration as end:
        return bool(end.value)


def by_projection(limit: Fraction, gain: Gain, witness: Projection, tick: Tick) -> bool:
    """A sum of squares is at least that on the leading axes plus that on the others. Each λ is split too."""
    places, head = projected(gain.centroids, exact(witness.axes), tick), witness.head
    if not head:
        return by_spectrum(places, gain.weights, gain.duals, tick) <= limit
    leading = np.zeros(len(places), object)
    np.maximum.at(leading, gain.owners, exact(witness.duals))
    leading = np.minimum(leading, gain.duals)
    limit -= by_spectrum(places[:, head:], gain.weights, gain.duals - leading, tick)
    return by_search(limit, replace(gain, centroids=places[:, :head], duals=leading), tick)


def without_remote(limit: Fraction, gain: Gain, witness: Remote, tick: Tick) -> bool:
    """A centre gains from a remote item alone or else from the others, if that item's ball meets no other."""
    remote = {gain.owners[point] for point in witness.points.tolist()}
    for item in remote:
        tick()
        # Balls are apart if |m − m'| ≥ √λ + √λ'. One whose λ is not above 0 is empty.
        clearance = squares(gain.centroids - gain.centroids[item]) - gain.duals - gain.duals[item]
        apart = (clearance >= 0) & (clearance * clearance >= 4 * gain.duals * gain.duals[item])
        if gain.duals[item] > 0 and not np.delete(apart | (gain.duals <= 0), item).all():
            return False
        if gain.weights[item] * gain.duals[item] > limit:
            return False
    kept = [item for item in range(len(gain.duals)) if item not in remote]
    if not kept:
        return limit >= 0
    # Remote points name item 0 from here on. Whatever a witness then says of them only concerns that item.
    names = {item: name for name, item in enumerate(kept)}
    rest = Gain(
        weights=gain.weights[kept],
        centroids=gain.centroids[kept],
        duals=gain.duals[kept],
        conflicts={(names[a], names[b]) for a, b in gain.conflicts if a in names and b in names},
        cuts=[],
        regions=[],
        owners=[names.get(item, 0) for item in gain.owners],
        k=gain.k,
    )
    return top_is_at_most(limit, rest, witness.rest, tick)
