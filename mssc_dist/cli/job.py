"""What a job runs on the cluster, in a working folder that holds its order."""

import json
import logging
import math
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from mssc_dist.cli.progress import number, percent
from mssc_dist.cli.terminal import NoticeHandler, say
from mssc_dist.errors import InputError
from mssc_dist.runtime.signals import stop_requests

_STATUS_SECONDS = 0.5
_LOG_SECONDS = 5.0


def main() -> int:
    logger = logging.getLogger("mssc_dist")
    logger.addHandler(NoticeHandler())
    logger.setLevel(logging.INFO)
    # Before the slow imports, so that a job stopped in its first seconds still leaves a result.
    with stop_requests(), tempfile.TemporaryDirectory() as scratch:
        try:
            _run(Path(scratch) / "certificate.zip")
        except InputError as error:
            say(f"error: {error}")
            return 2
    return 0


def _run(certificate: Path) -> None:
    from mssc_dist.jobs.client import ORDER_FILE, answer_file, status_file
    from mssc_dist.jobs.parcels import ANSWER, ORDER, Answer, Order
    from mssc_dist.jobs.request import Request, compute
    from mssc_dist.result import Progress, Result
    from mssc_dist.runtime.connection import connect
    from mssc_dist.settings import with_options
    from mssc_dist.support.destinations import replacing
    from mssc_dist.support.packing import pack, unpack

    try:
        order = unpack(Path(ORDER_FILE), ORDER, Order)
    except InputError as error:
        raise InputError(f"the cluster's mssc-dist cannot read the submission: {error}") from None
    settings = with_options(None, order.options | {"backend": "ray", "address": "auto"})
    k = order.k if order.last_k is None else range(order.k, order.last_k + 1)
    checkpoint = None if order.checkpoint is None else Path(order.checkpoint)
    request = Request(k, settings, order.initial, certificate=certificate, checkpoint=checkpoint)
    clusters = order.k if order.last_k is None else f"{order.k}..{order.last_k}"
    say(f"{Path(order.dataset.name).name}: {len(order.dataset.points)} points, k = {clusters}")

    with connect(settings) as connection:
        logs, written, logged = connection.logs, -math.inf, dict[int, float]()
        assert logs is not None

        def write_status(k: int, now: Progress, status: str | None = None) -> None:
            with suppress(InputError), replacing(logs / status_file(order.job)) as draft:
                draft.write_text(json.dumps({"status": status, "k": k, "gap": now.gap} | asdict(now)))

        def follow(k: int, now: Progress) -> None:
            nonlocal written
            if now.objective is not None and now.seconds - logged.get(k, -math.inf) > _LOG_SECONDS:
                logged[k] = now.seconds
                # Named values, not columns: the dashboard shows a run of spaces as one.
                say(
                    f"k={k} at {now.seconds:.0f} s: incumbent {number(now.objective)}, "
                    f"bound {number(now.lower_bound)}, gap {percent(now.gap)}, "
                    f"nodes {now.nodes} (+{now.open_nodes} open)"
                )
            if time.monotonic() - written > _STATUS_SECONDS:
                written = time.monotonic()
                write_status(k, now)

        answer = Answer(order.dataset, compute(order.dataset, request, follow))
        with replacing(logs / answer_file(order.job)) as draft:
            pack(draft, ANSWER, answer, answer.certificates(certificate))
        for result in [answer.value] if isinstance(answer.value, Result) else answer.value.results:
            say(str(result))
            for end in result.history[-1:]:
                write_status(result.k, end, result.status)


if __name__ == "__main__":
    sys.exit(main())
