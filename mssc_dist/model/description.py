"""What a clustering says about the user's rows: centres in their units, breaks, and the share explained."""

from dataclasses import replace

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.model.problem import Problem
from mssc_dist.result import Result
from mssc_dist.support.arrays import Floats, Ints

_BLOCK_VALUES = 2**20


def described(result: Result, problem: Problem, given: object) -> Result:
    """`result` as the user gets it. `given` is what they passed as the points of `problem`."""
    if result.objective is None:
        return result
    total, values = _total_squares(problem.points, problem.weights), problem.points
    explained = max(0.0, 1 - result.objective / total) if total > 0 else 1.0
    result = replace(result, explained=0.0 if result.k == 1 and total > 0 else explained)
    if isinstance(given, Dataset) and given.scaling:
        values, rough = given.scaling.originals, given.scaling.undo(result.centers)
        centres = _means(values, problem.weights, result.labels, rough)
        result = replace(result, centers=centres, centers_scaled=result.centers)
    return replace(result, breaks=_breaks(values[:, 0], result.labels)) if values.shape[1] == 1 else result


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


def _breaks(values: Floats, labels: Ints) -> tuple[tuple[float, float], ...]:
    least, greatest = np.full(labels.max() + 1, np.inf), np.full(labels.max() + 1, -np.inf)
    np.minimum.at(least, labels, values)
    np.maximum.at(greatest, labels, values)
    used = least <= greatest
    return tuple(sorted(zip(least[used].tolist(), greatest[used].tolist(), strict=True)))
