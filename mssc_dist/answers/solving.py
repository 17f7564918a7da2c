"""`solve` and `sweep`."""

from collections.abc import Iterable
from typing import Any

from mssc_dist import api
from mssc_dist.answers.solution import Solution, Solutions, presented
from mssc_dist.answers.statement import prepared, taking_tables
from mssc_dist.keywords import Keywords
from mssc_dist.sweeps import run


@taking_tables(api.solve, Keywords)
def solve(X: Any, k: int, **keywords: Any) -> Solution:
    """`X` may be a pandas, Polars or GeoPandas frame or a file, with the keywords of `read_dataset`.

    `load` and `initial` may then name a column, and `fixed_centers` may be a frame.
    """
    X, keywords, given = prepared(X, keywords)
    return presented(api.solve(X, k, **keywords), given)


@taking_tables(run.sweep, Keywords)
def sweep(X: Any, ks: Iterable[int], **keywords: Any) -> Solutions:
    """`X` may be a data frame or a file, as for `solve`."""
    X, keywords, given = prepared(X, keywords)
    return presented(run.sweep(X, ks, **keywords), given)
