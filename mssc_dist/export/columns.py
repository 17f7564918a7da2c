"""The columns that an answer adds to the user's table, and the table of its clusters."""

from typing import Any

import numpy as np
from numpy.ma import MaskedArray
from numpy.typing import NDArray

from mssc_dist.dataset import Dataset
from mssc_dist.io.names import unused
from mssc_dist.profiles.distances import is_spatial
from mssc_dist.profiles.profile import Columns, Profile
from mssc_dist.profiles.words import traits
from mssc_dist.result import Result
from mssc_dist.sweeps.result import Sweep

Table = list[tuple[str, NDArray[Any]]]  # the user's names may repeat


def label_columns(dataset: Dataset, answer: Result | Sweep) -> Columns:
    if isinstance(answer, Sweep):
        return {f"cluster_k{result.k}": _by_row(dataset, result.labels) for result in answer.results}
    return {"cluster": _by_row(dataset, answer.labels)}


def row_columns(profile: Profile) -> Columns:
    return {name: _by_row(profile.dataset, cells) for name, cells in profile.rows.items()}


def cluster_columns(profile: Profile) -> Columns:
    """The figures of each cluster, and then its centre."""
    columns = dict(profile.clusters)
    if not is_spatial(profile.dataset):
        columns["set_apart"] = MaskedArray(np.array(list(map(traits, profile.set_apart)), object))
    centres = profile.dataset.to_columns(profile.result.centers)
    for axis, cells in zip(profile.dataset.axes, centres.T, strict=True):
        taken = axis in columns or axis == "k"  # which a sweep's table starts with
        columns[unused(axis, [*columns, "k"]) if taken else axis] = MaskedArray(cells)
    return columns


def stacked_clusters(profiles: list[Profile]) -> Columns:
    """The clusters of each k of a sweep, one table below the other."""
    tables = [cluster_columns(profile) for profile in profiles if len(profile.result.centers)]
    ks = [len(table["cluster"]) for table in tables]
    columns = {"k": MaskedArray(np.repeat(np.array(ks, np.int64), ks))}
    for name in max(tables, key=len, default={}):
        parts = [table.get(name, np.ma.masked_all(k)) for table, k in zip(tables, ks, strict=True)]
        columns[name] = np.ma.concatenate(parts)
    return columns


def beside(own: Table, new: Columns) -> Table:
    """The user's columns keep their names, and the new ones give way."""
    taken = [name for name, _ in own]
    return [*own, *((unused(name, taken), cells) for name, cells in new.items())]


def _by_row(dataset: Dataset, cells: NDArray[Any]) -> MaskedArray:
    """From one cell a point to one cell a row of the table. A skipped row has none."""
    column: MaskedArray = MaskedArray(np.zeros(dataset.height, cells.dtype), True)
    column[dataset.rows[: len(cells)]] = cells
    return column
