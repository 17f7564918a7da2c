"""The ways that a node may take. docs/method.md has the same table."""

from dataclasses import replace

from mssc_dist.branching.children import Children
from mssc_dist.model.way import Account, Way
from mssc_dist.node import schedule
from mssc_dist.node.linear_program import LinearProgram
from mssc_dist.node.node import Node
from mssc_dist.node.quick_bounds import factored, projections
from mssc_dist.node.relaxations import Relaxations
from mssc_dist.node.schedule import Entrant
from mssc_dist.pricing.choice import SURE_AXES, relaxes_limits


def solve_node(node: Node) -> Children:
    """No children mean that the node is closed, stopped or given up."""
    if (warm := node.task.warm) and len(warm.duals) != node.subproblem.root.n:
        # It is from a search that set other points aside.
        node = replace(node, task=replace(node.task, warm=None))
    return schedule.run(entrants(node), node.goal)


def entrants(node: Node) -> list[Entrant]:
    warm, pricing, subproblem = node.task.warm, node.settings.pricing, node.subproblem
    at_root, instance = node.task.id == 0, subproblem.instance
    preferred = pricing == "semidefinite" or (warm is not None and warm.relaxed is not None)
    preferred &= not subproblem.outlets
    # The other bounds are weaker than the linear program's, so they are for where that may be out of reach.
    limited = pricing == "auto" and relaxes_limits(subproblem.root)
    doubtful = (limited or node.prover.pricer.supports.climbs) and not len(subproblem.regions)
    hard = limited and instance.points.shape[1] > SURE_AXES

    linear = LinearProgram(node).way(after_trials=hard and doubtful)
    if preferred:
        ways = [Entrant(Account("relaxation"), _or_else(Relaxations(node).way(patient=False), linear))]
    else:
        ways = [Entrant(Account("linear program"), linear)]
    if doubtful and pricing == "auto" and not preferred:
        # Limits leave gaps that regions close much sooner than pairs do.
        relaxations = Relaxations(node).way(patient=True, branches=hard or not limited)
        ways.append(Entrant(Account("relaxation"), relaxations))
    plain = instance.points.shape[1] > 2 and not instance.outlets and subproblem.root.weights.all()
    if at_root and plain and (preferred or doubtful):
        ways.append(Entrant(Account("projections"), projections(node, heads=pricing == "auto"), bounds=False))
        if pricing == "auto":
            ways.append(Entrant(Account("factored"), factored(node), bounds=False))
    # Moves under cannot-links are not counted as work, so there the other ways call the search themselves.
    if at_root and not len(instance.conflicts):
        breeding = node.heuristic.breeding(node.context.effort, lambda: node.goal.bound)
        ways.append(Entrant(Account("incumbents"), breeding, bounds=False))
    return ways


def _or_else(first: Way[Children], second: Way[Children]) -> Way[Children]:
    return (yield from first) or (yield from second)
