"""Outlets: what an item pays at a fixed centre, or for staying out."""

from fractions import Fraction

from mssc_dist.model.witness import Tolls
from mssc_dist.proof.core.problem import Problem, Tick, exact

# The last two numbers in the name of the toll on the most rows of an outlet.
_MOST_ROWS = (-1, 1)


def outlet_costs(
    problem: Problem,
    members: list[list[int]],
    owners: list[int],
    conflicts: set[tuple[int, int]],
    tolls: Tolls,
    tick: Tick,
) -> tuple[list[dict[int, Fraction]], Fraction]:
    """Each item's cost by outlet, with tolls; and the most that any clustering pays in tolls."""
    costs: list[dict[int, Fraction]] = []
    for rows in members:
        tick()
        costs.append({outlet: problem.cost_at(rows, centre) for outlet, centre in enumerate(problem.fixed)})

    out, owed, per_outlier = len(problem.fixed), Fraction(0), Fraction(0)
    for (outlet, first, second), toll in zip(tolls.names.tolist(), exact(tolls.values), strict=True):
        if toll <= 0:
            continue
        if outlet == out and (first, second) == _MOST_ROWS:
            per_outlier += toll
        elif 0 <= outlet < out and first >= 0:
            rivals = owners[first], owners[second]
            # At most one of the two is at this centre.
            if rivals in conflicts and rivals[0] != rivals[1]:
                for item in rivals:
                    costs[item][outlet] += toll
                owed += toll

    def staying_out(row: int) -> Fraction:
        as_outlier = [per_outlier] if problem.outliers else []
        return min(as_outlier + ([] if problem.price is None else [problem.price * problem.weights[row]]))

    if problem.outliers or problem.price is not None:
        for rows, choices in zip(members, costs, strict=True):
            choices[out] = sum(map(staying_out, rows), Fraction(0))
    return costs, owed + per_outlier * problem.outliers
