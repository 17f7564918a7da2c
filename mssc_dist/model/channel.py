"""The line between a running node and the thread that watches it."""

import numpy as np

from mssc_dist.model.task import Clustering, Outcome


class Channel:
    """Carries the incumbent and a stop request in, and the node's progress out.

    Each attribute has one writer and is replaced whole, so no lock is needed.
    """

    def __init__(self, incumbent: Clustering | None = None) -> None:
        self.incumbent = incumbent
        self.progress: Outcome | None = None
        # An array, so that kernels can poll it.
        self.halt = np.zeros(1, np.int64)

    def stop(self) -> None:
        self.halt[0] = 1

    @property
    def stopped(self) -> bool:
        return bool(self.halt[0])
