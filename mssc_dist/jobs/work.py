"""A job's order, solved on its cluster."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from mssc_dist.batches.cases import Row, tally
from mssc_dist.batches.run import solve_batch
from mssc_dist.errors import InputError
from mssc_dist.jobs import store
from mssc_dist.jobs.bulletin import Bulletin
from mssc_dist.jobs.errands import ON_THE_CLUSTER
from mssc_dist.jobs.parcels import ANSWER, Answer, BatchAnswer, BatchOrder, Order, named, read_order
from mssc_dist.jobs.request import CERTIFICATE, Request, compute
from mssc_dist.jobs.store import JobFolder, Pieces, Record
from mssc_dist.result import Result
from mssc_dist.settings import with_options
from mssc_dist.support.packing import pack_into

_log = logging.getLogger("mssc_dist")


def solve_order(folder: JobFolder, record: Record, scratch: Path) -> tuple[Pieces, str]:
    """The answer, once it is kept in the job's folder, and the outcome in a line."""
    try:
        order = read_order(folder.path / store.ORDER_FILE)
    except InputError as error:
        raise InputError(f"cannot read the job's input: {error}") from None
    asked = order.checkpoint
    saves = folder.path / store.CHECKPOINT if asked is None else store.named_checkpoint(asked)
    files, options = (saves, scratch / CERTIFICATE), record.options | ON_THE_CLUSTER
    many = isinstance(order, BatchOrder) or order.last_k is not None
    bulletin = Bulletin(folder.path / store.STATUS, many=many)
    with bulletin.kept_up():
        answer: Answer | BatchAnswer
        if isinstance(order, BatchOrder):
            answer, rows = _solve_batch(order, options, bulletin, *files)
        else:
            answer, rows = _solve_instance(order, options, bulletin, *files)
        bulletin.saving({row.name for row in rows})
        proofs = answer.certificates(scratch / CERTIFICATE)
        pieces = folder.keep_answer(lambda file: pack_into(file, ANSWER, answer, proofs))
    return pieces, tally([row.status for row in rows]) if many else str(rows[0].result)


def _solve_instance(
    order: Order, options: dict[str, Any], bulletin: Bulletin, saves: Path, certificate: Path
) -> tuple[Answer, list[Row]]:
    name, n = Path(order.dataset.name).name, len(order.dataset.points)
    k = order.k if order.last_k is None else range(order.k, order.last_k + 1)
    settings = with_options(None, order.options | options)
    request = Request(k, settings, order.initial, certificate=certificate, checkpoint=saves)
    _log.info(f"{name}: {n} points, k = {order.k}" + f"..{order.last_k}" * isinstance(k, range))
    rows = {each: Row(f"k={each}", name, n, each) for each in request.ks(order.dataset)}
    for each, row in rows.items():
        bulletin.expect(row, settings.time_limit, saves / f"k{each}" if isinstance(k, range) else saves)

    def note(result: Result) -> None:
        bulletin.ended(replace(rows[result.k], result=result))

    value = compute(order.dataset, request, lambda each, now: bulletin.progress(rows[each].name, now), note)
    results = [value] if isinstance(value, Result) else value.results
    for result in results:
        note(result)
        if isinstance(k, range):
            _log.info(str(result))
    ended = rows | {result.k: replace(rows[result.k], result=result) for result in results}
    complete = isinstance(value, Result) or value.complete
    return Answer(order.dataset, value), [row for row in ended.values() if row.result or not complete]


def _solve_batch(
    order: BatchOrder, options: dict[str, Any], bulletin: Bulletin, saves: Path, certificate: Path
) -> tuple[BatchAnswer, list[Row]]:
    def note(row: Row) -> None:
        bulletin.ended(row)
        _log.info(f"{row.name}: {row.result or row.error}")

    given = order.given
    _log.info(f"a batch of {len(given.cases)} cases")
    for case in given.cases:
        bulletin.expect(given.row(case), (case.options | options).get("time_limit"), saves / case.name)
    batch = solve_batch(
        given,
        with_options(None, order.options | options),
        options=options,
        certificate=lambda case: named(certificate, case.name),
        checkpoint=saves,
        progress=lambda case, now: bulletin.progress(case.name, now),
        ended=note,
    )
    return BatchAnswer(given, batch), list(batch.rows)
