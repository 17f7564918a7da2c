"""The progress of an upload or a download, on standard error. A quick one shows nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from mssc_dist.cli.terminal import say

_QUIET_SECONDS = 1.0
_ROW_SECONDS = 5.0


@contextmanager
def transfer_display(what: str, size: int) -> Iterator[Callable[[int], None]]:
    """A function to call with the bytes done: a bar on a terminal, plain rows on a pipe."""
    due = time.monotonic() + _QUIET_SECONDS
    bar: Callable[[int], None] | None = None

    def show(done: int) -> None:
        nonlocal due, bar
        if bar:
            bar(done)
        elif time.monotonic() >= due and done < size:
            due = time.monotonic() + _ROW_SECONDS
            if sys.stderr.isatty():
                bar = cleanup.enter_context(_bar(what, size, done))
            else:
                say(f"{what}: {done / 1e6:.1f} of {size / 1e6:.1f} MB")

    with ExitStack() as cleanup:
        yield show


@contextmanager
def _bar(what: str, size: int, done: int) -> Iterator[Callable[[int], None]]:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.DownloadColumn(), progress.TimeRemainingColumn()
    console = Console(stderr=True)
    with progress.Progress(what, *columns, console=console, transient=True, redirect_stdout=False) as bars:
        task = bars.add_task(what, total=size, completed=done)
        yield lambda done: bars.update(task, completed=done)
