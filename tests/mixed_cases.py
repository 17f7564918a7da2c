"""Problems of up to 12 rows that mix every option with far rows and uneven weights, and their optima."""

import itertools
from functools import cache

import numpy as np
from brute_force import rooms_of

from mssc_dist import InputError, solve, verify


def draw(seed):
    """Points, k and the keywords of `solve`."""
    rng = np.random.default_rng([seed, 29])
    n, d, k = int(rng.integers(4, 13)), int(rng.choice([1, 2, 2, 2, 3, 3, 4, 6, 12])), int(rng.integers(1, 6))
    points, problem = _points(rng, n, d), {}
    fixed, leave, far = rng.random(3) < 0.5
    if fixed:
        count = int(rng.integers(1, k + 1))
        centres = points[rng.choice(n, count)] + rng.normal(size=(count, d)) * rng.integers(2)
        centres[0] += 10.0 ** rng.integers(2, 8) * (rng.random() < 0.1)
        problem["fixed_centers"] = centres
    if leave:
        problem["outliers"] = int(rng.integers(1, 4))
    if far:
        problem["outlier_distance"] = float(d**0.5 * 10 ** rng.choice([-0.3, 0, 0.3, rng.uniform(-2, 5)]))
    if rng.random() < 0.55:
        kinds = rng.choice([0, 0.5, 1, 2, 7], n), rng.lognormal(0, 2, n), 10 ** rng.uniform(-4, 4, n)
        problem["weights"] = kinds[rng.integers(3)] + (np.arange(n) == 1)
    pairs = rng.permutation(list(itertools.combinations(range(n), 2)))
    if rng.random() < 0.3:
        problem["must_link"] = pairs[: rng.integers(1, 4)]
    if rng.random() < 0.35:
        problem["cannot_link"] = pairs[rng.choice([0, 3, 3, 3]) :][: rng.integers(1, 8)]
    k = min(k, n + len(problem.get("fixed_centers", ())))
    for _ in range(rng.choice([0, 0, 1, 1, 1, 2])):
        problem |= _limits(rng, n, k, problem)
    return points, k, problem


def _points(rng, n, d):
    points = rng.normal(size=(n, d)) + rng.choice([0, 4]) * rng.normal(size=(3, d))[rng.integers(3, size=n)]
    if rng.random() < 0.25:
        points = rng.integers(0, 4, (n, d)) * 1.0
    for row in rng.choice(n, rng.choice([0, 1, 1, 2, 3])):
        way = np.ones(d) if rng.random() < 0.5 else rng.normal(size=d)
        points[row] += 10.0 ** rng.integers(2, 10) * way
    return points + 1e6 * (rng.random() < 0.1)


def _limits(rng, n, k, problem):
    loads, staying = rng.uniform(1, 4, n).round(int(rng.integers(3))), n - problem.get("outliers", 0)
    share = -(-staying // k)
    choices = [
        {"max_size": share + int(rng.integers(2))},
        {"min_size": max(1, staying // k - int(rng.integers(2)))},
        {"max_size": (share + rng.integers(0, 2, k)).tolist(), "min_size": rng.integers(0, 2, k).tolist()},
        {"load": loads, "max_load": float(rng.uniform(0.9, 1.3) * loads.sum() / k)},
        {"load": np.full(n, 2.1), "max_load": 2.1 * (n / k + rng.uniform(0, 0.5))},
        {"load": loads, "min_load": float(rng.uniform(0.6, 1.0) * loads.sum() / k)},
        {"load": loads, "max_load": (rng.uniform(0.8, 1.5, k) * loads.sum() / k).tolist(), "min_load": 2.0},
        {"sizes": (1 + rng.multinomial(max(0, staying - k), np.ones(k) / k)).tolist()},
        {"balanced": True} if "outlier_distance" not in problem else {},
    ]
    return choices[rng.integers(len(choices))]


def label_costs(points, k, problem):
    """What each subset of the rows, as a bit mask, costs under each label and then left out; or infinity."""
    n, weights = len(points), np.asarray(problem.get("weights", np.ones(len(points))), float)
    fixed, outliers = problem.get("fixed_centers", ()), problem.get("outliers", 0)
    held = (np.arange(1 << n)[:, None] >> np.arange(n) & 1).astype(bool)
    rooms, masses = rooms_of(n, k, problem | {"balanced": False}), held * weights
    if problem.get("balanced"):
        rooms[:, 0] = rooms[:, 0].clip((n - outliers) // k)
        rooms[:, 1] = rooms[:, 1].clip(None, -(-(n - outliers) // k))
    sizes, loads = held.sum(axis=1), held @ problem.get("load", weights)
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    free = ((masses @ squares) * masses).sum(axis=1) / (2 * masses.sum(axis=1)).clip(1e-300)
    costs = np.array(
        [masses @ ((points - centre) ** 2).sum(axis=1) for centre in fixed] + [free] * (k + 1 - len(fixed))
    )
    for row, (least, most, lightest, heaviest) in zip(costs, rooms, strict=False):
        row[(sizes < least) | (sizes > most) | (loads < lightest) | (loads > heaviest)] = np.inf
    if "outlier_distance" in problem:
        costs[k] = problem["outlier_distance"] ** 2 * np.sort(masses, axis=1)[:, : n - outliers].sum(axis=1)
    else:
        costs[k] = np.where(sizes <= outliers, 0.0, np.inf)
    for first, second in problem.get("must_link", ()):
        costs[:, held[:, first] != held[:, second]] = np.inf
    for first, second in problem.get("cannot_link", ()):
        costs[:k, held[:, first] & held[:, second]] = np.inf
    return costs


def cost(points, k, problem, labels):
    masks = [(1 << np.arange(len(points))) @ (labels == label) for label in (*range(k), -1)]
    return float(label_costs(points, k, problem)[np.arange(k + 1), masks].sum())


def optimum(points, k, problem):
    """Label by label, the least cost of each subset under the labels so far."""
    best, *others = label_costs(points, k, problem)
    parts, rests, starts = _splits(len(points))
    for costs in others:
        best = np.minimum.reduceat(costs[parts] + best[rests], starts)
    return float(best[-1])


@cache
def _splits(n):
    """All pairs of disjoint subsets, in the order of their unions."""
    parts = rests = np.zeros(1, int)
    for bit in 1 << np.arange(n):
        parts, rests = np.r_[parts, parts + bit, parts], np.r_[rests, rests, rests + bit]
    order = np.argsort(parts + rests)
    return parts[order], rests[order], np.searchsorted((parts + rests)[order], np.arange(1 << n))


def fault(seed, path, gap=1e-7, **settings):
    """What is wrong with the solver's answer to a case, or None. The certificate goes to `path`."""
    points, k, problem = draw(seed)
    best = optimum(points, k, problem)
    try:
        result = solve(
            points, k, **problem, **settings, gap=gap, certificate=path, backend="local", threads=1
        )
    except InputError as error:
        # A row without weight may not have links that matter.
        return (
            None
            if best == np.inf or "has weight 0" in str(error) or "needs a weight" in str(error)
            else str(error)
        )
    if result.status != ("optimal" if best < np.inf else "infeasible"):
        return f"it ends as {result.status}"
    if best < np.inf:
        if not (result.lower_bound <= best * (1 + 1e-9) and result.objective <= best * (1 + 2 * gap)):
            return f"the optimum is {best}, but it has {result}"
        if not np.isclose(cost(points, k, problem, result.labels), result.objective, 1e-8, 0):
            return "its labels do not cost its objective"
    return verify(points, path, k=k, **problem).reason
