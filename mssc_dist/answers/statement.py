"""From the arguments of a call, with its frames and names of columns, to what the solver and checker take."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from mssc_dist.dataset import Dataset, given_outlets
from mssc_dist.errors import InputError
from mssc_dist.io.source import is_frame
from mssc_dist.model.problem import checked_points

F = TypeVar("F", bound=Callable[..., Any])

_OUTLETS = ("fixed_centers", "outliers", "outlier_distance")
_LINKS = ("must_link", "cannot_link")
# These are the solver's too. They go to the reader under this name if they hold a column's name or a path.
_SHARED = {"weights": "weight", "load": "load", "initial": "labels"} | {name: name for name in _LINKS}
# The other keywords of `read_dataset`, which is imported only for a table.
READING = (
    *("columns", "latlon", "weight", "id", "labels", "fixed", "capacity", "skip_missing", "totals", "scale"),
    *("shapes", "sheet", "header", "delimiter", "decimal", "encoding"),
)


@dataclass(frozen=True, eq=False)
class Given:
    """What a result is about. `X` and `keywords` are as the solver gets them, and `files` were read."""

    X: Any
    keywords: Mapping[str, Any] = field(default_factory=dict)
    frame: Any = None
    files: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


def prepared(X: Any, keywords: Mapping[str, Any]) -> tuple[Any, dict[str, Any], Given]:
    """A frame of numbers with none of the reader's keywords is taken as an array is: every column counts."""
    rest = {name: value for name, value in keywords.items() if name not in READING}
    reading = {name: keywords[name] for name in READING if keywords.get(name) is not None}
    if reading.get("skip_missing") is False:
        del reading["skip_missing"]
    is_series = hasattr(X, "iloc") and X.ndim == 1
    frame = X.to_frame() if is_series else _own_copy(X) if is_frame(X) else None
    inputs: tuple[Any, ...] = (X, *map(keywords.get, ("fixed", "fixed_centers", "initial", *_LINKS)))
    files = tuple(os.path.abspath(one) for one in inputs if _is_path(one))
    if frame is not None or _is_path(X):
        for name, role in _SHARED.items():
            if _is_path(rest.get(name)) and not (name == "initial" and os.path.isfile(rest[name])):
                if role in reading:
                    raise InputError(f"give {name} or {role}, not both")
                reading[role] = rest.pop(name)
    # Centres that are only numbers go by position, unless the table's own columns go by name.
    centres = rest.get("fixed_centers")
    if "fixed" not in reading and (_is_path(centres) or (is_frame(centres) and not _is_numeric(centres))):
        reading["fixed"] = rest.pop("fixed_centers")
    is_table = _is_path(X) or (frame is not None and (bool(reading) or not _is_numeric(frame)))
    if is_table or reading:
        X = _read(X if frame is None else frame, reading, rest)
    elif frame is not None and not is_series:
        X = frame
        if _has_names(centres) and _has_names(frame):
            rest["fixed_centers"] = _in_order_of(frame, _own_copy(centres))
    if isinstance(X, Dataset) and (initial := _initial(X, rest)) is not None:
        rest["initial"] = initial
    for name in _LINKS:  # which are read again for the result
        if isinstance(rest.get(name), Iterator | list | tuple):
            rest[name] = [list(pair) if isinstance(pair, Iterator) else pair for pair in rest[name]]
    if isinstance(X, Dataset) and frame is not None and X.height != len(frame):
        frame = None  # each vertex of a shape has become a row
    return X, rest, Given(X, rest, frame, files, X.notices if is_table else ())


def taking_tables(inner: Callable[..., Any], *records: type) -> Callable[[F], F]:
    """Give a function the description and the keywords of `inner`, of `records` and of the reader."""

    def decorate(outer: F) -> F:
        first, second, *own, last = inspect.signature(inner).parameters.values()
        stated = [one for record in records for one in inspect.signature(record).parameters.values()]
        added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in READING]
        parameters = [first.replace(annotation=Any), second, *stated, *own, *added, last]
        vars(outer)["__signature__"] = inspect.signature(outer).replace(parameters=parameters)
        outer.__doc__ = f"{inspect.getdoc(inner)}\n\n{inspect.getdoc(outer)}"
        return outer

    return decorate


def _read(X: Any, reading: dict[str, Any], rest: dict[str, Any]) -> Dataset:
    """`rest` is changed to fit the dataset."""
    from mssc_dist.io.reader import read_dataset, with_fixed

    if isinstance(X, Dataset) and reading.keys() <= {"fixed", "capacity"}:
        return with_fixed(X, reading.get("fixed"), reading.get("capacity"))
    if not (_is_path(X) or is_frame(X)):
        cause = "give it to read_dataset" if isinstance(X, Dataset) else "an array has no named columns"
        raise InputError(f"{next(iter(reading))} is for a data frame or a file; {cause}")
    if "weight" in reading and rest.get("weights") is not None:
        raise InputError("give weights or weight, not both")
    if _has_names(rest.get("fixed_centers")) and "fixed" not in reading:
        reading["fixed"] = rest.pop("fixed_centers")
    dataset = read_dataset(X, **reading)
    # A value for each row of the table, as a column of it has, loses those of the skipped rows.
    for name in ("weights", "load", "initial") if dataset.skipped is not None else ():
        if np.shape(rest.get(name, ())) == (dataset.height,):
            rest[name] = np.asanyarray(rest[name])[dataset.rows]
    return dataset


def _initial(dataset: Dataset, keywords: Mapping[str, Any]) -> Any:
    """Labels that have to be read: from a file, a frame or a column."""
    initial = keywords.get("initial")
    if not (dataset.labels is not None if initial is None else _is_path(initial) or is_frame(initial)):
        return None
    from mssc_dist.io.labels import column_labels, read_labels

    # Fixed centres and outliers give some labels a meaning.
    dataset = replace(dataset, outlets=given_outlets(dataset, *map(keywords.get, _OUTLETS)))
    return column_labels(dataset) if initial is None else read_labels(initial, dataset)


def _is_path(value: object) -> bool:
    return isinstance(value, str | PathLike)


def _own_copy(frame: Any) -> Any:
    """It shares the data, but not what the user does to their frame later."""
    if hasattr(frame, "iloc"):
        return frame.copy(deep=False)
    import narwhals as nw

    table = nw.from_native(frame)
    return (table.collect() if isinstance(table, nw.LazyFrame) else table.clone()).to_native()


def _is_numeric(frame: Any) -> bool:
    """Also if all its other columns hold numbers in some other form, such as truth values."""
    if hasattr(frame, "iloc"):
        if all(dtype.kind in "biufc" for dtype in frame.dtypes):
            return True
        with suppress(InputError):
            return checked_points(frame.dropna() if frame.isna().to_numpy().any() else frame).size > 0
        return False
    import narwhals as nw

    if all(dtype.is_numeric() or dtype == nw.Boolean for dtype in nw.from_native(frame).schema.dtypes()):
        return True
    with suppress(InputError):
        return checked_points(frame).size > 0
    return False


def _in_order_of(frame: Any, centres: Any) -> Any:
    """The columns of `centres` by the names of `frame`. Frames that share no name go by position."""
    wanted, given = (list(getattr(one, "column_names", one.columns)) for one in (frame, centres))
    if wanted == given or not set(wanted) & set(given):
        return centres
    if lacking := [name for name in wanted if name not in given]:
        raise InputError(f"fixed_centers has other columns than the data: it lacks {lacking[0]!r}")
    return centres[wanted] if hasattr(centres, "iloc") else centres.select(wanted)


def _has_names(centres: Any) -> bool:
    names = getattr(centres, "column_names", centres.columns) if is_frame(centres) else ()
    return any(isinstance(name, str) for name in names)
