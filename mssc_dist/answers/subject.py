"""The table that a result is about, and new frames of the same kind."""

import importlib
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np

from mssc_dist.answers.statement import Given
from mssc_dist.dataset import Dataset, FileColumn, given_outlets
from mssc_dist.errors import InputError
from mssc_dist.export.columns import beside
from mssc_dist.export.own import typed_columns
from mssc_dist.export.places import centre_layer
from mssc_dist.io.formats.frames import read_frame
from mssc_dist.io.source import load
from mssc_dist.model.outlets import KEYWORDS
from mssc_dist.model.problem import Problem, checked_amounts, dense
from mssc_dist.profiles.naming import namer


class Subject:
    """It copies what the user may change later. All else waits until it is asked for."""

    def __init__(self, given: Given) -> None:
        self.frame, self.files = given.frame, given.files
        self.points_only = not isinstance(given.X, Dataset)
        self.stated = _stated(given)

    @cached_property
    def dataset(self) -> Dataset:
        """With the frame's own columns, and its index for names where there are no better."""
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

    def new_frame(self, columns: dict[str, Any], index: Any = None) -> Any:
        """From masked arrays. `index` is for pandas."""
        import narwhals as nw

        library = self._library()
        if library.__name__ == "pandas":
            return library.DataFrame(
                {name: _nullable(library, cells) for name, cells in columns.items()}, index
            )
        data = {
            name: c.tolist() if np.ma.is_masked(c) or c.dtype == object else c.data
            for name, c in columns.items()
        }
        return nw.from_dict(data, backend=library).to_native()

    def rows_frame(self, columns: dict[str, Any]) -> Any:
        return self.new_frame(columns, getattr(self.frame, "index", None))

    def joined(self, columns: dict[str, Any]) -> Any:
        """The user's table with more columns."""
        import narwhals as nw

        if self.frame is None:
            return self.new_frame(dict(beside(typed_columns(self.dataset), columns)))
        names = column_names(self.frame)
        added = self.rows_frame(dict(beside([(name, np.empty(0)) for name in names], columns)[len(names) :]))
        if hasattr(self.frame, "iloc"):
            # As arrays, which go by position: an index may repeat.
            return self.frame.assign(**{name: cells.array for name, cells in added.items()})
        return nw.from_native(self.frame).with_columns(*nw.from_native(added).iter_columns()).to_native()

    def located(self, frame: Any, centres: Any) -> Any:
        """A frame of centres gets their points, if the user's was of GeoPandas."""
        if not hasattr(self.frame, "set_geometry"):
            return frame
        if (layer := centre_layer(self.dataset, [], centres)).places is None:
            return frame
        return importlib.import_module("geopandas").GeoDataFrame(
            frame, geometry=layer.shapes(), crs=layer.crs
        )

    def _library(self) -> Any:
        import narwhals as nw

        if hasattr(self.frame, "iloc"):
            return importlib.import_module("pandas")
        if self.frame is not None:
            return nw.get_native_namespace(nw.from_native(self.frame))
        for name in filter(find_spec, ("pandas", "polars")):
            return importlib.import_module(name)
        raise InputError("a frame needs pandas or Polars; `profile` and `export` need neither")


def column_names(frame: Any) -> tuple[str, ...]:
    return tuple(map(str, frame.column_names if hasattr(type(frame), "column_names") else frame.columns))


def _nullable(pandas: Any, cells: Any) -> Any:
    """NumPy's own types where they can do."""
    if cells.dtype.kind in "ib" and np.ma.is_masked(cells):
        kind = pandas.arrays.IntegerArray if cells.dtype.kind == "i" else pandas.arrays.BooleanArray
        return kind(cells.data.copy(), cells.mask.copy())
    if not np.ma.is_masked(cells):
        return cells.data.copy()
    return cells.tolist() if cells.dtype.kind in "OM" else cells.astype(float).filled(np.nan)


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
