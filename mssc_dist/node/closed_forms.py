"""Nodes whose duals can be written down. They go through the prover like any others."""

import numpy as np

from mssc_dist.branching.children import Children
from mssc_dist.incumbent.best import Incumbent
from mssc_dist.model.instance import Instance, adjacency
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.node.node import Node
from mssc_dist.pricing.pricer import Aim, Prices, rounding_margin
from mssc_dist.pricing.prover import Prover
from mssc_dist.pricing.runs.line import solve_line
from mssc_dist.pricing.runs.line_sizes import best_run, solve_runs

_CLIQUE_STARTS = 16


def by_counting(node: Node) -> Children | None:
    """No more points than clusters, or k + 1 points that are all in conflict."""
    prover, subproblem, instance = node.prover, node.subproblem, node.subproblem.instance
    if instance.n <= instance.k and subproblem.root.allows(subproblem.merged_into):
        node.goal.incumbent.offer(subproblem.merged_into)
        prover.prove_scatter()
        return ()
    if len(clique := _clique(instance)) > instance.k:
        # A cluster collects only one of these duals, and there is one more of them than clusters.
        duals, worth = np.zeros(instance.n), 2 * subproblem.root.ceiling()
        duals[clique] = worth / instance.units[clique]
        prover.prove(Prices(duals, np.zeros(len(subproblem.counts))), worth * (1 + rounding_margin(1)))
    return () if node.goal.closed else None


def by_formula(node: Node) -> Children | None:
    """One cluster, or points on a line."""
    subproblem = node.subproblem
    if len(subproblem.regions):
        return None
    if subproblem.instance.k == 1:
        _one_cluster(subproblem, node.prover, node.goal.incumbent)
    elif _is_line(subproblem.instance):
        _on_a_line(subproblem, node.prover, node.goal.incumbent)
    return () if node.goal.closed else None


def by_runs(node: Node) -> Children | None:
    """Points of one weight on a line, under limits that only bound the number in a cluster."""
    instance = node.subproblem.instance
    plain = not node.subproblem.decisions and _is_line(instance) and not np.ptp(instance.weights)
    if plain and (sizes := instance.cluster_limits.run_sizes(instance.k)):
        _in_runs(node.prover, node.goal.incumbent, *sizes)
    return () if node.goal.closed else None


def _clique(instance: Instance) -> list[int]:
    """k + 1 points that are all in conflict, if a greedy search finds them. Otherwise none."""
    if 2 * len(instance.conflicts) < instance.k * (instance.k + 1):
        return []
    starts, rivals = adjacency(instance.n, instance.conflicts)
    degrees = np.diff(starts)
    for point in np.argsort(-degrees, kind="stable")[:_CLIQUE_STARTS].tolist():
        clique, common = [point], np.unique(rivals[starts[point] : starts[point + 1]])
        while len(common):
            clique.append(point := int(common[degrees[common].argmax()]))
            if len(clique) > instance.k:
                return clique
            common = np.intersect1d(common, rivals[starts[point] : starts[point + 1]])
    return []


def _is_line(instance: Instance) -> bool:
    return not (len(instance.conflicts) or instance.points[:, 1:].any() or instance.residuals[:, 1:].any())


def _in_runs(prover: Prover, incumbent: Incumbent, least: int, most: int) -> None:
    instance, halt = incumbent.instance, incumbent.channel.halt
    order = np.argsort(instance.points[:, 0], kind="stable")
    values, labels, duals = instance.points[order, 0], np.empty_like(order), np.empty(instance.n)
    cuts, duals[order] = solve_runs(values, instance.k, least, most, halt)
    labels[order] = np.repeat(np.arange(instance.k), np.diff(cuts))
    incumbent.offer(labels)
    # From the right, as the checker sums a run, so that our allowance for rounding covers its own.
    gain = best_run(-values[::-1], duals[order[::-1]], least, most, halt) * float(instance.weights[0])
    lift = max(-gain, 0.0) if prover.subproblem.kinds else 0.0
    ceiling = max(gain + lift, 0.0) + rounding_margin(1) * abs(gain)
    prover.prove(Prices(duals, np.full(prover.subproblem.kinds, lift)), ceiling)


def _on_a_line(subproblem: Subproblem, prover: Prover, incumbent: Incumbent) -> None:
    instance = subproblem.instance
    labels, duals = solve_line(instance, incumbent.channel.halt)
    incumbent.offer(labels[subproblem.merged_into])
    cost = instance.cost(labels)
    price = max(0.0, instance.scatter + float(instance.weights @ duals) - cost) / instance.k
    slack = 1e-10 * cost / instance.k
    prover.price(Prices(duals), Aim(price + slack, price, slack))


def _one_cluster(subproblem: Subproblem, prover: Prover, incumbent: Incumbent) -> None:
    instance = subproblem.instance
    together = np.zeros(instance.n, np.int64)
    incumbent.offer(together[subproblem.merged_into])
    # No set saves as much as these duals by leaving points out, so all points gain most: 4 * cost.
    cost = instance.cost(together) - instance.scatter
    distances = ((subproblem.positions - instance.centres(together)) ** 2).sum(axis=1)
    duals = 2 * distances + 3 * cost / instance.weights.sum()
    prover.price(Prices(duals), Aim(3.9 * cost, 0.0, 1e-10 * cost), work=np.inf)
