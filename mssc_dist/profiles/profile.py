"""The figures of one clustering, by cluster and by row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.ma import MaskedArray

from mssc_dist.dataset import Dataset
from mssc_dist.profiles.distances import (
    is_spatial,
    lengths,
    nearest_other,
    sites,
    solved_centres,
    squares_to,
    unit,
)
from mssc_dist.profiles.moves import moved_rows
from mssc_dist.profiles.naming import namer
from mssc_dist.result import Result, relative_gap
from mssc_dist.support.arrays import Bools, Floats, Ints

Columns = dict[str, MaskedArray]  # a masked cell has no value

# A column sets a cluster apart if the cluster's mean is this many standard deviations from the overall mean.
_APART, _MAX_APART = 0.5, 3
_MAX_NAMED = 100


@dataclass(frozen=True, eq=False)
class Profile:
    """Means are weighted. Without a clustering, every column is empty."""

    dataset: Dataset
    result: Result

    @cached_property
    def clusters(self) -> Columns:
        """`typical_row` counts the table's rows from 1."""
        dataset, result, k = self.dataset, self.result, len(self.result.centers)
        sizes, weights, distances = np.array(result.sizes, np.int64), self._sums(1.0), self.distances
        columns: dict[str, Any] = {"cluster": np.arange(k)}
        if dataset.fixed_names:
            columns["name"] = _texts([*dataset.fixed_names, *[""] * k][:k])
        if self.fixed:
            columns["fixed"] = np.arange(k) < self.fixed
        columns["size"] = sizes
        if dataset.weights is not None:
            columns["weight"] = weights
        if result.loads:
            columns["load"] = np.array(result.loads)
            if (cap := result.limits.get("max_load")) is not None:
                columns["max_load"] = np.broadcast_to(np.array(cap, float), k)
                columns["load_share"] = _ratio(columns["load"], columns["max_load"])

        # The last entry takes the rows that stay out.
        least, greatest, typical = np.full(k + 1, np.inf), np.zeros(k + 1), np.full(k + 1, result.n - 1)
        np.minimum.at(least, result.labels, distances)
        np.maximum.at(greatest, result.labels, distances)
        nearest = np.flatnonzero(distances == least[result.labels])
        np.minimum.at(typical, result.labels[nearest], nearest)
        squares = squares_to(self._points, solved_centres(result), result.labels)
        columns |= {
            "objective_share": self._sums(squares) / (result.objective or np.inf),
            "mean_distance": _ratio(self._sums(distances), weights),
            "max_distance": MaskedArray(greatest[:k], sizes == 0),
            "typical_row": MaskedArray(dataset.rows[typical[:k]] + 1, sizes == 0),
        }
        if name := self.name:
            columns["typical_id"] = _texts([name(typical[j]) if sizes[j] else "" for j in range(k)])
        return _masked(columns)

    @cached_property
    def rows(self) -> Columns:
        """By point. An outlier has the distance to the nearest centre, which is its `next_cluster`."""
        labels = self.result.labels
        columns: dict[str, Any] = {"cluster": labels}
        if names := self.dataset.fixed_names:
            columns["cluster_name"] = _texts([*names, *[""] * self.result.k])[labels]
        others, further = self._nearest_other(slice(None))
        alone = (labels >= 0) & (self.result.k == 1)
        columns |= {
            "distance": self.distances,
            "next_cluster": MaskedArray(others, alone),
            "margin": MaskedArray(further - self.distances, alone | (labels < 0)),
        }
        return _masked(columns if self.moved is None else columns | {"moved": self.moved})

    @cached_property
    def distances(self) -> Floats:
        distances = lengths(self.dataset, squares_to(self._points, self._sites, self.result.labels))
        if self.result.left_out:
            distances[self.result.labels < 0] = self._nearest_other(self.result.labels < 0)[1]
        return distances

    @cached_property
    def contrasts(self) -> tuple[Floats, Floats]:
        """Each cluster's mean (k, d) in the table's units, and in deviations from the overall mean."""
        points, totals = self._points, self._sums(1.0)
        means, deviations = np.zeros((2, len(totals), points.shape[1]))
        if not totals.any():
            return means + np.nan, deviations
        shares = np.where(self.result.labels < 0, 0, self._weights) / totals.sum()
        # Measured from a point, so that a constant column is exactly zero.
        anchor = points[shares.argmax()]
        for j, column in enumerate(points.T):
            values = column - anchor[j]
            means[:, j], mean = _ratio(self._sums(values), totals), shares @ values
            values -= mean
            deviations[:, j] = np.nan_to_num(_ratio(means[:, j] - mean, np.sqrt((shares * values) @ values)))
        scaling = self.dataset.scaling
        return scaling.undo(means + anchor) if scaling else means + anchor, deviations

    @cached_property
    def set_apart(self) -> list[dict[str, float]]:
        """For each cluster, the deviations of the few columns in which it differs most. Places have none."""
        if is_spatial(self.dataset):
            return [{} for _ in self.result.centers]
        deviations, axes = self.contrasts[1], self.dataset.axes
        orders = np.argsort(-np.abs(deviations), axis=1, kind="stable")[:, :_MAX_APART]
        return [
            {axes[j]: float(row[j]) for j in order if abs(row[j]) >= _APART}
            for row, order in zip(deviations, orders, strict=True)
        ]

    @cached_property
    def moved(self) -> Bools | None:
        """By point, if the solve started from a clustering of the user's."""
        result = self.result
        if self.dataset.initial is None or result.stats.initial_objective is None or not len(result.labels):
            return None
        return moved_rows(self.dataset.initial, result.labels, range(-bool(result.outlets), self.fixed))

    @cached_property
    def name(self) -> Callable[[int], str] | None:
        return namer(self.dataset)

    @property
    def fixed(self) -> int:
        return int(self.result.outlets["fixed_centers"]) if self.result.outlets else 0

    @property
    def mean_distance(self) -> float | None:
        """Over the rows that are in a cluster."""
        total = self._sums(1.0).sum()
        return float(self._sums(self.distances).sum() / total) if total else None

    def to_dict(self, most: int | None = None) -> dict[str, Any]:
        """All but the figures of each row, as JSON data: for all clusters, or the `most` first."""
        columns = {name: cells[:most].tolist() for name, cells in self.clusters.items()}
        columns["set_apart"] = self.set_apart[:most]
        record: dict[str, Any] = {
            "distance_unit": unit(self.dataset) or None,
            "clusters": [
                dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)
            ],
        }
        if self.result.left_out:
            record["outliers"] = self._outliers()
        if self.moved is not None and (before := self.result.stats.initial_objective) is not None:
            record["initial"] = {
                "saving": relative_gap(before, self.result.objective or 0.0),
                "moved_rows": (self.dataset.rows[self.moved] + 1).tolist(),
            }
        return record

    def _outliers(self) -> dict[str, Any]:
        """The heaviest are named, and among equals the farthest."""
        out, weights, rows = np.flatnonzero(self.result.labels < 0), self._weights, self.dataset.rows
        named = [
            {
                "row": int(rows[i]) + 1,
                "id": self.name(i) if self.name else None,
                "weight": float(weights[i]),
                "distance": float(self.distances[i]),
            }
            for i in out[np.lexsort((-self.distances[out], -weights[out]))[:_MAX_NAMED]]
        ]
        return {"weight_share": float(weights[out].sum() / weights.sum()), "heaviest": named}

    @property
    def _points(self) -> Floats:
        return self.dataset.points[: len(self.result.labels)]

    @cached_property
    def _weights(self) -> Floats:
        n = len(self.result.labels)
        return np.ones(n) if self.dataset.weights is None else self.dataset.weights[:n]

    @cached_property
    def _sites(self) -> Floats:
        return sites(self.dataset, self.result)

    def _sums(self, values: Floats | float) -> Floats:
        """Weighted, for each cluster."""
        sums = np.bincount(self.result.labels + 1, self._weights * values, len(self.result.centers) + 1)
        return sums[1:].astype(float)

    def _nearest_other(self, chosen: slice | Bools) -> tuple[Ints, Floats]:
        points, labels = self._points[chosen], self.result.labels[chosen]
        others = nearest_other(points, self._sites, labels) if len(labels) else labels
        return others, lengths(self.dataset, squares_to(points, self._sites, others))


def _ratio(values: Floats, divisors: Floats) -> Floats:
    return values / np.where(divisors > 0, divisors, np.nan)


def _texts(cells: list[str]) -> MaskedArray:
    array = np.array(cells, object)
    return MaskedArray(array, array == "")


def _masked(columns: dict[str, Any]) -> Columns:
    return {
        name: np.ma.masked_invalid(cells) if cells.dtype.kind == "f" else MaskedArray(cells)
        for name, cells in columns.items()
    }
