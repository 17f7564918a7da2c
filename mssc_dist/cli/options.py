"""The options of a solve, declared once for every command that starts one."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mssc_dist.cli.values import clusters, limit_keywords, outlier_keywords
from mssc_dist.errors import InputError

if TYPE_CHECKING:
    from mssc_dist.dataset import Dataset
    from mssc_dist.jobs.request import Request
    from mssc_dist.settings import Settings


def _panel(title: str | None) -> Callable[..., Any]:
    def option(metavar: str | None, help: str, *names: str) -> Any:
        return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=title, show_default=False)

    return option


_main, _data, _output = _panel(None), _panel("Data"), _panel("Output")
_limits, _outlets = _panel("Limits on clusters"), _panel("Fixed centres and outliers")
_run, _expert = _panel("Where it runs"), _panel("Method (for experts; each overrides the preset)")

# `mssc jobs result` takes these too.
Exports = Annotated[
    list[Path] | None,
    _output("FILE", "Write your table with the clusters: .csv, .xlsx, .parquet, .geojson or .gpkg."),
]
Report = Annotated[
    Path | None, _output("FILE", "Write one .html page about the result, which works offline.")
]


@dataclass(frozen=True)
class SolveOptions:
    """What the user typed. None leaves the choice to `Settings`, whose fields have the same names."""

    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE...",
            show_default=False,
            help="CSV, text, Excel, .npy, Parquet, ARFF, JSON, TSPLIB, or a map: GeoJSON, shapefile, "
            "GeoPackage, KML, GPX; - for stdin.",
        ),
    ] = None
    k: Annotated[
        str | None,
        _main(
            "K", "Number of clusters, a range such as 2..20, or a list such as 10,25,50.", "-k", "--clusters"
        ),
    ] = None
    cases: Annotated[
        Path | None, _main("TABLE", "A batch: a table with the columns file and k, and any of these options.")
    ] = None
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
        list[Path] | None, _data("FILE", "Pairs that share a cluster: ids, or else row numbers from 1.")
    ] = None
    cannot_link: Annotated[list[Path] | None, _data("FILE", "Pairs that do not share a cluster.")] = None
    initial: Annotated[
        Path | None,
        _data("LABELS", "A clustering to start from and to rate: a column, or a file with a label a row."),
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
    capacity: Annotated[
        str | None, _outlets("COL", "Column of the fixed centres' file with the most load of each.")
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
            "Write result.json, certificate.zip, and tables of the rows and the clusters.",
            "-o",
            "--output",
        ),
    ] = None
    certificate: Annotated[Path | None, _output("PATH", "Write the proof, for `mssc verify`.")] = None
    plot: Annotated[Path | None, _output("FILE", "Draw the result as .png or .svg.")] = None
    export: Exports = None
    report: Report = None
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
        Literal["auto", "boxes", "corners", "discs", "points", "cylinders", "semidefinite"] | None,
        _expert(None, "Exact pricing method."),
    ] = None
    branching: Annotated[Literal["auto", "ryan-foster"] | None, _expert(None, "Branching rule.")] = None

    def is_batch(self) -> bool:
        if self.cases and self.files:
            raise InputError("give files or --cases, not both")
        if not (self.cases or self.files):
            raise InputError("Missing argument 'FILE'.")
        return bool(self.cases) or isinstance(clusters(self.k), tuple) or len(self.files or ()) > 1

    @property
    def inputs(self) -> list[Path]:
        links = (*(self.must_link or ()), *(self.cannot_link or ()))
        return [*map(Path, self.files or ()), *links, *filter(None, [self.fixed])]

    def settings(self) -> "Settings":
        from mssc_dist.settings import Settings

        return flagged({name: getattr(self, name) for name in Settings.model_fields})

    def request(self, k: int | range) -> "Request":
        from mssc_dist.export.files import check_destination, destinations
        from mssc_dist.jobs.request import Request

        # Only the output folder may replace the labels that a solve starts from.
        written = [one for export in self.export or () for one in destinations(export)]
        for path in filter(None, [self.report, *written]):
            check_destination(path, "the result", [*self.inputs, *filter(None, [self.initial])])
        files = self.output, self.certificate, self.checkpoint, self.plot
        return Request(k, self.settings(), None, *files, tuple(self.export or ()), self.report)

    def dataset(self, *, keep_table: bool = False) -> "Dataset":
        """Of its one file. The file's own table is kept if an output needs it, or with `keep_table`."""
        from mssc_dist.io.labels import column_labels, read_labels
        from mssc_dist.io.reader import reread

        (file,), (reading, rules) = self.files or [], split_statement(vars(self))
        # Outliers are named from the table.
        keep_table = keep_table or bool(self.output or self.export or self.report or rules.outliers)
        is_column = self.initial and str(self.initial) != "-" and not os.path.lexists(self.initial)
        if is_column:
            reading["labels"] = str(self.initial)
        dataset = rules.over(reread(file, reading, keep_table=keep_table))
        initial = (
            read_labels(self.initial, dataset) if self.initial and not is_column else column_labels(dataset)
        )
        return replace(dataset, initial=initial)

    def load(self, *, keep_table: bool = False) -> "tuple[Dataset, Request]":
        """Read the files and check the options of what is no batch, or raise `InputError`."""
        k = clusters(self.k)
        assert not isinstance(k, tuple)
        request, dataset = self.request(k), self.dataset(keep_table=keep_table)
        request = replace(request, initial=dataset.initial).sparing(self.inputs)
        request.check(dataset, self.inputs)
        return dataset, request


def flagged(typed: dict[str, Any]) -> "Settings":
    """The settings that were typed. An error names the flag."""
    from mssc_dist.settings import with_options

    try:
        return with_options(None, {name: value for name, value in typed.items() if value is not None})
    except InputError as error:
        raise InputError(
            re.sub(r"^(\w+) = ", lambda found: f"--{found[1].replace('_', '-')} ", str(error))
        ) from None


@dataclass(frozen=True)
class Rules:
    """What the options state beside the points. `limits` and `outliers` hold keywords of `solve`."""

    must_link: list[Path] | None
    cannot_link: list[Path] | None
    fixed: Path | None
    capacity: str | None
    limits: dict[str, Any]
    outliers: dict[str, Any]
    notices: tuple[str, ...] = ()

    def over(self, dataset: "Dataset") -> "Dataset":
        from mssc_dist.io.links import with_links
        from mssc_dist.io.reader import with_fixed

        dataset = replace(
            dataset, limits=self.limits, outlets=self.outliers, notices=dataset.notices + self.notices
        )
        dataset = with_links(dataset, self.must_link, self.cannot_link, dataset.reading.get("encoding"))
        return with_fixed(dataset, self.fixed, self.capacity)


def split_statement(typed: dict[str, Any]) -> tuple[dict[str, Any], Rules]:
    """Of the fields of `SolveOptions` that were typed, how to read the file, and the rest of the problem."""
    from mssc_dist.io.reader import read_dataset
    from mssc_dist.model.stated_limits import KEYWORDS

    _, *keywords = inspect.signature(read_dataset).parameters
    typed = typed | {"load": typed.get("load_column")}
    reading = {name: typed[name] for name in keywords if typed.get(name) is not None}
    tables = {
        name: reading.pop(name, None) or None for name in ("must_link", "cannot_link", "fixed", "capacity")
    }
    k, notices = str(typed.get("k")).strip(), list[str]()
    limits = limit_keywords(
        {name: typed.get(name) for name in KEYWORDS}, int(k) if k.isdecimal() else None, notices
    )
    outliers = outlier_keywords(typed.get("outliers"), typed.get("outlier_distance"))
    return reading, Rules(**tables, limits=limits, outliers=outliers, notices=tuple(notices))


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
