"""Errands, carried out on the head. The solver is imported only once a job is safely on file."""

import io
import logging
import time
import traceback
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from mssc_dist.errors import InputError
from mssc_dist.jobs import store
from mssc_dist.jobs.errands import ON_THE_CLUSTER, Errand, order_package
from mssc_dist.jobs.store import JobFolder, Record
from mssc_dist.runtime.ray_internals import shed_runtime_env, take_package
from mssc_dist.runtime.signals import stop_requests
from mssc_dist.settings import with_options

_log = logging.getLogger("mssc_dist")


def carry_out(errand: Errand) -> None:
    shed_runtime_env()
    if errand.action in ("publish", "warm"):
        from mssc_dist.jobs.keeper import publish
        from mssc_dist.runtime.connection import connect
        from mssc_dist.runtime.warming import warm_cluster

        with connect(with_options(None, ON_THE_CLUSTER)) as connection:
            (publish if errand.action == "publish" else warm_cluster)(connection)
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
                record = _begin(folder, errand)
                if errand.page:
                    _log.info(f"live page: {errand.page}/#{folder.id}")
                _run(folder, record)


def _begin(folder: JobFolder, errand: Errand) -> Record:
    if errand.action == "run":
        if (package := take_package(order_package(folder.id))) is None:
            raise InputError("its input has not reached the head; submit it again")
        with zipfile.ZipFile(io.BytesIO(package)) as archive, archive.open(store.ORDER_FILE) as order:
            folder.keep_order(order)
        record = Record(folder.id, errand.name, errand.k, time.time(), errand.id, attempt=errand.attempt)
    else:
        last = folder.record()
        this = replace(last, run=errand.id, attempt=errand.attempt, options=last.options | errand.options)
        record = replace(this, state="running", error=None)
        (folder.path / store.STATUS).unlink(missing_ok=True)
    folder.save(record)
    return record


def _run(folder: JobFolder, record: Record) -> None:
    """The last line that it logs is the outcome."""
    with stop_requests() as stop, folder.scratch() as scratch:
        try:
            from mssc_dist.jobs.work import solve_order

            answer, outcome = solve_order(folder, record, scratch)
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else f"{error!r:.300}"
            if not isinstance(error, InputError):
                _log.info(traceback.format_exc())
            _log.info(f"error: {cause}")
            with suppress(InputError):
                folder.save(replace(record, state="failed", error=cause))
            raise SystemExit(2) from None
        folder.save(replace(record, state="stopped" if stop.is_set() else "succeeded", answer=answer))
        _log.info(outcome)


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    with closing(logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")) as handler:
        _log.addHandler(handler)
        try:
            yield
        finally:
            _log.removeHandler(handler)
