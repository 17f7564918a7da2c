"""Weka's ARFF files, dense or sparse. The numeric attributes are the columns of numbers."""

import re
from collections.abc import Iterator
from itertools import islice

from mssc_dist.io.delimited import Row, lines_of
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_lines, check_shape, gather
from mssc_dist.model.problem import MAX_DIMENSION

SIGN = re.compile(r"^[ \t]*@(relation\b|attribute\s)", re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(r"^[ \t]*@data[ \t]*(%.*)?$", re.IGNORECASE | re.MULTILINE)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[,{{}}]|[^\s,{{}}%]+")
_SPECIAL = re.compile(r"""[\s'"%{]""")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}

_Attribute = tuple[str, str | None]  # its name, and what a sparse row means by omitting it: None for a number


def read_arff(source: Source, text: str) -> Table:
    if not (data := _DATA.search(text)):
        raise source.error("it is an ARFF file without a @data line")
    attributes = list(islice(_attributes(source, text[: data.start()]), 2 * MAX_DIMENSION))
    if not attributes:
        raise source.error("it is an ARFF file without an @attribute line")
    check_shape(source, 1, len(attributes))
    check_lines(source, text, len(attributes), (data.end(), len(text)))
    lines = enumerate(lines_of(source, text, data.end()), text.count("\n", 0, data.end()) + 1)
    columns, places = gather(source, _rows(source, lines, attributes), len(attributes))
    if not len(places):
        raise source.error("it has no rows after @data")
    numeric = [j for j, (_, omitted) in enumerate(attributes) if omitted is None]
    return Table(source, [name for name, _ in attributes], columns, places, declared=numeric)


def _attributes(source: Source, header: str) -> Iterator[_Attribute]:
    for line, text in enumerate(map(str.strip, header.split("\n")), 1):
        if not text.lower().startswith("@attribute"):
            continue
        if not (found := _ATTRIBUTE.fullmatch(text)):
            raise source.error(f"an @attribute needs a name and a type, got {excerpt(text)}", line)
        name, kind = _unquoted(found[1]), found[2]
        if re.match(r"(numeric|real|integer)\b", kind, re.IGNORECASE):
            yield name, None
        elif kind.startswith("{"):
            yield name, _unquoted([*_TOKEN.findall(kind), ""][1])
        elif re.match(r"(string|date)\b", kind, re.IGNORECASE):
            yield name, ""
        else:
            raise source.error(f"the ARFF type {excerpt(kind)} is not read", line)


def _rows(source: Source, lines: Iterator[tuple[int, str]], attributes: list[_Attribute]) -> Iterator[Row]:
    for line, text in lines:
        text = text.strip()
        if not text or text[0] == "%":
            continue
        if not _SPECIAL.search(text):
            cells = text.split(",")
        elif "{" in (tokens := [token for token in _TOKEN.findall(text) if token[0] != "%"])[1:]:
            raise source.error("a row's weight in braces is not read; make it an attribute", line)
        elif tokens[0] == "{":
            cells = _sparse(source, line, tokens, attributes)
        else:
            cells = _dense(tokens)
        if len(cells) == len(attributes) + 1 and not cells[-1]:
            cells.pop()
        if len(cells) != len(attributes):
            cause = f"{len(cells)} value(s) for {len(attributes)} attributes"
            raise source.error(f"{cause}: {excerpt(text)}", line)
        yield line, cells


def _dense(tokens: list[str]) -> list[str]:
    """Commas or spaces set values apart, and two commas enclose an empty one."""
    pairs = zip([",", *tokens], tokens, strict=False)
    return ["" if token == "," else _unquoted(token) for last, token in pairs if token != "," or last == ","]


def _sparse(source: Source, line: int, tokens: list[str], attributes: list[_Attribute]) -> list[str]:
    cells = ["0" if omitted is None else omitted for _, omitted in attributes]
    given = [token for token in tokens[1:-1] if token != ","]
    known = all(re.fullmatch("[0-9]{1,9}", index) and int(index) < len(cells) for index in given[::2])
    if tokens[-1] != "}" or len(given) % 2 or not known:
        raise source.error(f"a sparse row needs pairs of an index below {len(cells)} and a value", line)
    for index, value in zip(given[::2], given[1::2], strict=True):
        cells[int(index)] = _unquoted(value)
    return cells


def _unquoted(token: str) -> str:
    if not re.fullmatch(_QUOTED, token):
        return token
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), token[1:-1])
