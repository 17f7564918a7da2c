"""The progress of an upload, a download or a check, on standard error. A quick one shows nothing."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial

from mssc_dist.cli.terminal import say
from mssc_dist.support import clock

_QUIET_SECONDS = 1.0
_ROW_SECONDS = 5.0


@contextmanager
def transfer_display(what: str, size: int) -> Iterator[Callable[[int], None]]:
    """A function to call with the bytes done."""
    with _display(what, lambda done, size: f"{done / 1e6:.1f} of {size / 1e6:.1f} MB") as show:
        yield lambda done: show(done, size)


def leaf_display() -> AbstractContextManager[Callable[[int, int], None]]:
    """A function to call with the leaves that are checked, and all leaves."""
    return _display("checking", "{:,} of {:,} leaves".format)


@contextmanager
def _display(what: str, spell: Callable[[int, int], str]) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, plain rows on a pipe."""
    due = clock.now() + _QUIET_SECONDS
    bar: Callable[..., None] | None = None

    def show(done: int, size: int) -> None:
        nonlocal due, bar
        if not bar and clock.now() >= due and done < size:
            due = clock.now() + _ROW_SECONDS
            if sys.stderr.isatty():
                bar = cleanup.enter_context(_bar(what))
            else:
                say(f"{what}: {spell(done, size)}")
        if bar:
            bar(completed=done, total=size, description=spell(done, size))

    with ExitStack() as cleanup:
        yield show


@contextmanager
def _bar(what: str) -> Iterator[Callable[..., None]]:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), "{task.description}", progress.TimeRemainingColumn()
    console = Console(stderr=True)
    with progress.Progress(what, *columns, console=console, transient=True, redirect_stdout=False) as bars:
        yield partial(bars.update, bars.add_task(""))
