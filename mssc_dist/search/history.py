"""The bounds over all runs of a search. They are kept beside its checkpoint, and prove nothing."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mssc_dist.errors import InputError
from mssc_dist.result import Progress, thinned
from mssc_dist.search import checkpoint
from mssc_dist.support.destinations import replacing
from mssc_dist.support.packing import pack, unpack

FILE = "checkpoint.history"

_FORMAT = "mssc-history"
_MOST = 2000


def read(folder: Path) -> tuple[Progress, ...]:
    with suppress(InputError):
        return unpack(folder / FILE, _FORMAT, tuple[Progress, ...])
    return ()


class History:
    """`run` is this run's part, in its own seconds. With `resumed`, those in `folder` came before it."""

    def __init__(self, folder: Path | None, *, resumed: bool) -> None:
        self.run: list[Progress] = []
        self._earlier = read(folder) if folder and resumed else ()
        self.earlier_seconds = self._earlier[-1].seconds if self._earlier else 0.0
        self._folder, self._saved = folder, time.monotonic()

    def note(self, now: Progress) -> None:
        last = self.run[-1] if self.run else None
        if last is None or (last.objective, last.lower_bound) != (now.objective, now.lower_bound):
            if len(self.run) >= _MOST:
                del self.run[1::2]
            self.run.append(now)

    def whole(self, now: Progress) -> tuple[Progress, ...]:
        """Up to and with `now`."""
        run: Sequence[Progress] = self.run if self.run and self.run[-1] is now else [*self.run, now]
        shifted = (replace(one, seconds=one.seconds + self.earlier_seconds) for one in run)
        return (*thinned(self._earlier, _MOST), *shifted)

    def save_if_due(self, now: Progress) -> None:
        if time.monotonic() - self._saved >= checkpoint.INTERVAL_SECONDS:
            self.save(now)

    def save(self, now: Progress) -> None:
        self._saved = time.monotonic()
        if self._folder:
            # The checkpoint tells of a full disk.
            with suppress(InputError), replacing(self._folder / FILE, prefix=".checkpoint-") as draft:
                pack(draft, _FORMAT, self.whole(now))
