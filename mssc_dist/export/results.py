"""An answer as JSON data, and as the files of an output folder."""

import json
from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.export.columns import beside, cluster_columns, label_columns
from mssc_dist.export.delimited import write_columns, write_csv
from mssc_dist.export.own import spelled_columns
from mssc_dist.io.formulas import as_text
from mssc_dist.profiles.hints import scale_hint
from mssc_dist.profiles.profile import Profile
from mssc_dist.profiles.silhouette import sample, silhouettes
from mssc_dist.proof.certificate import fingerprint
from mssc_dist.result import Result
from mssc_dist.support.destinations import numbered, replacing
from mssc_dist.sweeps.result import Sweep

FOR_EACH_K = ("labels", "centers", "profiles", "distances")
# Users' own files often have these names, and a folder is of use without them.
EXTRAS = ("table", "profiles", "distances")
FILES = {"result": "result.json"} | {name: f"{name}.csv" for name in ("table", *FOR_EACH_K)}


def to_record(dataset: Dataset, answer: Result | Sweep) -> dict[str, Any]:
    """The object that `--json` prints and result.json holds."""
    record: dict[str, Any]
    if isinstance(answer, Sweep):
        scores = zip(answer.results, silhouettes(dataset, answer.results), strict=True)
        record = answer.to_dict() | {
            "results": [_record(dataset, result) | {"silhouette": score} for result, score in scores],
            "silhouette_rows": len(sample(dataset)),
        }
    else:
        record = _record(dataset, answer)
    weights = np.ones(len(dataset.points)) if dataset.weights is None else dataset.weights
    instance = {"name": Path(dataset.name).name, "digest": fingerprint(dataset.points, weights)}
    for part in (record, *record.get("results", ())):
        part["instance"] = instance
    return record | {"hint": hint} if (hint := scale_hint(dataset)) else record


def _record(dataset: Dataset, answer: Result) -> dict[str, Any]:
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
    return record | {"profile": Profile(dataset, answer).to_dict()}


def write_folder(
    folder: Path, dataset: Dataset, answer: Result | Sweep, spared: Container[Path] = ()
) -> None:
    """Write the tables first, so that a new result.json means that the folder is complete.

    The files in `spared`, which are among `EXTRAS`, stay as they are.
    """
    for result in answer.results if isinstance(answer, Sweep) else [answer]:
        paths = {name: folder / FILES[name] for name in FOR_EACH_K}
        if isinstance(answer, Sweep):
            paths = {name: numbered(path, result.k) for name, path in paths.items()}
        _write_tables(paths["labels"], paths["centers"], dataset, result)
        _write_profiles(paths["profiles"], paths["distances"], Profile(dataset, result), spared)
    if dataset.table and folder / FILES["table"] not in spared:
        write_columns(
            folder / FILES["table"], beside(spelled_columns(dataset), label_columns(dataset, answer))
        )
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


def _write_profiles(profiles: Path, distances: Path, profile: Profile, spared: Container[Path]) -> None:
    dataset, count = profile.dataset, len(profile.result.labels)
    key = ("id", np.array(dataset.ids[:count], object)) if dataset.ids else ("row", dataset.rows[:count] + 1)
    if profiles not in spared:
        write_columns(profiles, list(cluster_columns(profile).items()))
    if distances not in spared:
        write_columns(distances, [key, *profile.rows.items()])
