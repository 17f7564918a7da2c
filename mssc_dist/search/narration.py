"""Progress on standard error, for a caller that shows none of its own."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mssc_dist.result import PHASES, Progress
from mssc_dist.support import clock

_TURN_SECONDS = 1.0


@contextmanager
def narrated(who: str, *, verbose: bool) -> Iterator[Callable[[Progress], None]]:
    """Each phase but solving is named once, if it lasts. With `verbose`, the bounds are told as they move.

    A thread tells it, since the caller's may be the one that compiles.
    """
    latest: list[Progress] = []
    done, told = threading.Event(), set[str]()

    def note(now: Progress) -> None:
        latest[:] = [now]

    def tell() -> None:
        now = latest[0] if latest else Progress(0.0, None, 0.0, 0, 0)
        line = PHASES[phase := "compiling" if clock.is_compiling() else now.phase]
        if phase == "compiling":
            line += "; this happens once, and `mssc warm` does it ahead"
        elif phase == "solving":
            if not verbose or now.objective is None:
                return
            line += f", inertia {now.objective:.10g}, lower bound {now.lower_bound:.10g}, gap {now.gap:.4%}"
        if line not in told:
            told.add(line)
            print(f"{who}: {line}", file=sys.stderr, flush=True)

    def narrate() -> None:
        while not done.wait(_TURN_SECONDS):
            tell()

    (narrator := threading.Thread(target=narrate, daemon=True)).start()
    try:
        yield note
    finally:
        done.set()
        narrator.join()
    if verbose:
        tell()
