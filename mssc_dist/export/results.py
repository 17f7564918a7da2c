"""An answer as JSON data, and as the files of an output folder."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mssc_dist.dataset import Dataset
from mssc_dist.io.formulas import as_cell, as_text
from mssc_dist.io.names import unused
from mssc_dist.result import Result
from mssc_dist.support.destinations import numbered, replacing
from mssc_dist.sweeps.result import Sweep

FILES = {"result": "result.json", "labels": "labels.csv", "centers": "centers.csv", "table": "table.csv"}

_BLOCK_CELLS = 2**18
_SPLITS = re.compile("[;\t\r]")


def to_record(dataset: Dataset, answer: Result | Sweep) -> dict[str, Any]:
    """The object that `--json` prints and result.json holds."""
    if isinstance(answer, Sweep):
        return answer.to_dict() | {"results": [to_record(dataset, result) for result in answer.results]}
    record = answer.to_dict() | {"columns": list(dataset.axes)}
    if dataset.skipped is not None:
        record["skipped_rows"] = (dataset.skipped + 1).tolist()
    if answer.outlets:
        record["outlier_rows"] = (dataset.rows[np.flatnonzero(answer.labels < 0)] + 1).tolist()
    if scaling := dataset.scaling:
        steps = {"offsets": scaling.offsets.tolist(), "divisors": scaling.divisors.tolist()}
        record["scale"] = {"method": scaling.method} | steps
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
    if dataset.table:
        results = (
            {f"cluster_k{r.k}": r for r in answer.results}
            if isinstance(answer, Sweep)
            else {"cluster": answer}
        )
        _write_file_table(folder / FILES["table"], dataset, results)
    with replacing(folder / FILES["result"]) as draft:
        draft.write_text(json.dumps(to_record(dataset, answer), allow_nan=False) + "\n", "utf-8")


def _write_tables(labels: Path, centers: Path, dataset: Dataset, result: Result) -> None:
    names = map(as_text, dataset.ids) if dataset.ids else (dataset.rows + 1).tolist()
    rows = zip(names, result.labels.tolist(), strict=False)
    write_csv(labels, ["id" if dataset.ids else "row", "label"], rows)

    sizes = np.array(result.sizes)
    table = {"label": np.arange(len(sizes)), "size": sizes}
    if dataset.weights is not None and len(sizes):
        table["weight"] = np.bincount(result.labels + 1, dataset.weights, len(sizes) + 1)[1:]
    if result.loads:
        table["load"] = np.array(result.loads)
    if result.outlets and (fixed := result.outlets["fixed_centers"]):
        table["fixed"] = (table["label"] < fixed).astype(np.int64)
    columns = [*table.values(), *dataset.to_columns(result.centers).T]
    header = [*table, *map(as_text, dataset.axes)]
    write_csv(centers, header, zip(*(column.tolist() for column in columns), strict=True))


def _write_file_table(path: Path, dataset: Dataset, results: dict[str, Result]) -> None:
    """The user's rows and columns, and a column of clusters for each result."""
    own = [column.name for column in dataset.table]
    columns = [column.cells() for column in dataset.table]
    for result in results.values():
        columns.append(np.zeros(dataset.height, "T"))
        if len(result.labels):
            columns[-1][dataset.rows] = result.labels.astype("T")

    def rows() -> Iterator[Sequence[str]]:
        step = max(1, _BLOCK_CELLS // len(columns))
        for start in range(0, dataset.height, step):
            yield from zip(*(_spelled(cells[start : start + step]) for cells in columns), strict=True)

    write_csv(path, [*map(as_cell, own), *(unused(name, own) for name in results)], rows())


def _spelled(cells: NDArray[Any]) -> list[str]:
    if cells.dtype.kind == "T":
        return list(map(as_cell, cells.tolist()))
    return ["" if cell == "nan" else cell for cell in cells.astype(str).tolist()]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        plain, quoted = (
            csv.writer(file, lineterminator="\n"),
            csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC),
        )
        for row in chain([header], rows):
            # Spreadsheets in many countries split at a semicolon, which could start a formula mid-cell.
            risky = _SPLITS.search("".join([cell for cell in row if isinstance(cell, str)]))
            (quoted if risky else plain).writerow(row)
