"""What regions have been worth: a worker's pseudo-costs."""

from dataclasses import dataclass, field

import numpy as np

from mssc_dist.branching.regions import LEAST_SCORE, Candidate
from mssc_dist.incumbent.blobs import Blobs
from mssc_dist.support.arrays import Floats

_REMEMBERED = 60
# A value holds while the weight that must move, on either side, stays within this factor.
_SIMILAR = 1.8


@dataclass(frozen=True, eq=False)
class Valued:
    """A candidate, with about what each of its sides adds to the bound."""

    candidate: Candidate
    rises: Floats


def by_subtree(regions: list[Valued], short: float) -> list[Valued]:
    """Smallest first, if the bound is `short` by so much, and later branches gain what the best does."""
    rises = np.array([valued.rises for valued in regions])
    usual = float(np.sqrt(rises).prod(axis=1).max())
    levels = np.minimum(rises / usual, max(short, 0.0) / usual + 0.5)
    return [regions[place] for place in np.argsort((2.0**-levels).sum(axis=1), kind="stable")]


@dataclass(eq=False)
class RegionValues:
    """Far from a branch the solution hardly changes, so a probe there need not be repeated."""

    _probed: list[Valued] = field(default_factory=list)

    def learn(self, probed: list[Valued]) -> None:
        self._probed = (probed + self._probed)[:_REMEMBERED]

    def recall(self, blobs: Blobs) -> list[Valued]:
        """The probed regions that are about as fractional in this solution as they were."""
        recalled, others = [], []
        for then in self._probed:
            old = then.candidate
            now = Candidate.of(blobs, old.box, old.radius, old.stake)
            ratios = now.moved / old.moved
            if (
                now.count == old.count
                and now.score > LEAST_SCORE
                and ratios.min() > 1 / _SIMILAR
                and ratios.max() < _SIMILAR
            ):
                recalled.append((then, Valued(now, then.rises * ratios)))
            else:
                others.append(then)
        self._probed = [then for then, _ in recalled] + others
        return [now for _, now in recalled]
