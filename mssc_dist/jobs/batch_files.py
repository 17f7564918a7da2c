"""The files of a batch: its table, and for each case those of a single solve."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mssc_dist.batches.cases import COLUMNS, Batch, Case, Cases
from mssc_dist.errors import InputError
from mssc_dist.export.results import FILES, to_record, write_csv
from mssc_dist.io.formulas import as_text
from mssc_dist.jobs.request import Request, save
from mssc_dist.support.destinations import check_file, make_folder, replacing

TABLE = "batch.csv"


def check_batch(given: Cases, request: Request, inputs: Sequence[Path] = ()) -> None:
    """Refuse now a file that could not be written, or that would overwrite one of `inputs`."""
    real = set(map(os.path.realpath, inputs))
    for path in (request.output / name for name in (TABLE, FILES["result"])) if request.output else ():
        if os.path.realpath(path) in real:
            raise InputError(f"cannot write the table to {path}: that is also an input")
        check_file(path, "the table", folder_to_come=request.output)
    for case in given.cases:
        if case.error is None and case.data is not None and case.k is not None:
            request.of_case(case.name, case.k).check_files(given.datasets[case.data], real)


def prepared_proof(request: Request, case: Case) -> Path | None:
    """Where the certificate of a case goes. Its folder is made."""
    own = request.of_case(case.name, case.k or 1)
    if own.output:
        make_folder(own.output)
    return own.proof


def batch_record(given: Cases, batch: Batch) -> dict[str, Any]:
    """The object that `--json` prints: each line of the table, with what that case's result.json holds."""
    record = batch.to_dict()
    for case, row, line in zip(given.cases, batch.rows, record["cases"], strict=True):
        line["result"] = row.result and to_record(given.datasets[case.data or 0], row.result)
    return record


def save_batch(given: Cases, request: Request, batch: Batch) -> None:
    """The table comes first. A file that cannot be written costs no other case its own."""
    if request.output:
        make_folder(request.output)
        lines = [row.to_dict() for row in batch.rows]
        header = [*COLUMNS, "name", "error"]
        cells = (
            [as_text(one) if isinstance(one := line[key], str) else one for key in header] for line in lines
        )
        write_csv(request.output / TABLE, header, cells)
        with replacing(request.output / FILES["result"]) as draft:
            draft.write_text(json.dumps(batch.to_dict(), allow_nan=False) + "\n", "utf-8")
    failures = []
    for case, row in zip(given.cases, batch.rows, strict=True):
        if row.result and case.data is not None:
            try:
                save(given.datasets[case.data], request.of_case(case.name, row.result.k), row.result)
            except InputError as error:
                failures.append(error)
    if failures:
        raise failures[0]
