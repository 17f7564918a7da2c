"""How points appear on a page, for the figure and the report alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.earth import to_degrees

# Tableau's ten colours, less the grey.
PALETTE = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#17becf", "#e377c2", "#bcbd22", "#8c564b")

_MAX_COLOURED = 2000


@dataclass(frozen=True)
class View:
    """How points as they were clustered appear on the page. `aspect` is None where the axes share no unit."""

    project: Callable[[Floats], Floats]
    labels: tuple[str, str]
    title: str
    aspect: float | None = 1.0


def view_of(dataset: Dataset, points: Floats, fixed: Floats) -> View:
    names = ["".join(filter(str.isprintable, name))[:60] for name in dataset.axes[:2]]
    if dataset.geographic:
        return _map_view(np.concatenate([points, fixed]))
    scaling, title = dataset.scaling, "Clusters, centres and cells"
    as_written = scaling.undo if scaling else np.asarray
    if points.shape[1] == 1:
        return View(lambda x: np.pad(as_written(x), ((0, 0), (0, 1))), (names[0], "cluster"), title, None)
    if points.shape[1] == 2:
        aspect = float(scaling.divisors[0] / scaling.divisors[1]) if scaling else 1.0
        return View(as_written, (names[0], names[1]), title, aspect)
    mean = points.mean(axis=0)
    sample = points[:: max(1, points.size // 10**6)] - mean
    _, spread, directions = np.linalg.svd(np.vstack([sample, np.zeros_like(mean)]), full_matrices=False)
    share = (
        f", with {(spread[:2] ** 2).sum() / (spread**2).sum():.0%} of the variance"
        if spread[0] > 1e-150
        else ""
    )
    component = "principal component" + " of the scaled columns" * bool(scaling)
    labels = (f"first {component}", f"second {component}")
    return View(lambda x: (x - mean) @ directions[:2].T, labels, f"Clusters and centres in projection{share}")


def _map_view(points: Floats) -> View:
    """Longitude and latitude, cut open in the widest stretch of longitude without a point."""
    latitudes, longitudes = to_degrees(points).T
    longitudes = np.sort(longitudes)
    stretches = np.diff(longitudes, append=longitudes[0] + 360)
    cut = longitudes[stretches.argmax()] + stretches.max() / 2

    def project(positions: Floats) -> Floats:
        latitude, longitude = to_degrees(positions).T
        return np.column_stack([(longitude - cut) % 360 + cut - 360, latitude])

    aspect = 1 / max(0.2, float(np.cos(np.radians(latitudes.min() + latitudes.max()) / 2)))
    return View(project, ("longitude", "latitude"), "Clusters, centres and cells", aspect)


def window(points: Floats, aspect: float | None) -> tuple[Floats, Floats]:
    """Corners around the points, widened so that the panel is neither a sliver nor a column."""
    low, high = points.min(axis=0), points.max(axis=0)
    half = np.maximum(0.54 * (high - low), 1e-12 * np.abs(high))
    if aspect:
        half = np.maximum(half, [half[1] * aspect, half[0] / aspect / 2])
    half[half == 0] = 1
    return (low + high) / 2 - half, (low + high) / 2 + half


def colouring(centres: Floats) -> Ints:
    """For each centre, the colour whose nearest use so far is farthest away."""
    chosen = np.arange(len(centres)) % len(PALETTE)
    for i in range(len(PALETTE), min(len(centres), _MAX_COLOURED)):
        nearest = np.full(len(PALETTE), np.inf)
        np.minimum.at(nearest, chosen[:i], np.hypot(*(centres[:i] - centres[i]).T))
        chosen[i] = nearest.argmax()
    return chosen
