"""The line between a running node and the thread that watches it."""

from dataclasses import replace

import numpy as np

from mssc_dist.model.task import Clustering, Outcome, Proof


class Channel:
    """Carries the incumbent and a stop request in, and the node's progress out.

    Each attribute has one writer and is replaced whole, so no lock is needed.
    """

    def __init__(self, incumbent: Clustering | None = None) -> None:
        self.incumbent = incumbent
        self.progress: Outcome | None = None
        # An array, so that kernels can poll it.
        self.halt = np.zeros(1, np.int64)

    def begin(self, id: int) -> None:
        self.progress = Outcome(id, None, None, finished=False)

    def post(self, proof: Proof | None = None, clustering: Clustering | None = None) -> None:
        """Show the driver a better bound or clustering."""
        if last := self.progress:
            self.progress = replace(last, proof=proof or last.proof, clustering=clustering or last.clustering)

    def stop(self) -> None:
        self.halt[0] = 1

    @property
    def stopped(self) -> bool:
        return bool(self.halt[0])
