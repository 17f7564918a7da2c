"""Progress on standard error: one live line on a terminal, plain rows on a pipe."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mssc_dist.cli.terminal import printable
from mssc_dist.result import PHASES, Progress

Display = Callable[[int | str, Progress], None]

_TITLES = f"{'seconds':>9} {'incumbent':>17} {'bound':>17} {'gap':>9} {'nodes':>7} {'open':>6} {'done':>5}"
_LEAST_PAUSE, _MOST_PAUSE = 1.0, 10.0


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.10g}"


def percent(gap: float | None) -> str:
    return "-" if gap is None else f"{gap:.4%}"


def share(done: float | None) -> str:
    return "-" if done is None else "<1%" if done < 0.01 else f"{done:.0%}"


class Log:
    """A row a second while a bound or the phase moves, and else one every ten. `*` marks a new incumbent."""

    def __init__(self) -> None:
        self._shown: dict[int | str, tuple[float, Progress]] = {}
        self._width = 0

    def __call__(self, case: int | str, now: Progress) -> None:
        at, last = self._shown.get(case, (-math.inf, Progress(-math.inf, None, 0.0, 0, 0)))
        moved = (now.objective, now.lower_bound, now.phase) != (last.objective, last.lower_bound, last.phase)
        # The solve's own clock stands still in every other phase.
        passed = now.seconds - last.seconds if now.phase == last.phase == "solving" else time.monotonic() - at
        if passed < (_LEAST_PAUSE if moved else _MOST_PAUSE):
            return
        if now.objective is None and now.phase == last.phase == "solving" and now.seconds < _LEAST_PAUSE:
            return
        name = printable(str(case))
        # The name of a case may need a wider column than any before it, and so a new header.
        if len(name) > self._width:
            self._width = max(5, len(name) + 1)
            title = "k" if name.isdigit() else "case"
            print(f"  {title:>{self._width}} {_TITLES}  phase", file=sys.stderr)
        self._shown[case] = time.monotonic(), now
        mark = " " if now.objective == last.objective else "*"
        print(
            f"{mark} {name:>{self._width}} {now.seconds:>9.1f} "
            f"{number(now.objective):>17} {number(now.lower_bound):>17} {percent(now.gap):>9} "
            f"{now.nodes:>7} {now.open_nodes:>6} {share(now.done):>5}  {PHASES[now.phase]}",
            file=sys.stderr,
            flush=True,
        )


@contextmanager
def progress_display(*, quiet: bool = False) -> Iterator[Display]:
    """A function to call with k, or the name of a case, and the progress of its solve."""
    if quiet or not sys.stderr.isatty():
        yield (lambda case, now: None) if quiet else Log()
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

    def show(case: int | str, now: Progress) -> None:
        spinner.text = Text(
            f"{printable(case) if isinstance(case, str) else f'k={case}'}  {PHASES[now.phase]}"
        )
        if now.objective is not None or now.phase == "solving":
            spinner.text += Text.assemble(
                f"  incumbent {number(now.objective)}  bound {number(now.lower_bound)}  gap ",
                (percent(now.gap), "bold"),
                f"  nodes {now.nodes} (+{now.open_nodes} open)  {now.seconds:.1f} s",
                "" if now.done is None else f"  about {share(now.done)} of the tree",
            )

    with Live(spinner, console=console, transient=True, redirect_stdout=False, refresh_per_second=8):
        yield show
