"""A job's certificates, checked on its cluster against the problem that was submitted."""

import json
import math
import threading
import time
from typing import Any

from mssc_dist.dataset import stated_outlets
from mssc_dist.errors import InputError
from mssc_dist.jobs import store
from mssc_dist.jobs.errands import Errand
from mssc_dist.jobs.parcels import read_answer, read_order
from mssc_dist.jobs.store import JobFolder
from mssc_dist.proof.checker import check
from mssc_dist.proof.format import archive
from mssc_dist.runtime.checking import on_cluster
from mssc_dist.support.destinations import replacing
from mssc_dist.support.packing import attachment

_NEWS_SECONDS = 0.5


def audit(folder: JobFolder, errand: Errand, stop: threading.Event) -> None:
    """The job's folder gets the progress, and then the verdicts."""
    pieces, told = folder.record().answer, -math.inf
    if pieces is None:
        raise InputError(f"job {folder.id} has no result")

    def tell(**news: Any) -> None:
        with replacing(folder.path / store.AUDIT) as draft:
            draft.write_text(json.dumps({"run": errand.id} | news))

    def progress(done: int, leaves: int) -> None:
        nonlocal told
        if stop.is_set():
            raise InputError("the check was stopped")
        if time.monotonic() - told > _NEWS_SECONDS:
            told = time.monotonic()
            tell(done=done, leaves=leaves)

    parcel, verdicts = pieces.opened(folder.piece), []
    try:
        datasets = read_order(folder.path / store.ORDER_FILE).datasets
    except InputError as error:
        raise InputError(f"cannot read job {folder.id}: {error}") from None
    with on_cluster("auto") as spread:
        for proof in read_answer(parcel, folder.id).proofs:
            data = datasets[proof.data]
            stated = {"must_link": data.must_link, "cannot_link": data.cannot_link, "load": data.loads}
            problem = stated | data.limits | stated_outlets(data)
            options: dict[str, Any] = problem | errand.options | {"strict": True, "progress": progress}
            title = f"of job {folder.id} for {proof.name}"
            with archive.opened(title, attachment(parcel, proof.attachment)) as claim:
                verdict = check(claim, data.points, data.weights, k=proof.k, spread=spread, **options)
            verdicts.append(verdict.to_dict() | {"case": proof.name})
    tell(verdicts=verdicts)
