"""Triple cuts as the bundles that the search on boxes takes. See docs/certificates.md."""

import numpy as np

from mssc_dist.proof import boxes
from mssc_dist.support.arrays import Floats, Ints

bound_gain = boxes.bound_gain_under_cuts


def bundle(n: int, triples: Ints, prices: Floats) -> tuple[Ints, Floats]:
    """Disjoint triples, and each other item alone in a bundle whose second and third place hold -1."""
    alone = np.setdiff1d(np.arange(n), triples)
    singles = np.column_stack([alone, np.full((len(alone), 2), -1)])
    return np.concatenate([triples, singles]), np.concatenate([prices, np.zeros(len(alone))])
