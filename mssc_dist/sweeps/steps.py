"""The solves of a sweep: one after another in this process, or side by side on Ray."""

import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from mssc_dist.api import solve
from mssc_dist.dataset import Dataset
from mssc_dist.result import Progress, Result
from mssc_dist.runtime.backends import wants_ray
from mssc_dist.runtime.calls import run_calls
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.destinations import make_folder, replacing
from mssc_dist.support.team import available_cores

# Ray must have this much work ahead of it to pay for its start, and for loading the kernels in each worker.
RAY_PAYS_SECONDS = 30.0

IN_PROCESS = {"backend": "local", "address": None, "dashboard": False, "workers": None}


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
    calls = {k: (each, step, _pack(replace(step, certificate=None))) for k, step in steps.items()}
    for k, worker, (result, files) in run_calls(_solve_elsewhere, dataset, calls, settings, progress, stop):
        _unpack(steps[k], files)
        found[k] = replace(result, stats=replace(result.stats, nodes_by_worker={worker: result.nodes}))
    return found


def _solve_elsewhere(
    dataset: Dataset,
    call: tuple[Settings, Step, dict[str, bytes]],
    progress: Callable[[Progress], None],
    stop: threading.Event,
) -> tuple[Result, dict[str, bytes]]:
    settings, step, files = call
    with tempfile.TemporaryDirectory(prefix="mssc-") as folder:
        certificate = step.certificate and Path(folder, "certificate")
        step = replace(
            step, certificate=certificate, checkpoint=step.checkpoint and Path(folder, "checkpoint")
        )
        _unpack(step, files)
        return _solve_step(dataset, settings, step, progress, stop), _pack(step)


def _files(step: Step) -> dict[str, Path]:
    paths = {
        "certificate": step.certificate,
        "checkpoint": step.checkpoint and step.checkpoint / "checkpoint.zip",
    }
    return {name: path for name, path in paths.items() if path}


def _pack(step: Step) -> dict[str, bytes]:
    return {name: path.read_bytes() for name, path in _files(step).items() if path.exists()}


def _unpack(step: Step, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        path = _files(step)[name]
        make_folder(path.parent)
        with replacing(path) as draft:
            draft.write_bytes(content)
