"""Errands, carried out on the head. The solver is imported only once a job is safely on file."""

import io
import json
import logging
import math
import time
import traceback
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path

from mssc_dist.errors import InputError
from mssc_dist.jobs import store
from mssc_dist.jobs.errands import Errand, order_package
from mssc_dist.jobs.store import JobFolder, Pieces, Record
from mssc_dist.result import Progress, Result
from mssc_dist.runtime.ray_internals import take_package
from mssc_dist.runtime.signals import stop_requests
from mssc_dist.settings import with_options
from mssc_dist.support.destinations import replacing

Watcher = Callable[[int, Progress], None]

_ON_THE_CLUSTER = {"backend": "ray", "address": "auto"}
_STATUS_SECONDS = 0.5

_log = logging.getLogger("mssc_dist")


def carry_out(errand: Errand, watch: Watcher) -> None:
    if errand.action == "publish":
        _publish()
    for folder in map(JobFolder, errand.jobs):
        if errand.action == "delete":
            # A job that was stopped before it began has left its order there.
            take_package(order_package(folder.id))
            folder.delete()
        elif errand.action == "verify":
            from mssc_dist.jobs.audit import audit

            with folder.held(), stop_requests() as stop:
                audit(folder, errand, stop)
        else:
            with folder.held(), _logging_to(folder.path / store.LOG):
                _run(folder, _begin(folder, errand), watch)


def _publish() -> None:
    from mssc_dist.runtime.connection import connect

    with connect(with_options(None, _ON_THE_CLUSTER)) as connection:
        assert connection.logs is not None
        store.publish(connection.logs)


def _begin(folder: JobFolder, errand: Errand) -> Record:
    if errand.action == "run":
        if (package := take_package(order_package(folder.id))) is None:
            raise InputError("its input has not reached the head; submit it again")
        with zipfile.ZipFile(io.BytesIO(package)) as archive, archive.open(store.ORDER_FILE) as order:
            folder.keep_order(order)
        record = Record(folder.id, errand.name, errand.k, time.time(), errand.id)
    else:
        last = folder.record()
        options = last.options | errand.options
        record = replace(last, run=errand.id, state="running", error=None, options=options)
        (folder.path / store.STATUS).unlink(missing_ok=True)
    folder.save(record)
    return record


def _run(folder: JobFolder, record: Record, watch: Watcher) -> None:
    with stop_requests() as stop, folder.scratch() as scratch:
        try:
            answer = _solve(folder, record, scratch, watch)
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else f"{error!r:.300}"
            _log.info(f"error: {cause}" if isinstance(error, InputError) else traceback.format_exc())
            with suppress(InputError):
                folder.save(replace(record, state="failed", error=cause))
            raise SystemExit(2) from None
        folder.save(replace(record, state="stopped" if stop.is_set() else "succeeded", answer=answer))


def _solve(folder: JobFolder, record: Record, scratch: Path, watch: Watcher) -> Pieces:
    from mssc_dist.jobs.parcels import ANSWER, ORDER, Answer, Order
    from mssc_dist.jobs.request import CERTIFICATE, Request, compute
    from mssc_dist.support.packing import pack_into, unpack

    try:
        order = unpack(folder.path / store.ORDER_FILE, ORDER, Order)
    except InputError as error:
        raise InputError(f"cannot read the job's input: {error}") from None
    named = order.checkpoint
    request = Request(
        order.k if order.last_k is None else range(order.k, order.last_k + 1),
        with_options(None, order.options | record.options | _ON_THE_CLUSTER),
        order.initial,
        certificate=scratch / CERTIFICATE,
        checkpoint=folder.path / store.CHECKPOINT if named is None else store.named_checkpoint(named),
    )
    _log.info(f"{Path(order.dataset.name).name}: {len(order.dataset.points)} points, k = {record.k}")
    written = -math.inf

    def follow(k: int, now: Progress) -> None:
        nonlocal written
        watch(k, now)
        if time.monotonic() - written > _STATUS_SECONDS:
            written = time.monotonic()
            _write_status(folder, k, now, None)

    answer = Answer(order.dataset, compute(order.dataset, request, follow))
    for result in [answer.value] if isinstance(answer.value, Result) else answer.value.results:
        _log.info(str(result))
        for end in result.history[-1:]:
            _write_status(folder, result.k, end, result.status)
    return folder.keep_answer(
        lambda file: pack_into(file, ANSWER, answer, answer.certificates(scratch / CERTIFICATE))
    )


def _write_status(folder: JobFolder, k: int, now: Progress, status: str | None) -> None:
    with suppress(InputError), replacing(folder.path / store.STATUS) as draft:
        draft.write_text(json.dumps({"status": status, "k": k, "gap": now.gap} | asdict(now)))


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    with closing(logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")) as handler:
        _log.addHandler(handler)
        try:
            yield
        finally:
            _log.removeHandler(handler)
