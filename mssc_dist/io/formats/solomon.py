"""Solomon's and Homberger's vehicle routing files."""

import re

from mssc_dist.io.formats.tsplib import Section, read_section
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table

TITLES = re.compile(r"(?im)^[^\S\n]*CUST\.?\s+NO\.?\s+XCOORD\.?\s+YCOORD\b.*DEMAND\s+READY.*SERVICE.*")

_NAMES = ("id", "x", "y", "demand", "ready time", "due date", "service time")


def read_solomon(source: Source, text: str) -> Table:
    text = "\n" + text
    customers = Section("the Solomon file's table", next(TITLES.finditer(text)).end(), len(text))
    source.note("read as a Solomon file, with the depot as a point; its demands are the column 'demand'")
    return Table(source, [*_NAMES], *read_section(source, text, customers, (7,)), coordinates=[1, 2], id=0)
