"""The partition Q and the columns that a child takes over from its parent's master."""

import numpy as np

from mssc_dist.master.columns import Batch
from mssc_dist.master.restricted import Master, MasterSolution
from mssc_dist.model.instance import components
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Columns, Decision, Pair
from mssc_dist.support.arrays import Ints


def columns_for_child(
    subproblem: Subproblem, master: Master, solution: MasterSolution, decision: Decision, gap: float
) -> Columns:
    """The columns that respect the decision: basic ones, and up to 2m with reduced cost within the gap."""
    partition = master.partition[subproblem.merged_into]
    allowed = np.ones(len(master.covers), bool)
    if isinstance(decision, Pair):
        first, second = master.covers[:, partition[[decision.first, decision.second]]].T
        allowed = first == second if decision.together else ~(first & second)
    basic = (solution.weights > 0) | (np.abs(solution.reduced_costs) <= 1e-9 * gap)
    others = np.flatnonzero(allowed & ~basic & (solution.reduced_costs <= gap))
    others = others[np.argsort(solution.reduced_costs[others], kind="stable")[: 2 * master.groups]]
    kept = np.r_[np.flatnonzero(allowed & basic), others]
    return Columns(partition, np.packbits(master.covers[kept], axis=1), master.centres[kept])


def inherit(subproblem: Subproblem, columns: Columns) -> tuple[Ints, Batch]:
    """Q and the columns in the child's points. A must-link joins the groups of its two points."""
    groups = columns.partition[subproblem.representatives()]
    joins = np.column_stack([columns.partition, groups[subproblem.merged_into]])
    partition = components(columns.partition.max() + 1, joins[joins[:, 0] != joins[:, 1]])[groups]
    members = [np.flatnonzero(np.unpackbits(row)[groups]).astype(np.int32) for row in columns.covers]
    starts = np.cumsum([0, *map(len, members)])
    return partition, Batch.of(
        subproblem, starts, np.concatenate([np.empty(0, np.int32), *members]), columns.centres
    )
