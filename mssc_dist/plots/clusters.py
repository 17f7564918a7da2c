"""Points, centres and cells, on a page."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from mssc_dist.dataset import Dataset
from mssc_dist.plots.coasts import CREDIT, coasts
from mssc_dist.plots.views import PALETTE, colouring, view_of, window
from mssc_dist.profiles.distances import solved_centres
from mssc_dist.result import Result
from mssc_dist.support.arrays import Floats
from mssc_dist.support.earth import to_chord, to_kilometres

_PALETTE = np.array(list(map(to_rgb, PALETTE)))
_MAX_POINTS = 200_000
_MAX_VECTOR_POINTS = 10_000
_MAX_CELLS = 2000
_MAX_NUMBERED = 60
_MAP_PIXELS = 700
_DISC_SIDES = 64


def draw_clusters(axes: Axes, dataset: Dataset, result: Result, numbered: bool = False) -> Floats:
    """Returns the colour of each cluster."""
    n, d = dataset.points.shape
    shown = np.random.default_rng(0).permutation(n)[:_MAX_POINTS] if n > _MAX_POINTS else np.arange(n)
    solved = solved_centres(result)
    fixed = result.outlets["fixed_centers"] if result.outlets else 0
    view = view_of(dataset, dataset.points[shown], solved[:fixed])
    points, centres = view.project(dataset.points[shown]), view.project(solved)
    labels = result.labels[shown] if len(centres) else None
    if d == 1 and labels is not None:
        points[:, 1], centres[:, 1] = labels, np.arange(len(centres))
    # Distances count as they were clustered, which on scaled axes is not as they are written.
    stretch = np.array([1.0, view.aspect if dataset.scaling and view.aspect else 1.0])
    colours = _PALETTE[colouring(centres * stretch)]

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
    _add_legend(axes, dataset, result, colours)
    numbered = numbered or len(centres) > len(PALETTE)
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
    low, high = window(np.concatenate([points, centres[:fixed]]), view.aspect)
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
    _draw_coasts(axes, dataset, low, high)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=view.aspect or "auto")
    if d == 1:
        axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    return colours


def _add_legend(axes: Axes, dataset: Dataset, result: Result, colours: Floats) -> None:
    """Clusters are listed while each has a colour of its own."""
    names = [*dataset.fixed_names, *[""] * len(PALETTE)]
    dots = [
        Line2D([], [], marker="o", linestyle="", color=colour, label=f"{label} {_short(name)}({size:,})")
        for label, (colour, size, name) in enumerate(zip(colours, result.sizes, names, strict=False))
        if len(colours) <= len(PALETTE)
    ]
    legend = axes.legend(
        handles=[*dots, *axes.get_legend_handles_labels()[0]],
        title="cluster (rows)" if dots else None,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        alignment="left",
        fontsize=9,
        handletextpad=0.2,
    )
    for handle in legend.legend_handles[len(dots) :]:
        assert isinstance(handle, PathCollection)
        handle.set_sizes([45])


def _short(name: str) -> str:
    return "".join(filter(str.isprintable, name))[:20] + " " * bool(name)


def _draw_coasts(axes: Axes, dataset: Dataset, low: Floats, high: Floats) -> None:
    if not (found := coasts(dataset, low - (high - low) / 10, high + (high - low) / 10)):
        return
    # Land that spans the date line comes in two parts, and the cut is no coast.
    shores = [
        part
        for ring in found.land
        for part in np.split(
            ring, 1 + np.flatnonzero((ring[1:, 0] == ring[:-1, 0]) & (ring[1:, 0] % 360 == 180))
        )
    ]
    for lines, colour in ((shores, "#6b8299"), (found.borders, "#a39e93")):
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.5, zorder=0.5), autolim=False)
    axes.text(
        0.995, 0.005, CREDIT, transform=axes.transAxes, ha="right", va="bottom", size=6, color="#666666"
    )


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


def _pale(colours: Floats) -> Floats:
    return 0.88 + 0.12 * colours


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
