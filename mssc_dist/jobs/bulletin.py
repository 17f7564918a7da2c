"""What a running job tells of itself: status.json for its clients, and lines in its log."""

import json
import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from mssc_dist.batches.cases import Row
from mssc_dist.errors import InputError
from mssc_dist.result import PHASES, Progress, history_as_json
from mssc_dist.search.history import History
from mssc_dist.support import clock
from mssc_dist.support.destinations import replacing

_WRITE_SECONDS = 0.25
_LOG_SECONDS = 5.0
_NOTHING = Progress(0.0, None, 0.0, 0, 0, phase="starting")

_log = logging.getLogger("mssc_dist")


@dataclass(eq=False)
class _Solve:
    """It has a `history` once it has begun, and its row has a result or an error once it has ended."""

    row: Row
    time_limit: float | None
    checkpoint: Path
    now: Progress = _NOTHING
    history: History | None = None
    logged: float = -math.inf

    @property
    def running(self) -> bool:
        return self.history is not None and self.row.status == "not_started"

    @property
    def total_seconds(self) -> float:
        if self.row.result:
            return self.row.result.total_seconds
        return self.now.seconds + (self.history.earlier_seconds if self.history else 0.0)

    def line(self) -> dict[str, Any]:
        line = self.row.to_dict()
        if self.running:
            line |= {name: getattr(self.now, name) for name in ("objective", "lower_bound", "gap", "nodes")}
            return line | {"status": "running", "seconds": self.total_seconds}
        return line | {"status": "queued"} if self.row.status == "not_started" else line


class Bulletin:
    """A thread writes the file, so that a phase is told even while the driver is held up in it."""

    def __init__(self, path: Path, *, many: bool) -> None:
        self._path, self._many = path, many
        self._solves: dict[str, _Solve] = {}
        self._last: _Solve | None = None
        self._lock = threading.Lock()
        self._written, self._told = "", dict[str, float]()
        self._saving = False

    @contextmanager
    def kept_up(self) -> Iterator[None]:
        def keep_up() -> None:
            while not done.wait(_WRITE_SECONDS * (1 + len(self._solves) / 500)):
                self._write()

        done, writer = threading.Event(), threading.Thread(target=keep_up, daemon=True)
        writer.start()
        try:
            yield
        finally:
            done.set()
            writer.join()
            self._write()

    def expect(self, row: Row, time_limit: float | None, checkpoint: Path) -> None:
        with self._lock:
            self._solves[row.name] = _Solve(row, time_limit, checkpoint)

    def progress(self, name: str, now: Progress) -> None:
        with self._lock:
            self._last = solve = self._solves[name]
            solve.now = now
            solve.history = solve.history or History(solve.checkpoint, resumed=True)
            if now.objective is not None:
                solve.history.note(now)
        if now.objective is not None and now.seconds - solve.logged > _LOG_SECONDS:
            solve.logged = now.seconds
            # Named values, not columns: the dashboard shows a run of spaces as one.
            _log.info(
                f"{name} at {solve.total_seconds:.0f} s: incumbent {now.objective:.10g}, "
                f"bound {now.lower_bound:.10g}, gap {now.gap:.4%}, nodes {now.nodes} (+{now.open_nodes} open)"
            )

    def ended(self, row: Row) -> None:
        with self._lock:
            solve = self._solves[row.name]
            solve.row, solve.history = row, None
            if result := row.result:
                closed = Progress(0.0, result.objective, result.lower_bound, result.nodes, 0)
                end = result.history[-1] if result.history else closed
                solve.now, self._last = replace(end, seconds=result.seconds), solve

    def saving(self, names: set[str]) -> None:
        """The solving is over. A sweep may have found that some values of k are beyond the points."""
        with self._lock:
            self._saving = True
            self._solves = {name: solve for name, solve in self._solves.items() if name in names}

    def _write(self) -> None:
        with self._lock:
            if not self._solves:
                return
            document = self._document()
        phase, now = document["phase"], time.monotonic()
        if phase in ("waiting", "compiling") and now - self._told.get(phase, -math.inf) > 6 * _LOG_SECONDS:
            self._told[phase] = now
            _log.info(PHASES[phase])
        if (text := json.dumps(document)) != self._written:
            with suppress(InputError), replacing(self._path) as draft:
                draft.write_text(text)
            self._written = text

    def _document(self) -> dict[str, Any]:
        solves = list(self._solves.values())
        running = [solve for solve in solves if solve.running]
        shown = running[0] if running else self._last or solves[0]
        now, result = shown.now, shown.row.result
        history = result.history if result else shown.history.whole(now) if shown.history else ()
        phases = {solve.now.phase for solve in running} or {now.phase}
        phase = "compiling" if clock.is_compiling() else "solving" if "solving" in phases else now.phase
        document = {"status": result and result.status, "k": shown.row.k, "gap": now.gap} | asdict(now)
        document |= {
            "phase": "saving" if self._saving else phase,
            "workers": sum(solve.now.workers for solve in running),
            "total_seconds": shown.total_seconds,
            "time_left": _time_left(solves, len(running)),
            "history": history_as_json(history),
        }
        if self._many:
            document |= {"current": shown.row.name, "cases": [solve.line() for solve in solves]}
        return document


def _time_left(solves: list[_Solve], side_by_side: int) -> float | None:
    """If every solve takes all of its limit."""
    left = []
    for solve in solves:
        if solve.row.status == "not_started":
            if solve.time_limit is None:
                return None
            left.append(max(0.0, solve.time_limit - solve.now.seconds))
    return max([*left, sum(left) / max(1, side_by_side)])
