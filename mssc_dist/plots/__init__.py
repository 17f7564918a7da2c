"""Pictures of an answer. Matplotlib is imported only to draw one."""

import warnings
from pathlib import Path

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.result import Result
from mssc_dist.support.destinations import replacing
from mssc_dist.support.extras import missing_extra
from mssc_dist.sweeps.result import Sweep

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
    """The clusters beside the bounds over time, or the elbow chart of a sweep."""
    from matplotlib import style
    from matplotlib.figure import Figure

    from mssc_dist.plots.bounds import draw_elbow, draw_history
    from mssc_dist.plots.clusters import draw_clusters

    name = "".join(filter(str.isprintable, Path(dataset.name).name))
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(12, 5.2), dpi=130, layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        if isinstance(answer, Sweep):
            figure.suptitle(f"{name}: {len(dataset.points):,} points", fontweight="bold")
            draw_elbow(left, right, answer.results)
        else:
            title = f"{name}: {answer.n:,} points, k = {answer.k}, {answer.status.replace('_', ' ')}"
            figure.suptitle(title, fontweight="bold")
            draw_clusters(left, dataset, answer)
            draw_history(right, answer)
        with replacing(path) as draft:
            figure.savefig(draft, format=path.suffix.lower()[1:])
