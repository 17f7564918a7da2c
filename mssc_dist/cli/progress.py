"""Progress on standard error: one live line on a terminal, plain rows on a pipe."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mssc_dist.result import Progress

Display = Callable[[int, Progress], None]

_HEADER = f"  {'k':>5} {'seconds':>9} "
_HEADER += f"{'incumbent':>17} {'bound':>17} {'gap':>9} {'nodes':>7} {'open':>6} {'done':>5}"
_LEAST_PAUSE, _MOST_PAUSE = 1.0, 10.0


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.10g}"


def percent(gap: float | None) -> str:
    return "-" if gap is None else f"{gap:.4%}"


def share(done: float | None) -> str:
    return "-" if done is None else "<1%" if done < 0.01 else f"{done:.0%}"


class Log:
    """A row a second while a bound moves, and one every ten while none does. `*` marks a new incumbent."""

    def __init__(self) -> None:
        self._shown: dict[int, Progress] = {}

    def __call__(self, k: int, now: Progress) -> None:
        last = self._shown.get(k, Progress(-math.inf, None, 0.0, 0, 0))
        moved = (now.objective, now.lower_bound) != (last.objective, last.lower_bound)
        if now.seconds - last.seconds < (_LEAST_PAUSE if moved else _MOST_PAUSE):
            return
        if now.objective is None and now.seconds < _LEAST_PAUSE:
            return
        if not self._shown:
            print(_HEADER, file=sys.stderr)
        self._shown[k] = now
        print(
            f"{' ' if now.objective == last.objective else '*'} {k:>5} {now.seconds:>9.1f} "
            f"{number(now.objective):>17} {number(now.lower_bound):>17} {percent(now.gap):>9} "
            f"{now.nodes:>7} {now.open_nodes:>6} {share(now.done):>5}",
            file=sys.stderr,
            flush=True,
        )


@contextmanager
def progress_display(*, quiet: bool = False) -> Iterator[Display | None]:
    """A function to call with k and the progress of its solve."""
    if quiet or not sys.stderr.isatty():
        yield None if quiet else Log()
        return

    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    console = Console(stderr=True)
    if not console.is_interactive:
        yield Log()
        return
    spinner = Spinner("dots" if console.encoding.startswith("utf") else "line", "starting")

    def show(k: int, now: Progress) -> None:
        spinner.text = Text.assemble(
            f"k={k}  incumbent {number(now.objective)}  bound {number(now.lower_bound)}  gap ",
            (percent(now.gap), "bold"),
            f"  nodes {now.nodes} (+{now.open_nodes} open)  {now.seconds:.1f} s",
            "" if now.done is None else f"  about {share(now.done)} of the tree",
        )

    with Live(spinner, console=console, transient=True, redirect_stdout=False, refresh_per_second=8):
        yield show
