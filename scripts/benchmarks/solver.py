"""One side of a race: answers each line of its input with whichever version of the package is on the path."""

import json
import math
import sys
import warnings

import numpy as np

import mssc_dist


def answer(path: str, options: dict) -> list | str:
    """The seconds and the gap at each step, the objective and the bound; or why the case is refused."""
    points, results = np.load(path), []
    try:
        # The best of three counts for a quick case.
        while not results or (results[0].seconds < 1 and len(results) < 3):
            results.append(mssc_dist.solve(points, backend="local", threads=1, **options))
    except (TypeError, ValueError) as error:
        return str(error)
    best = min(results, key=lambda result: result.seconds)
    curve = [(step.seconds, min(1.0, step.gap)) for step in [*best.history, best] if step.gap is not None]
    objective = math.inf if best.objective is None else best.objective
    return [curve or [(best.seconds, 1.0)], objective, best.lower_bound]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), flush=True)
