"""Two kinds of cut on sets of points, for small clusters under limits.

Among 2m + 1 points, an *odd set*, the clusters hold at most m disjoint pairs. Most odd sets are triples. And
the limits say how many clusters at least must reach into a *zone* of points.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.model.task import Cuts
from mssc_dist.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class SetCuts:
    """The rows of `odd` are filled up with n. Each row of `zones` marks points, and `needs` so many clusters.

    Cuts are numbered with the odd sets first. A set pays an odd set's price for each pair that it holds, and
    earns a zone's price if it reaches into it.
    """

    odd: Ints
    zones: Bools
    needs: Ints

    @classmethod
    def of(
        cls, instance: Instance, odd: Sequence[Sequence[int]] = (), zones: Sequence[Bools] = ()
    ) -> "SetCuts":
        n, width = instance.n, max([3, *map(len, odd)])
        table = np.array([[*row, *[n] * (width - len(row))] for row in odd], np.int64).reshape(-1, width)
        marks = np.array(zones, bool).reshape(-1, n)
        return cls(table, marks, instance.cluster_limits.needs(instance.k, marks, instance.load_blur))

    @classmethod
    def unchained(cls, instance: Instance, cuts: Cuts, merged_into: Ints) -> "SetCuts":
        """On merged points. Two points of an odd set that have become one hold a pair, and leave it."""
        odd: list[set[int]] = []
        zones: list[Bools] = []
        for row, price in zip(cuts.triples.tolist(), cuts.prices.tolist(), strict=True):
            if price < 0:
                zones.append(np.zeros(instance.n, bool))
            elif price > 0 and row[1] != row[2]:
                odd.append(set())
            if price > 0 and odd:
                for point in set(row):
                    odd[-1] ^= {int(merged_into[point])}
            elif zones:
                zones[-1][merged_into[row]] = True
        whole = dict.fromkeys(tuple(sorted(points)) for points in odd if len(points) >= 3 and len(points) % 2)
        return cls.of(instance, list(whole), zones)

    def chained(self, prices: Floats, names: Ints) -> Cuts:
        """Those with a price, as a certificate holds them, on the `names` of their points.

        Each pair of an odd set beyond its triple is a row (a, b, b). A zone's first row has minus what it
        adds to the bound, and its other rows have 0.
        """
        priced, n = self[prices > 0], len(names)
        prices, odd = prices[prices > 0], len(priced.odd)
        places = np.array([(0, 1, 2), *((a, a + 1, a + 1) for a in range(3, priced.odd.shape[1], 2))])
        rows = priced.odd[:, places]
        used = rows[:, :, 0] < n
        triples, dues = [rows[used]], [np.repeat(prices[:odd], used.sum(axis=1))]
        for zone, earned in zip(priced.zones, prices[odd:] * priced.needs, strict=True):
            triples.append(np.resize(np.flatnonzero(zone), (-(-int(zone.sum()) // 3), 3)))
            dues.append(np.r_[-earned, np.zeros(len(triples[-1]) - 1)])
        return Cuts(names[np.concatenate(triples)], np.concatenate(dues))

    @property
    def bounds(self) -> Floats:
        """The most that all clusters together may pay of each cut's price."""
        return np.concatenate([(self.odd < self.zones.shape[1]).sum(axis=1) // 2, -self.needs]).astype(float)

    def __len__(self) -> int:
        return len(self.odd) + len(self.needs)

    def __getitem__(self, chosen: Bools) -> "SetCuts":
        odd, zones = self.odd[chosen[: len(self.odd)]], chosen[len(self.odd) :]
        width = max(3, int((odd < self.zones.shape[1]).any(axis=0).sum()))
        return SetCuts(odd[:, :width], self.zones[zones], self.needs[zones])

    def __add__(self, other: "SetCuts") -> "SetCuts":
        odd = stacked(self.odd, other.odd, self.zones.shape[1])
        return SetCuts(odd, np.concatenate([self.zones, other.zones]), np.append(self.needs, other.needs))


def stacked(above: Ints, below: Ints, n: int) -> Ints:
    """Two tables as one, filled up with n."""
    table = np.full((len(above) + len(below), max(above.shape[1], below.shape[1])), n)
    table[: len(above), : above.shape[1]], table[len(above) :, : below.shape[1]] = above, below
    return table
