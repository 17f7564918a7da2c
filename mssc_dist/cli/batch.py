"""The cases of a batch, from the command line or from a table, and the table that it ends with."""

import glob
import json
import math
import os
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import typer
from pydantic import TypeAdapter, ValidationError

from mssc_dist.batches.cases import MAX_CASES, Batch, Case, Cases
from mssc_dist.cli.options import SolveOptions
from mssc_dist.cli.tables import case_table
from mssc_dist.cli.terminal import say
from mssc_dist.cli.values import clusters
from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io.keys import keyed_rows
from mssc_dist.io.names import folded
from mssc_dist.io.numbers import is_number, parse_either
from mssc_dist.io.source import excerpt, load
from mssc_dist.jobs.batch_files import batch_record, check_batch, save_batch
from mssc_dist.jobs.request import Request
from mssc_dist.settings import Settings

_FILE_TITLES = ("file", "path", "instance", "data", "dataset")
_OTHER_TITLES = {"clusters": "k", "load": "load_column"}
_PANELS = (None, "Data", "Limits on clusters", "Fixed centres and outliers")
_HEADER_WITHIN = 10


def load_cases(options: SolveOptions, *, keep_table: bool = False) -> tuple[Cases, Request]:
    """A fault of one file, or of one line of the table, is the error of its own cases."""
    request, given = options.request(1), Cases()
    lines = list(_from_table(options, options.cases) if options.cases else _from_command(options))
    inputs = [path for line, _ in lines for path in line.inputs] + list(filter(None, [options.cases]))
    read: dict[str, Dataset | InputError] = {}
    for line, fault in lines:
        (file,), ks = line.files or [], list[Any]([None])
        instance = Path(file).name or file
        try:
            if fault:
                raise InputError(fault)
            asked = clusters(line.k)
            ks = [asked] if isinstance(asked, int) else list(asked[: MAX_CASES + 1])
            settings, dataset = line.settings(), _dataset(line, read, keep_table)
        except InputError as error:
            for k in ks:
                given.cases.append(Case(given.new_name(instance, k), instance, k, error=str(error)))
            continue
        chosen = settings.model_dump(exclude_unset=True)
        for k in ks:
            case = Case(
                given.new_name(instance, k), instance, k, given.number(dataset), chosen, dataset.initial
            )
            try:
                Request(k, settings, dataset.initial).check(dataset)
            except InputError as error:
                case = replace(case, error=str(error))
            given.cases.append(case)
    if all(case.error for case in given.cases):
        raise InputError(f"no case can be solved: {given.cases[0].error}")
    check_batch(given, request, inputs)
    return given, request


def _dataset(line: SolveOptions, read: dict[str, Dataset | InputError], keep_table: bool) -> Dataset:
    """A file is read once for each way to read it."""
    key = repr(
        {name: value for name, value in vars(line).items() if name not in ("k", *Settings.model_fields)}
    )
    if key not in read:
        try:
            read[key] = dataset = line.dataset(keep_table=keep_table)
            for notice in dataset.notices:
                say(notice)
        except InputError as error:
            read[key] = error
            say(f"error: {error}")
    if isinstance(found := read[key], InputError):
        raise found
    return found


def _from_command(options: SolveOptions) -> Iterator[tuple[SolveOptions, str | None]]:
    clusters(options.k)
    for file in options.files or []:
        yield replace(options, files=[file]), None


def _from_table(options: SolveOptions, path: Path) -> Iterator[tuple[SolveOptions, str | None]]:
    """Each line's options, over those of the command, and its fault if it has one."""
    source = load(path)
    rows = keyed_rows(source)
    titled = ([folded(cell.replace("-", " ")).replace(" ", "_") for cell in cells] for _, cells in rows)
    for start, titles in zip(range(1, _HEADER_WITHIN + 1), titled, strict=False):  # noqa: B007
        if file_title := next((title for title in _FILE_TITLES if title in titles), None):
            break
    else:
        raise source.error("a table of cases needs a header with the columns file and k")
    names = [_OTHER_TITLES.get(title, title) for title in titles]
    kinds = _column_kinds()
    if twice := [name for name in (file_title, *kinds) if names.count(name) > 1]:
        raise source.error(f"it has two columns for {twice[0]}")
    if "k" not in names and options.k is None:
        raise source.error("it has no column k; add one, or give -k")
    if not rows[start:]:
        raise source.error("it has no cases")
    if len(rows) - start > MAX_CASES:
        raise source.error(f"a batch has at most {MAX_CASES:,} cases")
    if unused := [
        title for title, name in zip(titles, names, strict=True) if name not in (file_title, *kinds)
    ]:
        say(f"{source.name}: not used: {', '.join(map(excerpt, unused))}")
    for number, cells in rows[start:]:
        filled = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
        line = replace(options, files=[_beside(path, filled.get(file_title, ""))], cases=None)
        try:
            if file_title not in filled or len(cells) > len(names):
                raise InputError("it names no file" if file_title not in filled else "it has too many cells")
            own = {name: _value(name, filled[name], kinds[name], path) for name in filled.keys() & kinds}
            yield replace(line, **own), None
        except InputError as error:
            say(f"error: {(fault := source.error(str(error), number))}")
            yield line, str(fault)


def _column_kinds() -> dict[str, Any]:
    """The options that may differ from case to case. A column `id` is more likely the case's own."""
    hints, plain = get_type_hints(SolveOptions, include_extras=True), get_type_hints(SolveOptions)
    return {
        field.name: plain[field.name]
        for field in fields(SolveOptions)
        if field.name not in ("files", "cases", "id")
        and (hints[field.name].__metadata__[0].rich_help_panel in _PANELS or field.name == "preset")
    }


def _value(name: str, cell: str, kind: Any, table: Path) -> Any:
    value: Any = cell
    if kind == list[Path] | None:
        value = [_beside(table, cell)]
    elif kind == Path | None and os.path.exists(file := _beside(table, cell)):
        value = file
    elif kind in (float | None, int | None) and is_number(cell):
        value = float(parse_either(np.array([cell], "T"))[0])
    elif name == "k" and cell.endswith(".0"):
        value = cell.removesuffix(".0")
    try:
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{name} must be finite, got {excerpt(cell)}")
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{name} = {excerpt(cell)}: {error.errors()[0]['msg'].lower()}") from None


def _beside(table: Path, name: str) -> str:
    """A path counts from the table's folder. It may lack its ending, if only one file fits."""
    path = os.path.join(table.parent, os.path.expanduser(name)) if name else ""
    fitting = [] if not name or os.path.lexists(path) else glob.glob(f"{glob.escape(path)}.*")
    return fitting[0] if len(fitting) == 1 else path


def finish_batch(given: Cases, request: Request, batch: Batch, *, as_json: bool) -> None:
    """Print its table and write its files. The exit code is 1 if a case had an error."""
    try:
        for row in batch.rows:
            for notice in row.result.notices if row.result else ():
                say(f"{row.name}: {notice}")
        if as_json:
            print(json.dumps(batch_record(given, batch), allow_nan=False))
        else:
            print(case_table([row.to_dict() for row in batch.rows]))
    finally:
        save_batch(given, request, batch)
    if any(row.error for row in batch.rows):
        raise typer.Exit(1)
