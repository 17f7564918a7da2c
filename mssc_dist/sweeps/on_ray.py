"""Steps side by side on Ray. Each runs whole on a worker, until there are workers to spare for its tree."""

import logging
import math
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import astuple, replace
from pathlib import Path

from mssc_dist.errors import InputError
from mssc_dist.result import Overhead, Progress, Result
from mssc_dist.runtime.backends import ENOUGH_NODES, RAY_START_SECONDS
from mssc_dist.runtime.calls import Calls, Ended, Report
from mssc_dist.runtime.connection import connect
from mssc_dist.runtime.head import Cancelled
from mssc_dist.settings import Settings
from mssc_dist.sweeps import transfer
from mssc_dist.sweeps.step import IN_PROCESS, Outcome, Step, Watcher
from mssc_dist.sweeps.transfer import Files, Save, Saves

_GRACE_SECONDS = 15.0

_log = logging.getLogger("mssc_dist")


def solve_on_ray(
    steps: list[Step], where: Settings, watch: Watcher, stop: threading.Event
) -> Iterator[Outcome]:
    with suppress(Cancelled), connect(where, stop) as connection, closing(_Spread(len(steps))) as spread:
        home, give_up = _Home(watch), math.inf
        with closing(Calls(_solve_elsewhere, steps, home, where, connection)) as calls:
            while spread.running or calls.waiting or (calls.running and time.monotonic() < give_up):
                if stop.is_set():
                    give_up = min(give_up, time.monotonic() + _GRACE_SECONDS)
                    calls.waiting.clear()
                    calls.stop(calls.running)
                    spread.stop.set()
                elif calls.waiting and not calls.running:
                    watch(calls.waiting[0], Progress(0.0, None, 0.0, 0, 0, phase=calls.phase))
                elif calls.has_room and where.workers is None:
                    calls.stop(filter(home.recall, calls.running))
                for step, outcome in map(home.receive, calls.turn()):
                    if home.was_recalled(step, outcome) and not stop.is_set():
                        assert isinstance(outcome, Result)
                        spread.start(step, outcome)
                    else:
                        yield step, outcome
                yield from spread.ended(watch)


def _solve_elsewhere(
    call: tuple[Step, Files], threads: int, report: Report, stop: threading.Event
) -> tuple[Result | InputError, Files]:
    step, files = call
    with tempfile.TemporaryDirectory(prefix="mssc-") as folder:
        certificate = step.certificate and Path(folder, "certificate")
        step = replace(step, certificate=certificate, checkpoint=step.checkpoint and Path(folder, "saved"))
        transfer.unpack(step, files)
        saves = Saves(step)
        # Each new checkpoint goes home, or it would be lost with this machine or with the cluster.
        outcome = step.solve(lambda now: report(now, saves.if_new()), stop, **IN_PROCESS, threads=threads)
        if isinstance(outcome, InputError) and step.checkpoint and call[0].checkpoint:
            return InputError(str(outcome).replace(str(step.checkpoint), str(call[0].checkpoint))), {}
        return outcome, transfer.pack(step)


class _Home:
    """The driver's side of the calls."""

    def __init__(self, watch: Watcher) -> None:
        self._watch = watch
        self._latest: dict[Step, Progress] = {}
        self._recalled: set[Step] = set()

    def argument(self, key: Step) -> tuple[Step, Files]:
        bare = replace(key, dataset=replace(key.dataset, table=()))
        return bare, transfer.pack(replace(key, certificate=None))

    def progress(self, key: Step, progress: Progress) -> None:
        self._latest[key] = progress
        self._watch(key, progress)

    def keep(self, key: Step, saved: Save) -> None:
        try:
            saved.arrive(key)
        except InputError as error:
            # A full disk must not cost the search.
            _log.warning(str(error))

    def receive(self, end: Ended[Step]) -> Outcome:
        step, (outcome, files) = end.key, (end.value, {}) if isinstance(end.value, InputError) else end.value
        if isinstance(outcome, InputError):
            return step, outcome
        transfer.unpack(step, files)
        stats = replace(outcome.stats, nodes_by_worker={end.worker: outcome.nodes})
        return step, replace(outcome, stats=stats, settings=step.settings.model_dump())

    def recall(self, step: Step) -> bool:
        """Whether its tree has work for more workers, and the time to gain from them."""
        now, settings = self._latest.get(step), step.settings
        movable = step.checkpoint and settings.node_limit is None
        left = (settings.time_limit or math.inf) - (now.seconds if now else 0)
        if now and movable and now.open_nodes >= ENOUGH_NODES and left > RAY_START_SECONDS:
            self._recalled.add(step)
        return step in self._recalled

    def was_recalled(self, step: Step, outcome: Result | InputError) -> bool:
        return step in self._recalled and isinstance(outcome, Result) and outcome.status == "interrupted"


class _Spread:
    """Steps that go on from their checkpoints as any solve on a cluster does, each driven by a thread."""

    def __init__(self, most: int) -> None:
        self.running: dict[Step, Future[Result | InputError]] = {}
        self.stop = threading.Event()
        self._threads = ThreadPoolExecutor(most, "mssc-step")
        self._news: dict[Step, Progress] = {}

    def start(self, step: Step, so_far: Result) -> None:
        _log.info(f"{step} goes on with more workers")
        self.running[step] = self._threads.submit(self._go_on, step, so_far)

    def ended(self, watch: Watcher) -> Iterator[Outcome]:
        for step, future in list(self.running.items()):
            if now := self._news.pop(step, None):
                watch(step, now)
            if future.done():
                yield step, self.running.pop(step).result()

    def close(self) -> None:
        self.stop.set()
        self._threads.shutdown()

    def _go_on(self, step: Step, so_far: Result) -> Result | InputError:
        def note(now: Progress) -> None:
            self._news[step] = replace(now, seconds=so_far.seconds + now.seconds)

        limit = step.settings.time_limit
        rest = None if limit is None else max(0.0, limit - so_far.seconds)
        if isinstance(outcome := step.solve(note, self.stop, backend="ray", time_limit=rest), InputError):
            return outcome
        return replace(
            outcome,
            seconds=so_far.seconds + outcome.seconds,
            earlier_seconds=so_far.earlier_seconds,
            overhead=Overhead(
                *map(sum, zip(astuple(so_far.overhead), astuple(outcome.overhead), strict=True))
            ),
            settings=so_far.settings,
        )
