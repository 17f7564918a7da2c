"""What a clustering says about the user's rows: centres in their units, loads, breaks, share explained."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.model.problem import Problem, checked_points
from mssc_dist.model.stated_limits import in_force
from mssc_dist.result import Result
from mssc_dist.support.arrays import Floats, Ints

_BLOCK_VALUES = 2**20


def described(result: Result, problem: Problem, given: Dataset) -> Result:
    """`result` as the user gets it. `given` is what they stated `problem` with."""
    result = replace(result, limits=in_force(problem.limits), outlets=outlets_in_force(problem, given))
    if result.objective is None:
        return result
    result = replace(
        result, explained=_explained(result.objective, problem), loads=_loads(result, problem, given)
    )
    values = given.scaling.originals if given.scaling else problem.points
    inside = result.labels >= 0 if result.left_out else slice(None)
    values, weights, labels = values[inside], problem.weights[inside], result.labels[inside]
    if given.scaling:
        centres = _means(values, weights, labels, given.scaling.undo(result.centers))
        if problem.outlets and (count := len(problem.outlets.fixed)):
            centres[:count] = checked_points(given.outlets["fixed_centers"]).reshape(count, -1)
        result = replace(result, centers=centres, centers_scaled=result.centers)
    return replace(result, breaks=_breaks(values[:, 0], labels, result.k)) if values.shape[1] == 1 else result


def outlets_in_force(problem: Problem, given: Dataset) -> dict[str, Any] | None:
    """With the outlier distance as the user gave it, which on the globe is not the solver's chord."""
    if problem.outlets is None:
        return None
    outlets = problem.outlets.to_dict()
    if outlets["outlier_distance"] is not None:
        outlets["outlier_distance"] = float(given.outlets["outlier_distance"])
    return outlets


def _explained(objective: float, problem: Problem) -> float:
    total = _total_squares(problem.points, problem.weights)
    if total == 0:
        return float(objective == 0 or not problem.outlets)
    return 0.0 if problem.k == 1 and not problem.outlets else max(0.0, 1 - objective / total)


def _loads(result: Result, problem: Problem, given: Dataset) -> tuple[float, ...]:
    weighted = problem.limits is not None and (problem.weights != 1).any()
    if given.loads is None and not (weighted or given.limits.keys() & {"min_load", "max_load", "capacities"}):
        return ()
    load = problem.weights if given.loads is None else given.loads
    # Summed as the limits are, so that rounding shows no cluster above its cap.
    parts = np.split(load[np.argsort(result.labels)[result.left_out :]], np.cumsum(result.sizes)[:-1])
    return tuple(map(math.fsum, parts))


def _total_squares(points: Floats, weights: Floats) -> float:
    # Measured from a point, so that data far from the origin keeps its digits.
    anchor, step = points[weights.argmax()], max(1, _BLOCK_VALUES // points.shape[1])
    blocks = [slice(start, start + step) for start in range(0, len(points), step)]
    mean = sum(np.einsum("i,ij", weights[rows], points[rows] - anchor) for rows in blocks) / weights.sum()
    return float(sum((weights[rows, None] * (points[rows] - anchor - mean) ** 2).sum() for rows in blocks))


def _means(values: Floats, weights: Floats, labels: Ints, fallback: Floats) -> Floats:
    """Each cluster's mean, exact where its rows agree. One without weight keeps its row of `fallback`."""
    k, heavy = len(fallback), np.flatnonzero(weights)
    means, totals = fallback.copy(), np.bincount(labels, weights, k)
    means[labels[heavy]] = values[heavy]
    for mean, column in zip(means.T, values.T, strict=True):
        mean += np.bincount(labels, weights * (column - mean[labels]), k) / np.where(totals > 0, totals, 1)
    return means


def _breaks(values: Floats, labels: Ints, k: int) -> tuple[tuple[float, float], ...]:
    least, greatest = np.full(k, np.inf), np.full(k, -np.inf)
    np.minimum.at(least, labels, values)
    np.maximum.at(greatest, labels, values)
    used = least <= greatest
    return tuple(sorted(zip(least[used].tolist(), greatest[used].tolist(), strict=True)))
