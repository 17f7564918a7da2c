"""The solves of a sweep: one after another in this process, or side by side on Ray."""

import logging
import os
import tempfile
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from mssc_dist.api import solve
from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.result import Progress, Result
from mssc_dist.runtime.backends import wants_ray
from mssc_dist.runtime.calls import Report, run_calls
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.destinations import make_folder, replacing
from mssc_dist.support.team import available_cores

# Ray must have this much work ahead of it to pay for its start, and for loading the kernels in each worker.
RAY_PAYS_SECONDS = 30.0

IN_PROCESS = {"backend": "local", "address": None, "dashboard": False, "workers": None}

_log = logging.getLogger("mssc_dist")


@dataclass(frozen=True, eq=False)
class Step:
    """The solve for one k."""

    k: int
    initial: ArrayLike | None
    certificate: Path | None
    checkpoint: Path | None


def solve_all(
    dataset: Dataset,
    settings: Settings,
    steps: list[Step],
    progress: Callable[[int, Progress], None],
    stop: threading.Event,
) -> dict[int, Result]:
    found: dict[int, Result] = {}
    moved, last_seconds = False, 0.0
    for step in steps:
        rest = {later.k: later for later in steps if later.k not in found}
        # Larger k seldom solve faster, so the last one's time is a low estimate of each that is left.
        pays = last_seconds * len(rest) > RAY_PAYS_SECONDS and available_cores() > 1
        if not moved and len(rest) > 1 and (wants_ray(settings) or (settings.backend == "auto" and pays)):
            moved = True
            found |= _solve_on_ray(dataset, settings, rest, progress, stop)
        if stop.is_set() and found:
            break
        if step.k not in found:
            here = with_options(settings, IN_PROCESS) if moved else settings
            found[step.k] = _solve_step(dataset, here, step, partial(progress, step.k), stop)
            last_seconds = found[step.k].seconds
        if stop.is_set():
            break
    return found


def _solve_step(
    dataset: Dataset,
    settings: Settings,
    step: Step,
    progress: Callable[[Progress], None],
    stop: threading.Event,
) -> Result:
    return solve(
        dataset,
        step.k,
        initial=step.initial,
        certificate=step.certificate,
        checkpoint=step.checkpoint,
        progress=progress,
        stop=stop,
        settings=settings,
    )


def _solve_on_ray(
    dataset: Dataset,
    settings: Settings,
    steps: dict[int, Step],
    progress: Callable[[int, Progress], None],
    stop: threading.Event,
) -> dict[int, Result]:
    """Workers may be on other machines, so files travel with the call and with its answer."""
    found = {}
    each = with_options(settings, IN_PROCESS | {"threads": settings.threads or 1})
    caller = _Caller(each, steps, progress)
    try:
        for k, worker, answer in run_calls(_solve_elsewhere, dataset, list(steps), caller, settings, stop):
            result, files = answer
            _unpack(steps[k], files)
            found[k] = replace(result, stats=replace(result.stats, nodes_by_worker={worker: result.nodes}))
    except InputError as error:
        if wants_ray(settings):
            raise
        _log.info(f"{error}; carrying on in this process")
    return found


@dataclass(frozen=True)
class _Save:
    """A checkpoint on its way home, without the first `start` bytes of its log, which have this
    `checksum`."""

    files: dict[str, bytes]
    start: int
    checksum: int

    def completed(self, log: Path) -> dict[str, bytes]:
        """The whole files; or none if a save was lost, or `log` is from another copy of the call."""
        if not self.start:
            return self.files
        try:
            with open(log, "rb") as file:
                head = file.read(self.start)
        except OSError:
            return {}
        fits = len(head) == self.start and zlib.crc32(head) == self.checksum
        return self.files | {"log": head + self.files["log"]} if fits else {}


class _Saves:
    """Nothing tells whether a save got home. So they overlap, and the next few make up for a lost one.

    Save i starts where save i & (i - 1) ended, and of n saves each byte is in about log2(n).
    """

    def __init__(self, step: Step) -> None:
        self._step, self._ends = replace(step, certificate=None), [0]

    def next(self) -> _Save:
        files, number = _pack(self._step), len(self._ends)
        log = files.get("log", b"")
        start = min(self._ends[number & (number - 1)], len(log))
        self._ends.append(len(log))
        return _Save(files | {"log": log[start:]}, start, zlib.crc32(memoryview(log)[:start]))


@dataclass(frozen=True)
class _Caller:
    settings: Settings
    steps: dict[int, Step]
    listener: Callable[[int, Progress], None]

    def argument(self, key: int) -> tuple[Settings, Step, dict[str, bytes]]:
        return self.settings, self.steps[key], _pack(replace(self.steps[key], certificate=None))

    def progress(self, key: int, progress: Progress) -> None:
        self.listener(key, progress)

    def keep(self, key: int, saved: _Save) -> None:
        try:
            _unpack(self.steps[key], saved.completed(_files(self.steps[key])["log"]))
        except InputError as error:
            # A full disk must not cost the sweep.
            _log.warning(str(error))


def _solve_elsewhere(
    dataset: Dataset,
    call: tuple[Settings, Step, dict[str, bytes]],
    report: Report,
    stop: threading.Event,
) -> tuple[Result, dict[str, bytes]]:
    settings, step, files = call
    with tempfile.TemporaryDirectory(prefix="mssc-") as folder:
        certificate = step.certificate and Path(folder, "certificate")
        step = replace(
            step, certificate=certificate, checkpoint=step.checkpoint and Path(folder, "checkpoint")
        )
        _unpack(step, files)
        sent, saves = _last_saved(step), _Saves(step)

        def progress(now: Progress) -> None:
            # Each new checkpoint goes home, or it would be lost with this machine or with the cluster.
            nonlocal sent
            before, sent = sent, _last_saved(step)
            report(now, None if sent == before else saves.next())

        return _solve_step(dataset, settings, step, progress, stop), _pack(step)


def _files(step: Step) -> dict[str, Path]:
    """A checkpoint names a part of its log, which only grows. So it is read first, and written last."""
    paths = {
        "certificate": step.certificate,
        "checkpoint": step.checkpoint and step.checkpoint / "checkpoint.zip",
        "log": step.checkpoint and step.checkpoint / "checkpoint.proofs",
        "warm": step.checkpoint and step.checkpoint / "checkpoint.warm",
    }
    return {name: path for name, path in paths.items() if path}


def _last_saved(step: Step) -> int | None:
    path = _files(step).get("checkpoint")
    return path.stat().st_mtime_ns if path and path.exists() else None


def _pack(step: Step) -> dict[str, bytes]:
    return {name: path.read_bytes() for name, path in _files(step).items() if path.exists()}


def _unpack(step: Step, files: dict[str, bytes]) -> None:
    for name in sorted(files, key=["certificate", "log", "checkpoint", "warm"].index):
        path, content = _files(step)[name], files[name]
        make_folder(path.parent)
        with replacing(path) as draft, open(draft, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
