"""The table that a result is about."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mssc_dist.answers.statement import Given
from mssc_dist.dataset import Dataset, FileColumn, given_outlets
from mssc_dist.model.outlets import KEYWORDS
from mssc_dist.model.problem import Problem, checked_amounts, dense


class Subject:
    """It copies what the user may change later. All else waits until it is asked for."""

    def __init__(self, given: Given) -> None:
        self.frame, self.files = given.frame, given.files
        self.points_only = not isinstance(given.X, Dataset)
        self.stated = _stated(given)

    @cached_property
    def dataset(self) -> Dataset:
        """With the frame's own columns, and its index for names where there are no better."""
        from mssc_dist.io.formats.frames import read_frame
        from mssc_dist.io.source import load
        from mssc_dist.profiles.naming import namer

        dataset = self.stated
        if self.frame is not None and self.points_only:
            table = read_frame(load(self.frame))
            own = (
                FileColumn.of(table.name(j), c, table.kinds.get(j, "")) for j, c in enumerate(table.columns)
            )
            dataset = replace(dataset, table=tuple(own), name=table.source.name)
        if hasattr(self.frame, "iloc") and namer(dataset) is None:
            dataset = replace(dataset, ids=tuple(map(str, self.frame.index[dataset.rows].tolist())))
        return dataset


def column_names(frame: Any) -> tuple[str, ...]:
    return tuple(map(str, frame.column_names if hasattr(type(frame), "column_names") else frame.columns))


def _stated(given: Given) -> Dataset:
    """The solve has accepted all of this, so nothing is refused here."""
    X, keywords = given.X, given.keywords
    names = ("weights", "must_link", "cannot_link")
    changes: dict[str, Any] = {name: keywords[name] for name in names if keywords.get(name) is not None}
    if changes or not isinstance(X, Dataset):
        problem = Problem.checked(X.points if isinstance(X, Dataset) else X, 1, **changes)
        changes = {name: getattr(problem, name) for name in changes}
        if not isinstance(X, Dataset):
            X = Dataset(problem.points, columns=() if given.frame is None else column_names(given.frame))
    if keywords.get("load") is not None:
        changes["loads"] = checked_amounts(keywords["load"], len(X.points), "load", "load")
    if keywords.get("fixed_centers") is not None:
        changes["fixed_names"] = ()
    outlets = given_outlets(X, **{name: keywords.get(name) for name in KEYWORDS})
    if "initial" in keywords:
        changes["initial"] = None if keywords["initial"] is None else _numbered(keywords["initial"])
    return replace(X, outlets=outlets, **changes)


def _numbered(initial: Any) -> Any:
    """Whole numbers stay, since -1 and those of fixed centres have a meaning. Other labels follow them."""
    labels = np.asarray(dense(initial, "initial"))
    if labels.dtype.kind == "i":
        return labels.astype(np.int64)
    names, codes = np.unique(labels.astype(str), return_inverse=True)
    words = [name.removesuffix(".0") for name in names.tolist()]
    whole = {
        word: int(word) for word in words if word == "-1" or (word.isdecimal() and word == str(int(word[:9])))
    }
    return np.array([whole.get(word, 10**9 + at) for at, word in enumerate(words)])[codes]
