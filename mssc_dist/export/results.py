"""An answer as JSON data, and as the files of an output folder."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.io.formulas import as_text
from mssc_dist.result import Result
from mssc_dist.support.destinations import numbered, replacing
from mssc_dist.sweeps.result import Sweep

FILES = {"result": "result.json", "labels": "labels.csv", "centers": "centers.csv"}


def to_record(dataset: Dataset, answer: Result | Sweep) -> dict[str, Any]:
    """The object that `--json` prints and result.json holds."""
    if isinstance(answer, Sweep):
        return answer.to_dict() | {"results": [to_record(dataset, result) for result in answer.results]}
    record = answer.to_dict() | {"columns": list(dataset.axes)}
    if dataset.geographic:
        record |= {"centers": dataset.to_columns(answer.centers).tolist(), "centers_km": record["centers"]}
    return record


def write_folder(folder: Path, dataset: Dataset, answer: Result | Sweep) -> None:
    """Write the tables first, so that a new result.json means that the folder is complete."""
    labels, centers = folder / FILES["labels"], folder / FILES["centers"]
    if isinstance(answer, Sweep):
        for result in answer.results:
            _write_tables(numbered(labels, result.k), numbered(centers, result.k), dataset, result)
    else:
        _write_tables(labels, centers, dataset, answer)
    with replacing(folder / FILES["result"]) as draft:
        draft.write_text(json.dumps(to_record(dataset, answer), allow_nan=False) + "\n", "utf-8")


def _write_tables(labels: Path, centers: Path, dataset: Dataset, result: Result) -> None:
    names = map(as_text, dataset.ids) if dataset.ids else range(1, result.n + 1)
    rows = zip(names, result.labels.tolist(), strict=False)
    _write_csv(labels, ["id" if dataset.ids else "row", "label"], rows)

    sizes = np.bincount(result.labels, minlength=len(result.centers))
    table = {"label": np.arange(len(sizes)), "size": sizes}
    if dataset.weights is not None and len(sizes):
        table["weight"] = np.bincount(result.labels, dataset.weights, len(sizes))
    columns = [*table.values(), *dataset.to_columns(result.centers).T]
    header = [*table, *map(as_text, dataset.axes)]
    _write_csv(centers, header, zip(*(column.tolist() for column in columns), strict=True))


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        plain, quoted = (
            csv.writer(file, lineterminator="\n"),
            csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC),
        )
        plain.writerow(header)
        for row in rows:
            # Spreadsheets in many countries split at a semicolon, which could start a formula mid-cell.
            risky = isinstance(row[0], str) and any(mark in row[0] for mark in ";\t\r")
            (quoted if risky else plain).writerow(row)
