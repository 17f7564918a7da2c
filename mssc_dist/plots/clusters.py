"""Points, centres and cells, on a page."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection

from mssc_dist.dataset import Dataset
from mssc_dist.result import Result
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.earth import to_chord, to_degrees, to_kilometres

_PALETTE = np.array([colormaps["tab10"](i)[:3] for i in (0, 1, 2, 3, 4, 9, 6, 8, 5)])
_MAX_POINTS = 200_000
_MAX_VECTOR_POINTS = 10_000
_MAX_CELLS = 2000
_MAX_NUMBERED = 60
_MAP_PIXELS = 700
_DISC_SIDES = 64


@dataclass(frozen=True)
class _View:
    """How points as they were clustered appear on the page. `aspect` is None where the axes share no unit."""

    project: Callable[[Floats], Floats]
    labels: tuple[str, str]
    title: str
    aspect: float | None = 1.0


def draw_clusters(axes: Axes, dataset: Dataset, result: Result, numbered: bool = False) -> Floats:
    """Returns the colour of each cluster."""
    n, d = dataset.points.shape
    shown = np.random.default_rng(0).permutation(n)[:_MAX_POINTS] if n > _MAX_POINTS else np.arange(n)
    solved = result.centers if result.centers_scaled is None else result.centers_scaled
    fixed = result.outlets["fixed_centers"] if result.outlets else 0
    view = _view(dataset, dataset.points[shown], solved[:fixed])
    points, centres = view.project(dataset.points[shown]), view.project(solved)
    labels = result.labels[shown] if len(centres) else None
    if d == 1 and labels is not None:
        points[:, 1], centres[:, 1] = labels, np.arange(len(centres))
    # Distances count as they were clustered, which on scaled axes is not as they are written.
    stretch = np.array([1.0, view.aspect if dataset.scaling and view.aspect else 1.0])
    colours = _PALETTE[_colouring(centres * stretch)]

    size = np.full(len(shown), np.clip(6000 / len(shown), 0.3, 28))
    if dataset.weights is not None:
        size *= np.clip(dataset.weights[shown] / dataset.weights.mean(), 0.25, 25)
    out = np.zeros(len(shown), bool) if labels is None else labels < 0
    colour = "grey" if labels is None else colours[labels[~out]]
    raster = n > _MAX_VECTOR_POINTS
    # One size for all is much quicker to draw.
    sizes = size[0] if dataset.weights is None else size[~out]
    _mark(axes, points[~out], s=sizes, c=colour, alpha=0.8, linewidths=0, rasterized=raster)
    _draw_centres(axes, centres, fixed)
    if out.any():
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "#333333", "linewidths": 0.7}
        caption = f"outliers ({result.left_out:,})"
        _mark(axes, points[out], s=np.maximum(size[out], 6), label=caption, rasterized=raster, **ring)
    if out.any() or len(centres[:fixed]):
        legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)
        for handle in legend.legend_handles:
            assert isinstance(handle, PathCollection)
            handle.set_sizes([45])

    for label, (x, y) in enumerate(centres if numbered and len(centres) <= _MAX_NUMBERED else ()):
        axes.annotate(str(label), (x, y), xytext=(5, 5), textcoords="offset points", fontweight="bold")

    title = view.title.replace("cells", "outlines") if result.limits else view.title
    if labels is None:
        rules = "limits" if result.limits else "links"
        title = (
            f"No clustering respects the {rules}" if result.status == "infeasible" else "No clustering yet"
        )
    axes.set(xlabel=view.labels[0], ylabel=view.labels[1])
    axes.set_title(title + (f" ({len(shown):,} of the points)" if len(shown) < n else ""))
    low, high = _window(np.concatenate([points, centres[:fixed]]), view.aspect)
    if dataset.geographic:
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
        axes.xaxis.set_major_formatter(lambda lon, _: f"{(lon + 180) % 360 - 180:.7g}")
    if result.limits:
        # A point need not be nearest to its own centre, so cells would mislead.
        if labels is not None and len(centres) <= _MAX_CELLS and (dataset.geographic or d <= 2):
            outlines = [hull(points[labels == label]) for label in range(len(centres))]
            axes.add_collection(PolyCollection(outlines, fc=colours, ec=colours, alpha=0.2, zorder=0))
    elif 0 < len(centres) <= _MAX_CELLS and dataset.geographic:
        _draw_map_cells(axes, result.centers, colours, low, high, _reach(dataset, result))
    elif 0 < len(centres) <= _MAX_CELLS and d <= 2:
        outlines = cells(centres * stretch * (1, d - 1), low * stretch, high * stretch)
        reach = _reach(dataset, result)
        outlines = [
            _within(corners, centre, reach, d) / stretch
            for corners, centre in zip(outlines, centres * stretch, strict=True)
        ]
        axes.add_collection(PolyCollection(outlines, fc=_pale(colours), ec="#999999", lw=0.6, zorder=0))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=view.aspect or "auto")
    if d == 1:
        axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    return colours


def _draw_centres(axes: Axes, centres: Floats, fixed: int) -> None:
    size = float(np.clip(2500 / max(1, len(centres)), 8, 90))
    style: dict[str, Any] = {"c": "black", "edgecolors": "white", "linewidths": size / 100, "zorder": 3}
    if len(centres[:fixed]):
        _mark(axes, centres[:fixed], s=0.8 * size, marker="s", label="fixed centres", **style)
    if len(centres[fixed:]) or not fixed:
        _mark(
            axes, centres[fixed:], s=size, marker="X", label="free centres" if fixed else "centres", **style
        )


def _mark(axes: Axes, places: Floats, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **style)


def _reach(dataset: Dataset, result: Result) -> float:
    """The outlier distance: a chord on the globe, and otherwise in the units of the horizontal axis."""
    distance = result.outlets["outlier_distance"] if result.outlets else None
    if distance is None:
        return np.inf
    if dataset.geographic:
        return to_chord(distance)
    return float(distance * (dataset.scaling.divisors[0] if dataset.scaling else 1))


def _within(corners: Floats, centre: Floats, reach: float, d: int) -> Floats:
    """The part of a cell that its centre reaches. For one column, only the horizontal counts."""
    if not len(corners) or np.hypot(*(corners - centre).T).max() <= reach:
        return corners
    for angle in np.linspace(0, 2 * np.pi, _DISC_SIDES if d == 2 else 2, endpoint=False):
        heights = (corners - centre) @ (np.cos(angle), np.sin(angle)) - reach
        corners = _clipped(corners, heights) if (heights > 0).any() else corners
    return corners


def _view(dataset: Dataset, points: Floats, fixed: Floats) -> _View:
    names = ["".join(filter(str.isprintable, name))[:60] for name in dataset.axes[:2]]
    if dataset.geographic:
        return _map_view(np.concatenate([points, fixed]))
    scaling, title = dataset.scaling, "Clusters, centres and cells"
    as_written = scaling.undo if scaling else np.asarray
    if points.shape[1] == 1:
        return _View(lambda x: np.pad(as_written(x), ((0, 0), (0, 1))), (names[0], "cluster"), title, None)
    if points.shape[1] == 2:
        aspect = float(scaling.divisors[0] / scaling.divisors[1]) if scaling else 1.0
        return _View(as_written, (names[0], names[1]), title, aspect)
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
    return _View(
        lambda x: (x - mean) @ directions[:2].T, labels, f"Clusters and centres in projection{share}"
    )


def _map_view(points: Floats) -> _View:
    """Longitude and latitude, cut open in the widest stretch of longitude without a point."""
    latitudes, longitudes = to_degrees(points).T
    longitudes = np.sort(longitudes)
    stretches = np.diff(longitudes, append=longitudes[0] + 360)
    cut = longitudes[stretches.argmax()] + stretches.max() / 2

    def project(positions: Floats) -> Floats:
        latitude, longitude = to_degrees(positions).T
        return np.column_stack([(longitude - cut) % 360 + cut - 360, latitude])

    aspect = 1 / max(0.2, float(np.cos(np.radians(latitudes.min() + latitudes.max()) / 2)))
    return _View(project, ("longitude", "latitude"), "Clusters, centres and cells", aspect)


def _window(points: Floats, aspect: float | None) -> tuple[Floats, Floats]:
    """Corners around the points, widened so that the panel is neither a sliver nor a column."""
    low, high = points.min(axis=0), points.max(axis=0)
    half = np.maximum(0.54 * (high - low), 1e-12 * np.abs(high))
    if aspect:
        half = np.maximum(half, [half[1] * aspect, half[0] / aspect / 2])
    half[half == 0] = 1
    return (low + high) / 2 - half, (low + high) / 2 + half


def _pale(colours: Floats) -> Floats:
    return 0.88 + 0.12 * colours


def _colouring(centres: Floats) -> Ints:
    """For each centre, the colour whose nearest use so far is farthest away."""
    chosen = np.arange(len(centres)) % len(_PALETTE)
    for i in range(len(_PALETTE), min(len(centres), _MAX_CELLS)):
        nearest = np.full(len(_PALETTE), np.inf)
        np.minimum.at(nearest, chosen[:i], np.hypot(*(centres[:i] - centres[i]).T))
        chosen[i] = nearest.argmax()
    return chosen


def cells(centres: Floats, low: Floats, high: Floats) -> list[Floats]:
    """The corners of each centre's Voronoi cell within a window."""
    window = np.array([low, (high[0], low[1]), high, (low[0], high[1])])
    outlines = []
    for centre in centres:
        corners, rivals = window - centre, centres - centre
        squares = (rivals**2).sum(axis=1)
        for rival in np.argsort(squares):
            if not len(corners) or squares[rival] > 4 * (corners**2).sum(axis=1).max():
                break
            corners = _clipped(corners, corners @ rivals[rival] - squares[rival] / 2)
        outlines.append(corners + centre)
    return outlines


def hull(points: Floats) -> Floats:
    """The corners of the convex hull of points (m, 2), anticlockwise."""
    ordered, corners = np.unique(points, axis=0).tolist(), []
    for side in (ordered, ordered[::-1]):
        chain: list[list[float]] = []
        for x, y in side:
            while len(chain) > 1:
                (x0, y0), (x1, y1) = chain[-2:]
                if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                    break
                chain.pop()
            chain.append([x, y])
        corners += chain[:-1]
    return np.array(corners or ordered).reshape(-1, 2)


def _clipped(corners: Floats, heights: Floats) -> Floats:
    """The part of a convex polygon in which a linear function, given at the corners, is not positive."""
    kept = []
    for i in range(len(corners)):
        if (heights[i - 1] > 0) != (heights[i] > 0):
            share = heights[i - 1] / (heights[i - 1] - heights[i])
            kept.append(corners[i - 1] + share * (corners[i] - corners[i - 1]))
        if heights[i] <= 0:
            kept.append(corners[i])
    return np.array(kept).reshape(-1, 2)


def _draw_map_cells(
    axes: Axes, centres: Floats, colours: Floats, low: Floats, high: Floats, reach: float
) -> None:
    """Borders on the globe are curves on the map, so each pixel is given to its nearest centre."""
    longitudes, latitudes = np.linspace(low, high, _MAP_PIXELS).T
    owners = np.empty((_MAP_PIXELS, _MAP_PIXELS), np.int64)
    for row, latitude in enumerate(latitudes):
        places = to_kilometres(np.column_stack([np.full(_MAP_PIXELS, latitude), longitudes]))
        squares = ((places[:, None] - centres) ** 2).sum(axis=2)
        owners[row] = np.where(squares.min(axis=1) > reach**2, -1, squares.argmin(axis=1))
    image = np.vstack([_pale(colours), np.ones(3)])[owners]
    image[1:][owners[1:] != owners[:-1]] = image[:, 1:][owners[:, 1:] != owners[:, :-1]] = 0.6
    axes.imshow(image, origin="lower", extent=(low[0], high[0], low[1], high[1]), zorder=0)
