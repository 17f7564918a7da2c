"""`verify`, which imports nothing of the solver."""

from os import PathLike
from typing import Any

from mssc_dist.answers.statement import prepared, taking_tables
from mssc_dist.proof import checker


@taking_tables(checker.verify)
def verify(X: Any, certificate: str | PathLike[str], **keywords: Any) -> checker.Verdict:
    """`X` may be a data frame or a file, with the keywords of `read_dataset` that `solve` was given."""
    X, rest, _ = prepared(X, keywords)
    if "initial" not in keywords:
        rest.pop("initial", None)  # from a column of labels, which a proof does not depend on
    return checker.verify(X, certificate, **rest)
