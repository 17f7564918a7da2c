"""All that a search has established. A checkpoint saves this and nothing else."""

from collections import Counter
from dataclasses import dataclass, field

from mssc_dist.model.task import Clustering, Effort
from mssc_dist.search.tickets import Warm
from mssc_dist.search.tree import Tree


@dataclass(eq=False)
class State:
    """Any leaf of `tree` whose bound is below the cut-off is open. `warm` seeds those for a new driver."""

    tree: Tree
    incumbent: Clustering | None = None
    warm: dict[int, Warm] = field(default_factory=dict)
    effort: Effort = field(default_factory=Effort)
    nodes_by_worker: Counter[str] = field(default_factory=Counter)
    retried_nodes: int = 0

    def offer(self, clustering: Clustering) -> bool:
        """Make `clustering` the incumbent if it is better, and say whether it was."""
        better = self.incumbent is None or clustering.cost < self.incumbent.cost
        if better:
            self.incumbent = clustering
        return better

    @property
    def nodes(self) -> int:
        return self.nodes_by_worker.total()
