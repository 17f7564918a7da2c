"""The two bounds, over time and over k."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mssc_dist.result import Result

_UPPER, _LOWER, _GAP = "#d55e00", "#0072b2", "#ececec"
_TICK = "{x:,.10g}"


def draw_history(axes: Axes, result: Result) -> None:
    samples = [(now.seconds, now.objective, now.lower_bound) for now in result.history]
    seconds, upper, lower = np.array([(0, None, 0), *samples], float).T
    axes.set(xlabel="seconds", ylabel="sum of squares")
    axes.fill_between(seconds, lower, upper, step="post", color=_GAP, linewidth=0)
    for values, colour, label, last in (
        (upper, _UPPER, "best clustering", result.objective),
        (lower, _LOWER, "lower bound", result.lower_bound),
    ):
        label += "" if last is None else f"  {last:,.10g}"
        axes.step(seconds, values, ".-", where="post", color=colour, label=label)
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter(_TICK)
    axes.legend(loc="lower right", frameon=True, edgecolor="none", framealpha=0.9)
    axes.set_title("Bounds" if result.gap is None else f"Bounds, to a gap of {result.gap:.4%}")
    if result.objective:
        # The first bound is zero, and a scale that showed it would hide how the gap closes.
        best = result.objective
        near = lower[lower > 0.8 * best]
        span = max(best - (near[0] if len(near) else result.lower_bound), 2e-3 * best)
        top = min(max(np.nanmax(upper), best + span / 10), best + span)
        axes.set_ylim(max(best - 1.25 * span, -0.02 * best), top + span / 20)


def draw_elbow(elbow: Axes, gains: Axes, results: Sequence[Result]) -> None:
    """Both bounds by k, and the range in which the true saving of each further cluster lies."""
    ks = np.array([result.k for result in results])
    upper = np.array([result.objective for result in results], float)
    lower = np.where(np.isnan(upper), np.nan, [result.lower_bound for result in results])
    elbow.fill_between(ks, lower, upper, color=_GAP, linewidth=0)
    elbow.plot(ks, upper, "o-", color=_UPPER, markersize=8, markerfacecolor="white", label="best clustering")
    elbow.plot(ks, lower, ".--", color=_LOWER, linewidth=1, label="lower bound")
    elbow.set(xlabel="k", ylabel="sum of squares", title="The optimum lies between the two")
    elbow.set_ylim(bottom=0)
    elbow.yaxis.set_major_formatter(_TICK)
    elbow.legend()

    with np.errstate(divide="ignore", invalid="ignore"):
        least = np.clip(1 - upper[1:] / lower[:-1], 0, 1)
        most = np.clip(1 - lower[1:] / upper[:-1], 0, 1)
    least = np.nan_to_num(least)
    gains.bar(ks[1:], most, color="#c6dbef", label="possible")
    gains.bar(ks[1:], least, color=_LOWER, label="proved")
    gains.set(xlabel="k", title="Saving over the k before")
    gains.yaxis.set_major_formatter(PercentFormatter(1))
    if (most - least > 0.005).any():
        gains.legend()
    for axes in (elbow, gains):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
