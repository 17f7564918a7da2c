"""Any supported file as a `Dataset`. The format is told from the content, never from the name."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.io.delimited import Delimited
from mssc_dist.io.fixed import with_centres
from mssc_dist.io.formats import archives, arff, foreign, frames, json_rows, solomon, tsplib, workbook
from mssc_dist.io.formats.maps import geopackage, gpx, kml, markup, shapefile
from mssc_dist.io.keys import typed_reader
from mssc_dist.io.layout import read_table
from mssc_dist.io.links import with_links
from mssc_dist.io.names import folded
from mssc_dist.io.places.shapes import WAYS
from mssc_dist.io.points import to_dataset
from mssc_dist.io.scales import SCALES
from mssc_dist.io.selection import Column, as_column
from mssc_dist.io.source import Origin, Source, decode
from mssc_dist.io.source import load as load_source
from mssc_dist.io.table import Table
from mssc_dist.io.totals import CHOICES
from mssc_dist.support.arrays import Floats

_LISTS = ("columns", "latlon")
_COLUMNS = ("weight", "load", "id", "labels")
_PLAIN = {"sheet": str, "header": bool, "delimiter": str, "decimal": str, "encoding": str}
_PLAIN |= {"skip_missing": bool, "shapes": str, "totals": str, "scale": str}
_WORDS = {"shapes": WAYS, "totals": CHOICES, "scale": SCALES}
_OF_ROWS = ("skip_missing", "totals", "shapes")
_OF_SPELLING = ("sheet", "header", "delimiter", "decimal", "encoding")
# Whether an earlier release needs `Source.earlier`, and which options give its reading.
_RELEASES: tuple[tuple[bool, dict[str, str]], ...] = ((False, {"totals": "keep"}), (True, {}))


def read(path: Origin, **options: Any) -> Floats:
    """The points (n, d) of a file. It takes the options of `read_dataset`, whose notices become warnings."""
    for name in ("weight", "load", "must_link", "cannot_link", "fixed", "capacity", "labels"):
        if options.get(name) is not None:
            raise InputError(f"read returns only points; use read_dataset for {name}")
    dataset = read_dataset(path, **options)
    for notice in dataset.notices:
        warnings.warn(notice, stacklevel=2)
    return dataset.points


def read_dataset(
    path: Origin,
    *,
    columns: str | Sequence[Column] | None = None,
    latlon: str | Sequence[Column] | None = None,
    weight: Column | None = None,
    load: Column | None = None,
    id: Column | None = None,
    labels: Column | None = None,
    must_link: Origin = None,
    cannot_link: Origin = None,
    fixed: Origin = None,
    capacity: Column | None = None,
    skip_missing: bool = False,
    totals: Literal["skip", "keep"] | None = None,
    scale: Literal["standard", "minmax"] | None = None,
    shapes: Literal["centroids", "vertices"] | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Read a table, a workbook, an array, a map, a TSPLIB file or a data frame; `-` is standard input.

    Columns go by name, or by number from 1. `latlon` is two columns of degrees, or one of geometries, which
    become Earth-centred kilometres. `load` is the column that limits on load add up, and `labels` one with a
    clustering to start from. `must_link` and `cannot_link` are files of pairs, one or a list: ids, or else
    row numbers from 1. `fixed` is a file or a frame of centres that do not move, and `capacity` its column of
    greatest loads. `skip_missing` leaves out rows that lack a coordinate, a weight or a load. `totals` says
    what to do with a row that adds up the others. `scale` puts the columns on one scale. `shapes` says which
    points stand for lines and polygons. The other options override what is detected. An ambiguous or bad file
    raises `InputError`.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    source = load_source(path)
    options = {name: given[name] for name in given if name in (*_LISTS, *_COLUMNS, *_PLAIN)}
    if source.frame is not None:
        options |= frames.by_label(source.frame, {name: options.get(name) for name in (*_LISTS, *_COLUMNS)})
    # Only a column that is no coordinate needs its spelling kept, which is slower.
    dataset = _dataset(source, _checked(options), True, as_text=bool(options.keys() & {*_LISTS, "labels"}))
    return with_fixed(with_links(dataset, must_link, cannot_link, encoding), fixed, capacity)


def with_fixed(dataset: Dataset, path: Origin, capacity: Column | None = None) -> Dataset:
    """`dataset` with the fixed centres in a file or a frame, which is read as its own was.

    It may be of another kind, so if it cannot be read with the options for the data's spelling, it is
    without.
    """
    if path is None:
        if capacity is not None:
            raise InputError("--capacity names a column of the fixed centres, so it needs --fixed")
        return dataset
    source, errors = load_source(path, "the frame of fixed centres"), []
    rows = {name: value for name, value in dataset.reading.items() if name in _OF_ROWS}
    spelling = {name: value for name, value in dataset.reading.items() if name in _OF_SPELLING}
    for options in (spelling, {name: spelling[name] for name in spelling.keys() - {"sheet"}}, {}):
        try:
            with np.errstate(all="ignore"):
                table = _parse(replace(source, notices=[]), options, True)
                return with_centres(dataset, table, rows | options, capacity)
        except InputError as error:
            errors.append(error)
    raise errors[1]


def reread(
    path: Origin,
    reading: dict[str, Any],
    *,
    keep_table: bool = False,
    expected: Callable[[Dataset], bool] | None = None,
) -> Dataset:
    """Read as a `Dataset.reading` says. It may come from anyone, so it can name no other file.

    `keep_table` also keeps every cell as it is spelled, which is slower, for table.csv. If the points are not
    the `expected` ones, but those that an earlier release read are, then those come back, with a notice.
    """
    reading, source = _checked(reading), load_source(path)
    if expected is None:
        return _dataset(source, reading, keep_table)
    readings = [(replace(source, notices=[], earlier=earlier), more) for earlier, more in _RELEASES]
    today: Dataset | InputError
    try:
        if expected(today := _dataset(source, reading, keep_table)):
            return today
    except InputError as error:
        today = error
    cause = str(today) if isinstance(today, InputError) else "it gives other points"
    for earlier, more in readings:
        earlier.note(f"read as an earlier release did, which this one holds to be wrong ({cause})")
        with suppress(InputError):
            if expected(dataset := _dataset(earlier, more | reading, keep_table)):
                return replace(dataset, reading=reading)
    if isinstance(today, InputError):
        raise today
    return today


def _dataset(source: Source, reading: dict[str, Any], keep_table: bool, as_text: bool = True) -> Dataset:
    with np.errstate(all="ignore"):  # a value that overflows is refused by its row and column
        dataset = to_dataset(_parse(source, reading, keep_table and as_text), reading, keep_table)
    return replace(dataset, notices=tuple(dict.fromkeys(source.notices)))


def _checked(reading: dict[str, Any]) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for name, value in reading.items():
        if name in _LISTS and isinstance(value, list | tuple | range | np.ndarray):
            checked[name] = [as_column(one, name) for one in value]
        elif name in _LISTS and isinstance(value, str):
            checked[name] = value.split(",")
        elif name in _COLUMNS:
            checked[name] = as_column(value, name)
        elif name in _PLAIN and isinstance(value, _PLAIN[name]):
            checked[name] = value
        else:
            raise InputError(f"a file cannot be read with {name} = {value!r}")
    if "columns" in checked and "latlon" in checked:
        raise InputError("give --columns or --latlon, not both")
    if checked.get("decimal", ".") not in (".", ","):
        raise InputError(f"--decimal must be a point or a comma, got {checked['decimal']!r}")
    for name, words in _WORDS.items():
        if checked.get(name, words[0]) not in words:
            raise InputError(f"--{name} must be {' or '.join(words)}, got {checked[name]!r}")
    return {name: value for name, value in checked.items() if name != "skip_missing" or value}


def _parse(source: Source, reading: dict[str, Any], as_text: bool) -> Table:
    sheet, encoding = reading.get("sheet"), reading.get("encoding")
    if source.data.startswith(archives.MAGIC):
        endings = {name[-4:].lower() for name in archives.members(source)}
        if endings & {".shp", ".kml"}:
            read_zipped = shapefile.read_zipped if ".shp" in endings else kml.read_kmz
            return read_zipped(source, archives.members(source), sheet, encoding)
    if source.data.startswith(workbook.MAGIC):
        return read_table(source, workbook.sheet_rows(source, sheet), reading.get("header"))
    if geopackage.MAGIC.match(source.data):
        return geopackage.read_geopackage(source, sheet)
    if shapefile.MAGIC.match(source.data):
        return shapefile.read_shapefile(_whole(source, sheet), encoding)
    if read_typed := typed_reader(source):
        return read_typed(_whole(source, sheet))
    foreign.refuse(source, source.data)
    text = decode(source, encoding)
    source.data = b""
    if json_rows.START.match(text):
        return json_rows.read_json(source, text, sheet)
    if markup.starts_as(text, "kml"):
        return kml.read_kml(source, text, sheet)
    return _parse_rows(_whole(source, sheet), text, reading, as_text)


def _whole(source: Source, sheet: str | None) -> Source:
    if sheet is not None:
        raise source.error("it is not a workbook, so it has no sheets")
    return source


def _parse_rows(source: Source, text: str, reading: dict[str, Any], as_text: bool) -> Table:
    if markup.starts_as(text, "gpx"):
        return gpx.read_gpx(source, text)
    foreign.refuse(source, text)
    if arff.SIGN.search(text[: 2**18]):
        return arff.read_arff(source, text)
    if solomon.TITLES.search(text[:4096]):
        return solomon.read_solomon(source, text)
    if tsplib.SIGNS.search(text[: 2**16]):
        wanted = [reading.get("weight"), reading.get("load"), *reading.get("columns", ())]
        return tsplib.read_tsplib(source, text, demands="demand" in map(folded, map(str, wanted)))
    delimiter, decimal = reading.get("delimiter"), reading.get("decimal")
    if delimiter is None and reading.get("latlon") == [text[:200].partition("\n")[0].strip()]:
        delimiter = "\t"  # the only column, whose commas part its pairs
    content = Delimited(source, text, delimiter, decimal_comma=decimal == ",")
    as_text = as_text or "id" in reading or decimal == "," or content.delimiter == ";"
    return read_table(source, content, reading.get("header"), as_text)
