"""Small problems with fixed centres and outliers, and their optima by enumeration."""

import itertools

import numpy as np
from brute_force import rooms_of


def draw(seed):
    """Points, k and the keywords of `solve`, with any mix of rules."""
    rng = np.random.default_rng([seed, 22])
    n, d = int(rng.integers(4, 9)), int(rng.choice([1, 2, 2, 3, 5, 12]))
    points = rng.integers(0, 4, (n, d)) * 1.0 if rng.random() < 0.3 else rng.normal(size=(n, d))
    points[0] += 30 * (rng.random() < 0.3)
    fixed, leave, far = [mix for mix in itertools.product([0, 1], repeat=3) if any(mix)][seed % 7]
    k, problem = int(rng.integers(1, 4)), {}
    if fixed:
        count = int(rng.integers(1, k + 1))
        problem["fixed_centers"] = points[rng.choice(n, count)] + rng.normal(size=(count, d)) * rng.integers(
            2
        )
    if leave:
        problem["outliers"] = int(rng.integers(1, 4))
    if far:
        problem["outlier_distance"] = float(rng.uniform(0.4, 1.3) * d**0.5)
    if rng.random() < 0.5:
        problem["weights"] = rng.choice([0, 0.5, 1, 2, 7], n) + (np.arange(n) == 1)
    pairs = rng.permutation(list(itertools.combinations(range(n), 2)))
    if rng.random() < 0.35:
        problem["must_link"] = pairs[: rng.integers(1, 3)]
    if rng.random() < 0.35:
        problem["cannot_link"] = pairs[2 : 2 + rng.integers(1, 5)]
    return points + 1e6 * (rng.random() < 0.1 and not fixed), k, problem | _limits(rng, n, k, problem)


def _limits(rng, n, k, problem):
    loads, staying = rng.uniform(1, 4, n).round(int(rng.integers(2))), n - problem.get("outliers", 0)
    share = -(-staying // k)
    choices = [
        {"max_size": share},
        {"min_size": max(1, staying // k - 1)},
        {"max_size": (share + rng.integers(0, 2, k)).tolist(), "min_size": rng.integers(0, 2, k).tolist()},
        {"load": loads, "max_load": float(1.1 * loads.sum() / k)},
        {"load": loads, "max_load": (rng.uniform(0.8, 1.5, k) * loads.sum() / k).tolist(), "min_load": 2.0},
        {"sizes": (1 + rng.multinomial(max(0, staying - k), np.ones(k) / k)).tolist()},
        {"balanced": True} if "outlier_distance" not in problem else {},
    ]
    return choices[rng.integers(len(choices))] if rng.random() < 0.55 else {}


def costs(points, k, problem, labels):
    """The cost of each row of `labels`, where -1 is out; infinite where it breaks a rule."""
    n, weights = len(points), np.asarray(problem.get("weights", np.ones(len(points))), float)
    fixed, outliers = problem.get("fixed_centers", ()), problem.get("outliers", 0)
    rooms, loads = rooms_of(n, k, problem | {"balanced": False}), problem.get("load", weights)
    if problem.get("balanced"):
        rooms[:, :2] = (n - outliers) // k, -(-(n - outliers) // k)
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    total, allowed = np.zeros(len(labels)), np.ones(len(labels), bool)
    for label, (least, most, lightest, heaviest) in enumerate(rooms):
        held = labels == label
        size, load, masses = held.sum(axis=1), held @ loads, held * weights
        allowed &= (least <= size) & (size <= most) & (lightest <= load) & (load <= heaviest)
        if label < len(fixed):
            total += masses @ ((points - fixed[label]) ** 2).sum(axis=1)
        else:
            total += ((masses @ squares) * masses).sum(axis=1) / (2 * masses.sum(axis=1)).clip(1e-300)
    out = labels < 0
    if "outlier_distance" in problem:
        total += problem["outlier_distance"] ** 2 * np.sort(out * weights, axis=1)[:, : n - outliers].sum(
            axis=1
        )
    else:
        allowed &= out.sum(axis=1) <= outliers
    for first, second in problem.get("must_link", ()):
        allowed &= labels[:, first] == labels[:, second]
    for first, second in problem.get("cannot_link", ()):
        allowed &= (labels[:, first] != labels[:, second]) | out[:, first]
    return np.where(allowed, total, np.inf)


def optimum(points, k, problem):
    labels = np.indices([k + 1] * len(points)).reshape(len(points), -1).T - 1
    return float(costs(points, k, problem, labels).min())
