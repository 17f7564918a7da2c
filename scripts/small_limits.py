"""Solve generated cases of 17 to 30 rows under every mix of limits, and verify each certificate.

python scripts/small_limits.py --cases 500 --seconds 10

Times are CPU seconds on one thread. Where a case has few enough sets, HiGHS solves it again over all of them.
"""

import argparse
import itertools
import math
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from capacity import within
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csc_array, vstack

from mssc_dist import InputError, solve, verify

MOST_SETS = 8000


def draw(rng, rows=(17, 30)):
    """The points, k, and the keywords of `solve`."""
    n, d = int(rng.integers(rows[0], rows[1] + 1)), int(rng.choice([1, 2, 2, 2, 3, 4, 6, 8, 12]))
    k = int(rng.integers(2, 11))
    points = rng.normal(size=(n, d)) + rng.choice([0, 3]) * rng.normal(size=(3, d))[rng.integers(3, size=n)]
    if rng.random() < 0.25:
        points = points[rng.integers(rng.integers(4, n), size=n)]
    if rng.random() < 0.2:
        points[rng.integers(n)] += 10.0 ** rng.integers(2, 8)
    weights = [np.ones(n), np.ones(n), rng.integers(4, size=n), rng.lognormal(size=n)][rng.integers(4)] + 0.0
    weights[0] = weights[0] or 1
    load = rng.integers(1, 20, n) + 0.0 if rng.random() < 0.5 else rng.uniform(0.1, 10, n)
    share, cuts = load.sum() / k, np.sort(rng.choice(np.arange(1, n), k - 1, replace=False))
    on_size = [
        {"balanced": True},
        {"min_size": int(rng.integers(1, n // k + 1))},
        {"max_size": -(-n // k) + int(rng.integers(3))},
        {"sizes": np.diff([0, *cuts, n]).tolist()},
    ][rng.integers(4)]
    on_load = [
        {"max_load": max(share * rng.uniform(1.02, 1.3), load.max())},
        {"min_load": share * rng.uniform(0.6, 0.95)},
        {"min_load": share * 0.8, "max_load": max(share * 1.2, load.max())},
        {"max_load": (share * rng.choice([0.9, 1.2, 1.7], k)).tolist()},
    ][rng.integers(4)]
    keywords = [on_size, on_load, on_size | on_load][rng.integers(3)] | {"weights": weights, "load": load}
    pairs = [rng.choice(n, 2, replace=False).tolist() for _ in range(8)]
    if rng.random() < 0.35:
        keywords["cannot_link"] = pairs[: rng.integers(1, 7)]
    if rng.random() < 0.2:
        keywords["must_link"] = pairs[6:]
    return points, k, keywords


def over_all_sets(points, k, given):
    """The optimum by HiGHS, infinite if there is none; or None if it cannot tell."""
    n, weights = len(points), given["weights"]
    least, most = given.get("min_size", 0), given.get("max_size", n)
    if "balanced" in given:
        least, most = n // k, -(-n // k)
    ends = [given.get("sizes", least), given.get("sizes", most)]
    ends += [given.get("min_load", 0), given.get("max_load", np.inf)]
    rooms = Counter(zip(*(np.broadcast_to(end, k).tolist() for end in ends), strict=True))
    most = min(
        max(room[1] for room in rooms),
        (np.sort(given["load"]).cumsum() <= max(room[3] for room in rooms)).sum(),
    )
    sizes = range(min(room[0] for room in rooms), most + 1)
    if n > 62 or not sizes or sum(math.comb(n, size) for size in sizes) > 40 * MOST_SETS:
        return None
    masks = [sum(bits) for size in sizes for bits in itertools.combinations([1 << i for i in range(n)], size)]
    holds = np.array(masks)[:, None] >> np.arange(n) & 1
    for first, second in given.get("must_link", ()):
        holds = holds[holds[:, first] == holds[:, second]]
    for first, second in given.get("cannot_link", ()):
        holds = holds[holds[:, first] + holds[:, second] < 2]
    rows, loads = holds.sum(axis=1), holds @ given["load"]
    fits = [(a <= rows) & (rows <= b) & (c <= loads) & (loads <= e) for a, b, c, e in rooms]
    kinds, sets = np.nonzero(fits)
    if not 0 < len(sets) <= MOST_SETS:
        return None
    held, squares = holds[sets] * weights, ((points[:, None] - points) ** 2).sum(axis=2)
    costs = ((held @ squares) * held).sum(axis=1) / (2 * held.sum(axis=1)).clip(1e-300)
    matrix = vstack([csc_array(holds[sets].T), csc_array(kinds == np.arange(len(rooms))[:, None])])
    targets = np.r_[np.ones(n), list(rooms.values())]
    options = {"time_limit": 2, "mip_rel_gap": 1e-6, "presolve": False}
    found = milp(
        costs, constraints=LinearConstraint(matrix, targets, targets), integrality=1, options=options
    )
    return {0: float(costs @ found.x.round()) if found.status == 0 else None, 2: math.inf}.get(found.status)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--rows", type=int, nargs=2, default=(17, 30))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=10)
    options, tally = parser.parse_args(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        for number in itertools.count():
            if tally["cases"] == options.cases:
                break
            points, k, given = draw(np.random.default_rng([options.seed, number]), options.rows)
            path, start = Path(folder) / "proof", time.process_time()
            try:
                result = solve(points, k, certificate=path, **within(options.seconds), **given)
            except InputError:
                continue
            seconds, closed = time.process_time() - start, result.status in ("optimal", "infeasible")
            best = over_all_sets(points, k, given) if closed else None
            found = math.inf if result.objective is None else result.objective
            facts = {
                "cases": True,
                "closed": closed,
                "closed in 1 s": closed and seconds <= 1,
                "given up": result.stats.abandoned_nodes > 0,
                "refused": not verify(points, path, k=k, **given),
                "settled by HiGHS": best is not None,
                "disagree": best is not None
                and not result.lower_bound * (1 - 1e-9) <= best >= found * (1 - 1e-4),
            }
            tally.update(facts)
            if seconds > 1 or not closed or facts["refused"] or facts["disagree"]:
                names = sorted(given.keys() - {"weights", "load"})
                print(
                    number,
                    points.shape,
                    k,
                    *names,
                    result.status,
                    f"{seconds:.1f} s",
                    result.nodes,
                    "nodes",
                    flush=True,
                )
    print(dict(tally))


if __name__ == "__main__":
    main()
