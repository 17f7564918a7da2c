"""An order sent to a cluster, and its answer fetched. The command line and Python do both alike."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

from mssc_dist.errors import InputError
from mssc_dist.jobs.batch_files import check_batch, prepared_proof
from mssc_dist.jobs.client import Client, Job, new_job_id
from mssc_dist.jobs.parcels import ORDER, Answer, BatchAnswer, BatchOrder, Order, read_answer
from mssc_dist.jobs.remote import TooLarge
from mssc_dist.jobs.request import Request
from mssc_dist.support.destinations import make_folder, replacing
from mssc_dist.support.packing import extract, pack
from mssc_dist.sweeps.result import Sweep

_MOST_KS_NAMED = 4

_log = logging.getLogger("mssc_dist")


def send(client: Client, order: Order | BatchOrder, name: str | None) -> str:
    """The new job's id, once the head has it on file."""
    own_name, k = _titles(order)
    name = name or own_name
    order = replace(order, job=new_job_id(name, k))
    with tempfile.TemporaryDirectory() as scratch:
        pack(parcel := Path(scratch) / "order", ORDER, order)
        try:
            client.submit(order.job, name, k, parcel)
        except TooLarge:
            if not any(dataset.table for dataset in order.datasets):
                raise
            pack(parcel, ORDER, order.without_tables())
            client.submit(order.job, name, k, parcel)
            _log.warning("the file's table is too large to upload, so the job gives no table.csv")
    return order.job


def fetch(client: Client, job: Job, request: Request) -> Answer | BatchAnswer:
    """The answer of a job that is over. Its certificates are downloaded only if `request` names a place."""
    if job.answer is None:
        raise InputError(f"job {job.id} has no result: {job.error or 'it was stopped before it began'}")
    if job.error:
        _log.warning(f"this result is from an earlier run of job {job.id}; the last one failed: {job.error}")
    with client.answer(job) as parcel:
        answer = read_answer(parcel, job.id)
        for name, target in _prepared(answer, request).items():
            with replacing(target) as draft:
                try:
                    extract(parcel, name, draft)
                except InputError as error:
                    raise InputError(f"cannot fetch {target} from job {job.id}: {error}") from None
    return answer


def _prepared(answer: Answer | BatchAnswer, request: Request) -> dict[str, Path]:
    """The file for each certificate, once all files are known to be writable."""
    if isinstance(answer, BatchAnswer):
        check_batch(answer.given, request)
        cases = {case.name: case for case in answer.given.cases}
        return {
            one.attachment: path
            for one in answer.proofs
            if (path := prepared_proof(request, cases[one.name]))
        }
    value = answer.value
    if not isinstance(value, Sweep):
        replace(request, k=value.k).check_files(answer.dataset)
    elif value.results:
        replace(request, k=range(value.results[0].k, value.results[-1].k + 1)).check_files(answer.dataset)
    if request.output:
        make_folder(request.output)
    return answer.certificates(request.proof) if request.proof else {}


def _titles(order: Order | BatchOrder) -> tuple[str, str]:
    """Of its instances, and of its values of k."""
    if isinstance(order, Order):
        k = str(order.k) if order.last_k is None else f"{order.k}..{order.last_k}"
        return Path(order.dataset.name).name or "array", k
    first, *others = dict.fromkeys(case.instance for case in order.given.cases)
    ks = sorted({case.k for case in order.given.cases if case.k is not None})
    k = ",".join(map(str, ks)) if len(ks) <= _MOST_KS_NAMED else f"{ks[0]}..{ks[-1]}"
    return f"{Path(first).stem} and {len(others)} more" if others else first, k
