"""Each cluster's size or load, against its limits."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mssc_dist.result import Result
from mssc_dist.support.arrays import Floats

_MAX_BARS, _MAX_CAPTIONS = 200, 12


def draw_amounts(axes: Axes, result: Result, amount: str, colours: Floats) -> None:
    """`amount` is "size" or "load"."""
    values = np.array(result.sizes if amount == "size" else result.loads, float)
    if len(values) > _MAX_BARS:
        axes.stairs(values, np.arange(len(values) + 1) - 0.5, fill=True, color="#999999")
    else:
        bars = axes.bar(np.arange(len(values)), values, color=colours, alpha=0.6)
        if len(values) <= _MAX_CAPTIONS:
            axes.bar_label(bars, fmt="{:,.6g}", label_type="center", fontsize=8)
    title = f"{amount.capitalize()} of each cluster"
    for end, words in (("min", "at least"), ("max", "at most")):
        limit = result.limits.get(f"{end}_{amount}")
        if isinstance(limit, list):
            # None and 0 are no limit, and get no line.
            heights, places = np.array([one or np.nan for one in limit], float), np.arange(len(limit))
            axes.hlines(heights, places - 0.5, places + 0.5, color="black", linestyle="--", linewidth=0.8)
            title += f", {words} its own limit"
        elif limit:
            axes.axhline(limit, color="black", linestyle="--", linewidth=0.8)
            title += f", {words} {limit:,.10g}"
    axes.set_title(title)
    axes.xaxis.set_major_locator(MaxNLocator(_MAX_CAPTIONS + 1, integer=True, min_n_ticks=1))
    axes.set_xlim(-0.6, len(values) - 0.4)
