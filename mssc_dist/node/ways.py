"""The ways that a node may take. The plan lists those of an instance, and docs/method.md has their table."""

from collections.abc import Callable
from dataclasses import replace

from mssc_dist.branching.children import Children
from mssc_dist.incumbent.outlets.packing import Packing
from mssc_dist.model.way import Account, Way
from mssc_dist.node import quick_bounds, schedule
from mssc_dist.node.node import Node
from mssc_dist.node.schedule import Entrant

_PACKINGS = 4

# It gives None for a node that the way takes no part in.
Entry = Callable[[Node], Entrant | None]


def first_search(node: Node) -> Children | None:
    """A root looks for a clustering before anything else, unless its scatters were capped by one."""
    if node.task.id == 0 and node.subproblem.root is node.goal.incumbent.instance:
        with node.context.effort.phase("incumbent"):
            node.heuristic.start()
    return () if node.goal.done else None


def first_packing(node: Node) -> Children | None:
    """The same with outlets, where there are too few points or free centres to breed."""
    root, rng = node.subproblem.root, node.context.rng
    if node.task.id == 0 and (root.k or node.goal.incumbent.best is None):
        with node.context.effort.phase("incumbent"):
            packing = Packing(node.goal.incumbent, rng)
            for _ in range(_PACKINGS if root.k else 1):
                packing.descend(root.positions[rng.choice(root.n, root.k, replace=root.k > root.n)])
    return () if node.goal.done else None


def by_ways(node: Node) -> Children:
    if (warm := node.task.warm) and len(warm.duals) != node.subproblem.root.n:
        # It is from a search that set other points aside.
        node = replace(node, task=replace(node.task, warm=None))
    return schedule.run([entrant for entry in node.plan.ways if (entrant := entry(node))], node.goal)


def linear_program(node: Node) -> Entrant:
    """A node whose parent branched from the relaxation goes on with that."""
    if _inherits_relaxation(node):
        return relaxation_first(node)
    return Entrant(Account("linear program"), node.plan.linear_program(node).way())


def relaxation_first(node: Node) -> Entrant:
    def way() -> Way[Children]:
        children = yield from node.plan.relaxations(node).way(patient=False)
        return children or (yield from node.plan.linear_program(node).way())

    return Entrant(Account("relaxation"), way())


def relaxation(node: Node, branches: bool = True) -> Entrant | None:
    if len(node.subproblem.regions) or _inherits_relaxation(node):
        return None
    return Entrant(Account("relaxation"), node.plan.relaxations(node).way(patient=True, branches=branches))


def _inherits_relaxation(node: Node) -> bool:
    return node.task.warm is not None and node.task.warm.relaxed is not None


def projections(node: Node, heads: bool = True) -> Entrant | None:
    return _at_root(node, "projections", quick_bounds.projections(node, heads))


def factored(node: Node) -> Entrant | None:
    return _at_root(node, "factored", quick_bounds.factored(node))


def incumbents(node: Node) -> Entrant | None:
    # Under cannot-links the search needs their roundings, so the other ways call it themselves.
    if len(node.subproblem.instance.conflicts):
        return None
    return _at_root(node, "incumbents", node.heuristic.breeding(node.context.effort, lambda: node.goal.bound))


def _at_root(node: Node, name: str, way: Way[None]) -> Entrant | None:
    """It cannot branch, so it does not keep the node going."""
    return Entrant(Account(name), way, bounds=False) if node.task.id == 0 else None
