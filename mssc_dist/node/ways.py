"""The ways that a node may take. docs/method.md has the same table."""

from dataclasses import replace

from mssc_dist.branching.children import Children
from mssc_dist.model.way import Slice, Way, retold
from mssc_dist.node import schedule
from mssc_dist.node.linear_program import TRIAL_CLAIM, LinearProgram
from mssc_dist.node.node import Node
from mssc_dist.node.relaxations import Relaxations, prove_spectrum
from mssc_dist.node.schedule import Claimant
from mssc_dist.pricing.choice import SURE_AXES, relaxes_limits

# The incumbent search has had its turn, so it waits for this much other work.
_BREEDING_FEE = 2e7
# Its claim at first. Where pricing is quick, the ascent soon rounds its solution, and breeds if it sees a
# gap.
_BREEDING, _BREEDING_BESIDE_ROUNDING = 0.5, 0.08
# Under limits a search on boxes cannot pause. Where it may never end, it is first tried for so long.
_FIRST_TRIAL = 2e6
# Where it is sure to end, it has this claim.
_SURE_CLAIM = 0.6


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
    preferred = pricing == "semidefinite" or (warm is not None and warm.relaxed is not None)
    preferred &= not subproblem.outlets
    # The other bounds are weaker than the linear program's, so they are for where that may be out of reach.
    limited = pricing == "auto" and relaxes_limits(subproblem.root)
    doubtful = (limited or node.prover.pricer.supports.climbs) and not len(subproblem.regions)
    if node.task.id == 0 and (preferred or doubtful):
        prove_spectrum(node)
    if preferred:
        linear.fee, linear.last = float("inf"), Slice(0.0, claim=0.0)
        claimants.insert(0, Claimant(Relaxations(node).way(patient=False)))
    elif doubtful and pricing == "auto":
        relaxations = Relaxations(node)
        way = relaxations.way(patient=True)
        if limited and subproblem.positions.shape[1] > SURE_AXES:
            linear.way = LinearProgram(node).after_trials(_FIRST_TRIAL)
            linear.last = Slice(0.0, claim=TRIAL_CLAIM)
        elif limited:
            # Limits leave gaps that regions close much sooner than pairs do.
            linear.way = retold(linear.way, lambda done: done._replace(claim=_SURE_CLAIM))
            way = _childless(way)
        claimants.append(Claimant(way, relaxations.fee, sure=True))
    return claimants


def _childless(way: Way[Children]) -> Way[Children]:
    yield from way
    return ()
