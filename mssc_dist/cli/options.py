"""The options of a solve, declared once for every command that starts one."""

import functools
import inspect
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mssc_dist.errors import InputError

if TYPE_CHECKING:
    from mssc_dist.dataset import Dataset
    from mssc_dist.jobs.request import Request


def _panel(title: str | None) -> Callable[..., Any]:
    def option(metavar: str | None, help: str, *names: str) -> Any:
        return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=title, show_default=False)

    return option


_main, _data, _output = _panel(None), _panel("Data"), _panel("Output")
_limits, _outlets = _panel("Limits on clusters"), _panel("Fixed centres and outliers")
_run, _expert = _panel("Where it runs"), _panel("Method (for experts; each overrides the preset)")


@dataclass(frozen=True)
class SolveOptions:
    """What the user typed. None leaves the choice to `Settings`, whose fields have the same names."""

    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="CSV, text, Excel, .npy, Parquet, ARFF, JSON, TSPLIB, or a map: GeoJSON, shapefile, "
            "GeoPackage, KML, GPX; - for stdin.",
        ),
    ]
    k: Annotated[str, _main("K", "Number of clusters, or a range such as 2..20.", "-k", "--clusters")]
    gap: Annotated[
        float | None, _main("G", "Relative gap that counts as optimal: 1e-4 unless given, 1e-8 for 0.")
    ] = None
    time_limit: Annotated[float | None, _main("S", "Stop after S seconds, for each k.")] = None
    node_limit: Annotated[int | None, _main("N", "Stop after N nodes, for each k.")] = None
    seed: Annotated[int | None, _main("N", "Seed of the incumbent search: 0 unless given.")] = None

    columns: Annotated[str | None, _data("A,B", "Coordinate columns, by name or number from 1.")] = None
    latlon: Annotated[
        str | None, _data("LAT,LON", "Columns of latitude and longitude in degrees, or one that holds both.")
    ] = None
    weight: Annotated[str | None, _data("COL", "Column of weights; `demand` in a VRPLIB file.")] = None
    id: Annotated[str | None, _data("COL", "Column that names the rows.")] = None
    must_link: Annotated[
        Path | None, _data("FILE", "Pairs that share a cluster: ids, or else row numbers from 1.")
    ] = None
    cannot_link: Annotated[Path | None, _data("FILE", "Pairs that do not share a cluster.")] = None
    initial: Annotated[
        Path | None,
        _data("LABELS", "A clustering to start from and to rate: one label a row, or labels.csv."),
    ] = None
    skip_missing: Annotated[
        bool, _data(None, "Leave out rows that lack a coordinate, a weight or a load.", "--skip-missing")
    ] = False
    totals: Annotated[
        Literal["skip", "keep"] | None, _data(None, "What to do with a row that adds up the others.")
    ] = None
    scale: Annotated[
        Literal["standard", "minmax"] | None,
        _data(None, "Put the columns on one scale: by mean and deviation, or from 0 to 1."),
    ] = None
    shapes: Annotated[
        Literal["centroids", "vertices"] | None, _data(None, "The points that stand for lines and polygons.")
    ] = None
    sheet: Annotated[
        str | None, _data("NAME", "Sheet of a workbook, layer of a map, or key of JSON rows.")
    ] = None
    header: Annotated[
        bool | None, _data(None, "Whether the first row names the columns.", "--header/--no-header")
    ] = None
    delimiter: Annotated[str | None, _data("CHAR", "Separator of cells: a character, `tab` or `space`.")] = (
        None
    )
    decimal: Annotated[str | None, _data("CHAR", "Decimal mark: a point or a comma.")] = None
    encoding: Annotated[str | None, _data("NAME", "Text encoding, such as cp1250.")] = None

    min_size: Annotated[str | None, _limits("N[,N...]", "Fewest rows in a cluster, or in each by label.")] = (
        None
    )
    max_size: Annotated[str | None, _limits("N[,N...]", "Most rows in a cluster, or in each by label.")] = (
        None
    )
    balanced: Annotated[bool, _limits(None, "Sizes that differ by at most one.", "--balanced")] = False
    sizes: Annotated[str | None, _limits("N,N,...", "The rows in each cluster, by label.")] = None
    min_load: Annotated[str | None, _limits("W[,W...]", "Least total load of a cluster, or of each.")] = None
    max_load: Annotated[str | None, _limits("W[,W...]", "Greatest total load of a cluster, or of each.")] = (
        None
    )
    load_column: Annotated[
        str | None,
        _limits("COL", "Column of loads, which pull no centre: the weights unless given.", "--load"),
    ] = None

    fixed: Annotated[
        Path | None, _outlets("FILE", "Centres that do not move, read like the data. k counts them too.")
    ] = None
    outliers: Annotated[str | None, _outlets("N|P%", "So many rows may stay out, at no cost.")] = None
    outlier_distance: Annotated[
        float | None, _outlets("R", "A row may stay out at its weight times R²; in km with --latlon.")
    ] = None

    json: Annotated[bool, _output(None, "Print the result as one JSON object.", "--json")] = False
    output: Annotated[
        Path | None,
        _output(
            "DIR",
            "Write result.json, table.csv, labels.csv, centers.csv and certificate.zip.",
            "-o",
            "--output",
        ),
    ] = None
    certificate: Annotated[Path | None, _output("PATH", "Write the proof, for `mssc verify`.")] = None
    plot: Annotated[Path | None, _output("FILE", "Draw the result as .png or .svg.")] = None
    checkpoint: Annotated[Path | None, _output("DIR", "Save the search here, and resume from it.")] = None
    quiet: Annotated[bool, _output(None, "Show no progress.", "-q", "--quiet")] = False

    backend: Annotated[
        Literal["auto", "local", "ray"] | None, _run(None, "auto starts in this process, and moves to Ray.")
    ] = None
    workers: Annotated[int | None, _run("N", "Ray actors that solve nodes.")] = None
    threads: Annotated[int | None, _run("N", "Threads for each node.")] = None
    address: Annotated[str | None, _run("ADDRESS", "A running Ray cluster to use.")] = None
    dashboard: Annotated[bool | None, _run(None, "Start Ray's dashboard.", "--dashboard")] = None

    preset: Annotated[
        Literal["fast", "paper"] | None, _expert(None, "fast, unless you want the published algorithm.")
    ] = None
    heuristic: Annotated[Literal["population", "multistart"] | None, _expert(None, "Incumbent search.")] = (
        None
    )
    ascent: Annotated[bool | None, _expert(None, "Warm start by dual ascent.", "--ascent/--no-ascent")] = None
    aggregation: Annotated[
        Literal["k", "n/4", "n/2", "n"] | None, _expert(None, "Rows of the first master.")
    ] = None
    dual_box: Annotated[
        Literal["centred", "estimated"] | None, _expert(None, "How the duals are stabilised.")
    ] = None
    disaggregation: Annotated[
        Literal["anchored", "average", "sparse", "complementary"] | None,
        _expert(None, "How a group's dual is shared among its points."),
    ] = None
    partition_update: Annotated[
        Literal["min-inc", "min-rc"] | None, _expert(None, "Which column refines the partition.")
    ] = None
    columns_per_iteration: Annotated[int | None, _expert("N", "Compatible columns added at a time.")] = None
    pricing: Annotated[
        Literal["auto", "boxes", "discs", "points", "cylinders", "semidefinite"] | None,
        _expert(None, "Exact pricing method."),
    ] = None
    branching: Annotated[Literal["auto", "ryan-foster"] | None, _expert(None, "Branching rule.")] = None

    def load(self, keep_table: bool = True) -> "tuple[Dataset, Request]":
        """Read the files and check the options, or raise `InputError`. `keep_table` is for table.csv."""
        from mssc_dist.export.results import FILES
        from mssc_dist.io.labels import read_labels
        from mssc_dist.io.reader import reread
        from mssc_dist.jobs.request import Request
        from mssc_dist.settings import Settings, with_options

        k = _clusters(self.k)
        chosen = {name: value for name in Settings.model_fields if (value := getattr(self, name)) is not None}
        try:
            settings = with_options(None, chosen)
        except InputError as error:
            flagged = re.sub(r"^(\w+) = ", lambda found: f"--{found[1].replace('_', '-')} ", str(error))
            raise InputError(flagged) from None
        reading, rules = split_statement(vars(self))
        files = (self.file, self.must_link, self.cannot_link, self.fixed)
        inputs = [Path(path) for path in files if path is not None]
        table = self.output and self.output / FILES["table"]
        is_input = table is not None and os.path.realpath(table) in map(os.path.realpath, inputs)
        dataset = rules.over(reread(self.file, reading, keep_table=keep_table and not is_input))
        if is_input:
            dataset = replace(
                dataset, notices=(*dataset.notices, f"{table} is an input, so it is not written")
            )
        initial = None if self.initial is None else read_labels(self.initial, dataset)
        request = Request(k, settings, initial, self.output, self.certificate, self.checkpoint, self.plot)
        request.check(dataset, inputs)
        return dataset, request


@dataclass(frozen=True)
class Rules:
    """What the options state beside the points. `limits` and `outliers` hold keywords of `solve`."""

    must_link: Path | None
    cannot_link: Path | None
    fixed: Path | None
    limits: dict[str, Any]
    outliers: dict[str, Any]

    def over(self, dataset: "Dataset") -> "Dataset":
        from mssc_dist.io.links import with_links
        from mssc_dist.io.reader import with_fixed

        dataset = replace(dataset, limits=self.limits, outlets=self.outliers)
        dataset = with_links(dataset, self.must_link, self.cannot_link, dataset.reading.get("encoding"))
        return with_fixed(dataset, self.fixed)


def split_statement(typed: dict[str, Any]) -> tuple[dict[str, Any], Rules]:
    """Of the fields of `SolveOptions` that were typed, how to read the file, and the rest of the problem."""
    from mssc_dist.io.reader import read_dataset
    from mssc_dist.model.stated_limits import KEYWORDS

    _, *keywords = inspect.signature(read_dataset).parameters
    typed = typed | {"load": typed.get("load_column")}
    reading = {name: typed[name] for name in keywords if typed.get(name) is not None}
    must_link, cannot_link, fixed = (
        reading.pop(name, None) for name in ("must_link", "cannot_link", "fixed")
    )
    limits = _limit_keywords({name: typed.get(name) for name in KEYWORDS})
    outliers = _outlier_keywords(typed.get("outliers"), typed.get("outlier_distance"))
    return reading, Rules(must_link, cannot_link, fixed, limits, outliers)


def _outlier_keywords(count: str | None, distance: float | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    if count is not None:
        if not re.fullmatch(r"\s*([0-9]{1,18}|([0-9]+\.?[0-9]*|\.[0-9]+)\s*%)\s*", count):
            raise InputError(
                f"--outliers must be a number of rows or a share, such as 5 or 1%; got {count!r:.60}"
            )
        given["outliers"] = count.strip() if "%" in count else int(count)
    if distance is not None and not distance >= 0:
        raise InputError(f"--outlier-distance must be at least 0, got {distance:g}")
    if distance == math.inf:
        # JSON cannot hold it, and it says that no further row stays out.
        return {"outliers": 0} | given
    return given if distance is None else given | {"outlier_distance": distance}


def _limit_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags for limits that were given, as keywords of `solve`."""
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    for name in ("min_size", "max_size", "min_load", "max_load"):
        if name in given and (limit := _limit(name, str(given.pop(name)))) is not None:
            given[name] = limit
    if (sizes := given.get("sizes")) is not None:
        if not re.fullmatch(r"\s*[0-9]{1,18}\s*(,\s*[0-9]{1,18}\s*)*", sizes):
            raise InputError(
                f"--sizes must be whole numbers with commas, such as 50,30,20, got {sizes!r:.60}"
            )
        given["sizes"] = [int(size) for size in sizes.split(",")]
    return given


def _limit(name: str, text: str) -> Any:
    """One number for all clusters, or a list by label. A maximum of `inf` is None, which JSON can hold."""
    flag, cells = "--" + name.replace("_", "-"), [cell.strip() for cell in text.split(",")]
    if any(re.match("0[0-9]", cell) for cell in cells[1:]):
        raise InputError(f"commas in {flag} set clusters apart, not thousands; got {text!r:.60}")
    kind = int if name.endswith("size") else float
    try:
        values = [
            None if name.startswith("max") and float(cell) == math.inf else kind(cell) for cell in cells
        ]
    except ValueError:
        what = "a whole number" if kind is int else "a number"
        raise InputError(
            f"{flag} must be {what}, or one for each cluster, such as 400,400,250; got {text!r:.60}"
        ) from None
    return values if len(values) > 1 else values[0]


def _clusters(text: str) -> int | range:
    found = re.fullmatch(r"\s*([-+]?[0-9]{1,18})(?:\s*\.\.\s*([0-9]{1,18}))?\s*", text)
    if not found:
        raise InputError(f"-k must be a whole number or a range such as 2..20, got {text!r}")
    first = int(found[1])
    if first < 1:
        raise InputError(f"-k must be at least 1, got {first}")
    if found[2] is None:
        return first
    if int(found[2]) < first:
        raise InputError(f"-k {text} is an empty range: put the smaller number first")
    return range(first, int(found[2]) + 1)


def takes_solve_options(
    *, without: tuple[str, ...] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Spread a command's first parameter, a `SolveOptions`, into the parameters that typer reads.

    Options named in `without` are left out, and so are those that the command declares again itself.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        _, *own = inspect.signature(command).parameters.values()
        left_out = {*without, *(parameter.name for parameter in own)}
        shared = [p for p in inspect.signature(SolveOptions).parameters.values() if p.name not in left_out]

        @functools.wraps(command)
        def spread(**values: Any) -> None:
            command(SolveOptions(**{p.name: values.pop(p.name) for p in shared}), **values)

        parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*shared, *own)]
        vars(spread)["__signature__"] = inspect.Signature(parameters)
        spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return spread

    return decorate
