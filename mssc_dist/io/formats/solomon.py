"""Solomon's and Homberger's vehicle routing files."""

import re
from collections.abc import Iterator

from mssc_dist.io.delimited import Row, check_length, lines_of
from mssc_dist.io.source import Source, excerpt
from mssc_dist.io.table import Table, check_lines, gather

_TITLES = re.compile(
    r"^[^\S\n]*CUST\.?[^\S\n]+NO\.?[^\S\n]+XCOORD\.?[^\S\n]+YCOORD\b.*", re.IGNORECASE | re.MULTILINE
)
_NAMES = ["id", "x", "y", "demand", "ready time", "due date", "service time"]


def is_solomon(text: str) -> bool:
    found = _TITLES.search(text[:4096])
    return bool(found and re.search(r"DEMAND\s+READY.*SERVICE", found[0], re.IGNORECASE))


def read_solomon(source: Source, text: str) -> Table:
    check_length(source, text.count("\n"))
    start = next(_TITLES.finditer(text)).end()
    check_lines(source, text, len(_NAMES), (start, len(text)))

    def rows() -> Iterator[Row]:
        lines = map(str.split, lines_of(source, text, start))
        for line, cells in enumerate(lines, text.count("\n", 0, start) + 1):
            if len(cells) == len(_NAMES):
                yield line, cells
            elif cells:
                cause = f"a customer of a Solomon file needs {len(_NAMES)} values"
                raise source.error(f"{cause}, got {excerpt(' '.join(cells))}", line)

    columns, lines = gather(source, rows(), len(_NAMES))
    if not len(lines):
        raise source.error("it is a Solomon file without customers")
    source.note("read as a Solomon file, with the depot as a point; its demands are the column 'demand'")
    return Table(source, list(_NAMES), columns, lines, coordinates=[1, 2], id=0)
