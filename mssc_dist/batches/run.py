"""Solving a batch. Each case has a checkpoint of its own, so one that has ended is never solved again."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mssc_dist.batches.cases import Batch, Case, Cases, Row
from mssc_dist.errors import InputError
from mssc_dist.result import Progress, Result, Status
from mssc_dist.runtime.signals import stop_requests
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.destinations import replacing
from mssc_dist.support.packing import pack, unpack
from mssc_dist.sweeps.step import Step
from mssc_dist.sweeps.steps import solve_all

_SPENT, _FORMAT = "checkpoint.spent", "mssc-spent"


@dataclass(frozen=True)
class _Spent:
    """A case has reached a limit of these settings."""

    status: Status
    settings: dict[str, Any]

    def restore(self, replayed: Result) -> Result:
        status = self.status if replayed.status == "time_limit" else replayed.status
        return replace(replayed, status=status, settings=self.settings)


def solve_batch(
    given: Cases,
    where: Settings,
    *,
    options: Mapping[str, Any],
    certificate: Callable[[Case], Path | None],
    checkpoint: Path | None,
    progress: Callable[[Case, Progress], None],
    ended: Callable[[Row], None],
) -> Batch:
    """`where` says where the cases run, and `options` override their settings."""
    rows = {case: given.row(case) for case in given.cases}
    cases: dict[Step, Case] = {}
    replays: dict[Step, _Spent] = {}
    for case in given.cases:
        if case.error is None:
            assert case.data is not None and case.k is not None
            settings = with_options(None, case.options | dict(options))
            files = certificate(case), checkpoint and checkpoint / case.name
            step = Step(case.name, given.datasets[case.data], case.k, settings, case.initial, *files)
            if spent := _spent(step):
                # With no time, its checkpoint gives the result again.
                replays[step := replace(step, settings=with_options(settings, {"time_limit": 0}))] = spent
            cases[step] = case

    start = time.monotonic()
    with (
        stop_requests() as stop,
        closing(
            solve_all(list(cases), where, lambda step, now: progress(cases[step], now), stop)
        ) as outcomes,
    ):
        for step, outcome in outcomes:
            if isinstance(outcome, InputError):
                row = replace(rows[cases[step]], error=str(outcome))
            elif step in replays:
                row = replace(rows[cases[step]], result=replays[step].restore(outcome))
            else:
                row = replace(rows[cases[step]], result=outcome)
                _note_if_spent(step, outcome)
            rows[cases[step]] = row
            ended(row)
        complete = not stop.is_set()
    for step in cases if complete else ():
        if step.checkpoint:
            (step.checkpoint / _SPENT).unlink(missing_ok=True)
    return Batch(tuple(rows.values()), complete, time.monotonic() - start)


def _note_if_spent(step: Step, result: Result) -> None:
    """A case gets its limit once in each pass over the batch, however often the pass is cut short."""
    if step.checkpoint and result.status in ("time_limit", "node_limit"):
        with suppress(InputError), replacing(step.checkpoint / _SPENT) as draft:
            pack(draft, _FORMAT, _Spent(result.status, step.settings.model_dump()))


def _spent(step: Step) -> _Spent | None:
    with suppress(InputError):
        spent = step.checkpoint and unpack(step.checkpoint / _SPENT, _FORMAT, _Spent)
        if spent and spent.settings == step.settings.model_dump():
            return spent
    return None
