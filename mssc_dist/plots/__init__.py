"""Pictures of an answer. Matplotlib is imported only to draw one."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.result import Result
from mssc_dist.support.destinations import replacing
from mssc_dist.support.extras import missing_extra
from mssc_dist.sweeps.result import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {
    "text.parse_math": False,  # names of files and columns are the user's text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
    "svg.hashsalt": "mssc",
}


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"the plot must be a .png or .svg file, got {path}")
    if advice := missing_extra("matplotlib", "matplotlib", "--plot"):
        raise InputError(advice)


def write_plot(path: Path, dataset: Dataset, answer: Result | Sweep) -> None:
    from matplotlib.figure import Figure

    with _styled(), replacing(path) as draft:
        draw(Figure, dataset, answer).savefig(draft, format=path.suffix.lower()[1:])


def draw(new_figure: "Callable[..., Figure]", dataset: Dataset, answer: Result | Sweep) -> "Figure":
    """The clusters beside the bounds over time, or the elbow chart of a sweep."""
    from mssc_dist.plots.amounts import draw_amounts
    from mssc_dist.plots.bounds import draw_elbow, draw_history
    from mssc_dist.plots.clusters import draw_clusters

    name = "".join(filter(str.isprintable, Path(dataset.name).name))
    title = f"{name}: " * bool(Path(name).suffix) + f"{len(dataset.points):,} points"
    with _styled():
        amounts = [] if isinstance(answer, Sweep) else _amounts(answer)
        figure = new_figure(figsize=(12, 5.2 + 0.7 * len(amounts)), dpi=130, layout="constrained")
        rows: list[Any] = [["left", "right"], *(["left", name] for name in amounts)]
        panels = figure.subplot_mosaic(rows, width_ratios=(3, 2), height_ratios=[2] + [1] * len(amounts))
        left, right = panels["left"], panels["right"]
        if isinstance(answer, Sweep):
            draw_elbow(left, right, answer.results)
        else:
            title += f", k = {answer.k}, {answer.status.replace('_', ' ')}"
            colours = draw_clusters(left, dataset, answer, numbered=bool(amounts))
            draw_history(right, answer)
            for amount in amounts:
                draw_amounts(panels[amount], answer, amount, colours)
        figure.suptitle(title, fontweight="bold")
    return figure


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import style

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _amounts(result: Result) -> list[str]:
    """What gets a chart of its own, cluster by cluster."""
    return ["size", "load"] if result.loads else ["size"] if result.limits and result.sizes else []
