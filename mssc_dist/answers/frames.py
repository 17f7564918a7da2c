"""New data frames, of the kind that the user gave."""

import importlib
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import numpy as np

from mssc_dist.answers.subject import Subject, column_names
from mssc_dist.errors import InputError
from mssc_dist.export.columns import beside
from mssc_dist.export.own import typed_columns
from mssc_dist.export.places import centre_layer


def new_frame(subject: Subject, columns: dict[str, Any], index: Any = None) -> Any:
    """From masked arrays. `index` is for pandas."""
    library = _library(subject)
    if library.__name__ == "pandas":
        return library.DataFrame({name: _nullable(library, cells) for name, cells in columns.items()}, index)
    data = {
        name: c.tolist() if np.ma.is_masked(c) or c.dtype == object else c.data for name, c in columns.items()
    }
    return nw.from_dict(data, backend=library).to_native()


def rows_frame(subject: Subject, columns: dict[str, Any]) -> Any:
    return new_frame(subject, columns, getattr(subject.frame, "index", None))


def joined(subject: Subject, columns: dict[str, Any]) -> Any:
    """The user's table with more columns."""
    if subject.frame is None:
        return new_frame(subject, dict(beside(typed_columns(subject.dataset), columns)))
    names = column_names(subject.frame)
    added = rows_frame(subject, dict(beside([(name, np.empty(0)) for name in names], columns)[len(names) :]))
    if hasattr(subject.frame, "iloc"):
        # As arrays, which go by position: an index may repeat.
        return subject.frame.assign(**{name: cells.array for name, cells in added.items()})
    return nw.from_native(subject.frame).with_columns(*nw.from_native(added).iter_columns()).to_native()


def located(subject: Subject, frame: Any, centres: Any) -> Any:
    """A frame of centres gets their points, if the user's was of GeoPandas."""
    if not hasattr(subject.frame, "set_geometry"):
        return frame
    if (layer := centre_layer(subject.dataset, [], centres)).places is None:
        return frame
    return importlib.import_module("geopandas").GeoDataFrame(frame, geometry=layer.shapes(), crs=layer.crs)


def _library(subject: Subject) -> Any:
    if hasattr(subject.frame, "iloc"):
        return importlib.import_module("pandas")
    if subject.frame is not None:
        return nw.get_native_namespace(nw.from_native(subject.frame))
    for name in filter(find_spec, ("pandas", "polars")):
        return importlib.import_module(name)
    raise InputError("a frame needs pandas or Polars; `profile` and `export` need neither")


def _nullable(pandas: Any, cells: Any) -> Any:
    """NumPy's own types where they can do."""
    if cells.dtype.kind in "ib" and np.ma.is_masked(cells):
        kind = pandas.arrays.IntegerArray if cells.dtype.kind == "i" else pandas.arrays.BooleanArray
        return kind(cells.data.copy(), cells.mask.copy())
    if not np.ma.is_masked(cells):
        return cells.data.copy()
    return cells.tolist() if cells.dtype.kind in "OM" else cells.astype(float).filled(np.nan)
