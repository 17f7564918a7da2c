"""Witnesses: which argument gives a ceiling on `top`."""

import math
from dataclasses import replace

import numpy as np

from mssc_dist.model.witness import Blocks, Corners, Factored, Projection, Remote, Witness
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.gain import Gain
from mssc_dist.proof.core.items import Merged, Number


def ceiling(gain: Gain, witness: Witness | None, limit: Number, arithmetic: Arithmetic) -> Number:
    """At least `top`. A search ends once it has shown `limit`."""
    if (limited := gain.limited) is None:
        return by_witness(gain, witness, limit, arithmetic)
    if limited.runs:
        return arithmetic.by_runs(gain, limited, limit)
    if searches_sets(gain, witness):
        return arithmetic.by_sets(gain, limited, limit)
    # A witness bounds the clusters of all kinds alike.
    bonus = max(multiplier for _, multiplier in limited.kinds)
    return bonus + by_witness(gain, witness, limit - bonus, arithmetic)


def searches_sets(gain: Gain, witness: Witness | None) -> bool:
    """Under limits. No witness knows of items without weight."""
    return witness is None or not gain.weights.all()


def by_witness(gain: Gain, witness: Witness | None, limit: Number, arithmetic: Arithmetic) -> Number:
    if isinstance(witness, Remote):
        return without_remote(gain, witness, limit, arithmetic)
    if witness is None or (isinstance(witness, Corners) and not witness.axes.size):
        return arithmetic.by_search(gain, witness, limit)
    # The other arguments know no regions, so a centre is given all that those could add.
    bonus = sum(multiplier for *_, multiplier in gain.regions if multiplier > 0)
    gain = replace(gain, regions=[])
    if isinstance(witness, Blocks):
        return bonus + arithmetic.by_blocks(gain, witness)
    if isinstance(witness, Factored):
        return bonus + arithmetic.by_factor(gain, witness)
    if isinstance(witness, Projection):
        return bonus + arithmetic.by_projection(gain, witness, limit - bonus)
    return bonus + arithmetic.by_search(gain, witness, limit - bonus)


def without_remote(gain: Gain, witness: Remote, limit: Number, arithmetic: Arithmetic) -> Number:
    """A centre gains from one remote item alone, or else from the other items."""
    kept = np.ones(len(gain.duals), bool)
    kept[gain.owners[witness.points]] = False
    alone = arithmetic.by_balls(gain, np.flatnonzero(~kept))
    if not (alone < math.inf and kept.any()):
        return math.inf
    # A remote point now names some other item. Whatever a witness says of it only concerns that item.
    names, merged = np.maximum(np.cumsum(kept) - 1, 0), Merged(*(column[kept] for column in gain.merged))
    # Leaving out a conflict, a cut or the limits only raises the gain.
    triples, prices = (column[kept[gain.cuts[0]].all(axis=1)] for column in gain.cuts)
    others = Gain(
        merged=merged,
        duals=gain.duals[kept],
        # Without regions, no centre outside the hull of the others does better than one inside.
        hull=gain.hull if gain.regions else arithmetic.hull(merged, gain.error),
        regions=gain.regions,
        conflicts=names[gain.conflicts[kept[gain.conflicts].all(axis=1)]],
        cuts=(names[triples], prices),
        owners=names[gain.owners],
        k=max(1, gain.k - int((~kept).sum())),
        error=gain.error,
    )
    rest = by_witness(others, witness.rest, limit, arithmetic)
    return alone if rest <= alone else rest
