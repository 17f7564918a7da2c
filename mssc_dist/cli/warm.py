"""`mssc warm`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from mssc_dist.cli.jobs import connect
from mssc_dist.cli.terminal import printable, say

_PAUSE_SECONDS = 5.0


def warm(
    address: Annotated[
        str | None, typer.Option(metavar="URL", help="A cluster's dashboard: compile on each of its nodes.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Compile all kernels now, on all cores, so that no solve or check has to."""
    if address is not None:
        client = connect(address)
        for line in client.tail(client.warm()):
            if not quiet:
                print(printable(line), flush=True)
        return

    from mssc_dist.support import kernel_warm
    from mssc_dist.support.kernel_processor import processor

    began = time.monotonic()
    with _display(quiet) as show:
        missing = kernel_warm.warm(show)
    work = f"compiled {missing} in {time.monotonic() - began:.0f} s" if missing else "nothing to compile"
    print(f"all kernels are ready for {processor().name}: {work}")


@contextmanager
def _display(quiet: bool) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then on a pipe."""
    if sys.stderr.isatty() and not quiet:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

        columns = "compiling kernels", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    due = 0.0

    def show(done: int, total: int) -> None:
        nonlocal due
        if not quiet and done < total and time.monotonic() >= due:
            due = time.monotonic() + _PAUSE_SECONDS
            say(f"compiling kernels: {done} of {total}")

    yield show
