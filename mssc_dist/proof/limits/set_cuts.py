"""A leaf's cuts under limits, from the rows that hold them. See docs/certificates.md."""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.limits import MOST_ZONES, Limits
from mssc_dist.support.arrays import Floats, Ints

# Keeps the table of a forged leaf's cuts small.
_LARGEST_ODD_SET = 99


class LeafCuts(NamedTuple):
    """Odd sets of items in rows that end with n, and what a pair of each costs; each item's zones as bits,
    and what reaching each earns; and the terms that all this takes off the bound."""

    odd: Ints
    prices: Floats
    zones: Ints
    bonuses: Floats
    dues: Floats


def decode(triples: Ints, prices: Floats, owners: Ints, limits: Limits, k: int, blur: float) -> LeafCuts:
    """`limits` are on the items. A cut that says nothing is left out, and so is what it adds to the bound."""
    n, earned = len(limits.counts), []
    chains: list[tuple[list[int], list[float]]] = []
    zones = np.zeros((int((prices < 0).sum()) if (prices < 0).sum() <= MOST_ZONES else 0, n), bool)
    for row, items, price in zip(triples.tolist(), owners[triples].tolist(), prices.tolist(), strict=True):
        if price > 0 and row[1] == row[2] and chains:
            chains[-1][0].extend(items[:2])
            chains[-1][1].append(price)
        elif price > 0:
            chains.append((items, [price]))
        elif len(zones):
            earned += [-price] * (price < 0)
            zones[len(earned) - 1, items] = True
    chains = [(items, dues) for items, dues in chains if len(set(items)) == len(items) <= _LARGEST_ODD_SET]
    odd = np.full((len(chains), 1 + max((len(items) for items, _ in chains), default=3)), n)
    for cut, (items, _) in zip(odd, chains, strict=True):
        cut[: len(items)] = items
    # Some cluster reaches any zone.
    bonuses = np.array(earned) / np.maximum(limits.needs(k, zones, blur), 1)
    dues = np.array([*(due for _, dues in chains for due in dues), *np.negative(earned)])
    per_pair = np.array([min(dues) for _, dues in chains])
    return LeafCuts(odd, per_pair, (1 << np.arange(len(zones))) @ zones, bonuses, dues)
