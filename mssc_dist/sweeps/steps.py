"""The solves of a sweep or of a batch: one after another in this process, or side by side on Ray."""

import logging
import threading
from collections.abc import Generator, Iterator
from functools import partial

from mssc_dist.errors import InputError
from mssc_dist.result import Result
from mssc_dist.runtime.backends import wants_ray
from mssc_dist.settings import Settings
from mssc_dist.support.team import available_cores
from mssc_dist.sweeps.step import IN_PROCESS, Outcome, Step, Watcher

# Ray must have this much work ahead of it to pay for its start, and for loading the kernels in each worker.
RAY_PAYS_SECONDS = 30.0

_log = logging.getLogger("mssc_dist")


def solve_all(
    steps: list[Step], where: Settings, watch: Watcher, stop: threading.Event
) -> Generator[Outcome, None, None]:
    """Each step as it ends. After `stop`, none begins, unless it would be the first to end."""
    rest, moved, last_seconds = dict.fromkeys(steps), False, 0.0
    while rest and not (stop.is_set() and len(rest) < len(steps)):
        # Later steps seldom solve faster, so the last one's time is a low estimate of each that is left.
        pays = last_seconds * len(rest) > RAY_PAYS_SECONDS and available_cores() > 1
        if not moved and len(rest) > 1 and (wants_ray(where) or (where.backend == "auto" and pays)):
            moved, outcomes = True, _on_ray(list(rest), where, watch, stop)
        else:
            step = next(iter(rest))
            outcomes = iter([(step, step.solve(partial(watch, step), stop, **(IN_PROCESS if moved else {})))])
        for step, outcome in outcomes:
            del rest[step]
            last_seconds = outcome.seconds if isinstance(outcome, Result) else last_seconds
            yield step, outcome


def _on_ray(steps: list[Step], where: Settings, watch: Watcher, stop: threading.Event) -> Iterator[Outcome]:
    from mssc_dist.sweeps.on_ray import solve_on_ray

    try:
        yield from solve_on_ray(steps, where, watch, stop)
    except InputError as error:
        if wants_ray(where):
            raise
        _log.info(f"{error}; carrying on in this process")
