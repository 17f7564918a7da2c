"""The ways that a node may take. docs/method.md has the same table."""

from dataclasses import replace

from mssc_dist.branching.children import Children
from mssc_dist.model.way import Slice
from mssc_dist.node import schedule
from mssc_dist.node.linear_program import LinearProgram
from mssc_dist.node.node import Node
from mssc_dist.node.relaxations import Relaxations, prove_spectrum
from mssc_dist.node.schedule import Claimant
from mssc_dist.pricing.choice import relaxes_limits

# The incumbent search has had its turn, so it waits for this much other work.
_BREEDING_FEE = 2e7
# Its claim at first. Where pricing is quick, the ascent soon rounds its solution, and breeds if it sees a
# gap.
_BREEDING, _BREEDING_BESIDE_ROUNDING = 0.5, 0.08


def solve_node(node: Node) -> Children:
    """No children mean that the node is closed, stopped or given up."""
    if (warm := node.task.warm) and len(warm.duals) != node.subproblem.root.n:
        # It is from a search that set other points aside.
        node = replace(node, task=replace(node.task, warm=None))
    return schedule.run(_claimants(node), node.goal)


def _claimants(node: Node) -> list[Claimant]:
    warm, pricing, subproblem = node.task.warm, node.settings.pricing, node.subproblem
    linear = Claimant(LinearProgram(node).way())
    claimants = [linear]
    # Moves under cannot-links are not counted as work, so there the other ways call the search themselves.
    if node.task.id == 0 and not len(subproblem.instance.conflicts):
        claim = _BREEDING if node.prover.pricer.supports.climbs else _BREEDING_BESIDE_ROUNDING
        breeding = node.heuristic.breeding(node.bench.effort, claim)
        claimants.append(Claimant(breeding, _BREEDING_FEE, bounds=False, last=Slice(0.0, claim=claim)))
    preferred = pricing == "semidefinite" or (pricing == "auto" and relaxes_limits(subproblem.root))
    preferred |= warm is not None and warm.relaxed is not None
    preferred &= not subproblem.outlets
    # The other bounds are weaker than the linear program's, so they are for where that may be out of reach.
    doubtful = node.prover.pricer.supports.climbs and not len(subproblem.regions)
    if node.task.id == 0 and (preferred or doubtful):
        prove_spectrum(node)
    if preferred:
        linear.fee, linear.last = float("inf"), Slice(0.0, claim=0.0)
        claimants.insert(0, Claimant(Relaxations(node).way(patient=False)))
    elif doubtful and pricing == "auto":
        relaxations = Relaxations(node)
        claimants.append(Claimant(relaxations.way(patient=True), relaxations.fee, sure=True))
    return claimants
