"""The columns that an option names, and the option that would name some columns."""

import operator
import re
import shlex
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.io import names
from mssc_dist.io.table import Table

Column = str | int  # a name, or a number from 1

_MOST_SPELLED = 8


def find_column(table: Table, wanted: Column, absent: str = "no column") -> int:
    """An exact name comes first, then one in another letter case, then a number."""
    named, numbered = _named(table, wanted), _numbered(table, wanted)
    if len(named) > 1:
        places, name = " and ".join(str(j + 1) for j in named), str(wanted).strip()
        raise table.source.error(f"columns {places} are all called {name!r}; give a number instead")
    if named and numbered not in (None, named[0]):
        table.source.note(f"{wanted} is the column of that name; @{wanted} would be column number {wanted}")
    if named:
        return named[0]
    if numbered is not None:
        return numbered
    choices = f"it has no header, so give a number from 1 to {len(table.columns)}"
    if table.names:
        choices = f"the columns are {table.listing(range(len(table.columns)))}, or their numbers from 1"
    raise table.source.error(f"{absent} {wanted.strip() if isinstance(wanted, str) else wanted!r}; {choices}")


def find_id(table: Table, wanted: Column) -> int:
    """As `find_column`, but 1 is a first column without a name even if another is called 1."""
    return 0 if wanted == "1" and not table.name(0) else find_column(table, wanted)


def find_columns(table: Table, wanted: Sequence[Column]) -> list[int]:
    wanted = [one for entry in wanted for one in _expanded(table, entry)]
    numbers = [_numbered(table, one) for one in wanted]
    # Under a header such as 0,1,2, a list is all names or all numbers.
    if None not in numbers and not all(_named(table, one) for one in wanted):
        found = [j for j in numbers if j is not None]
    else:
        found = [find_column(table, one) for one in wanted]
    if not found:
        raise InputError("the list of columns is empty")
    if (commonest := Counter(found).most_common(1)[0])[1] > 1:
        raise table.source.error(f"column {table.title(commonest[0])} is given twice")
    return found


def _named(table: Table, wanted: Column) -> list[int]:
    if not (isinstance(wanted, str) and table.names and (wanted := wanted.strip())):
        return []
    exact = [j for j, name in enumerate(table.names) if name == wanted]
    return exact or [j for j, name in enumerate(table.names) if names.folded(name) == names.folded(wanted)]


def _numbered(table: Table, wanted: Column) -> int | None:
    digits = str(wanted).strip().removeprefix("@")
    known = digits.isdecimal() and len(digits) < 10 and 1 <= int(digits) <= len(table.columns)
    return int(digits) - 1 if known else None


def _expanded(table: Table, wanted: Column) -> Sequence[Column]:
    for name, columns in table.vectors.items():
        if names.folded(name) == names.folded(str(wanted)):
            return [j + 1 for j in columns]
    found = re.fullmatch(r"\s*([0-9]{1,5})\.\.([0-9]{1,5})\s*", str(wanted))
    if found and int(found[1]) <= int(found[2]) and not _named(table, wanted):
        return range(int(found[1]), int(found[2]) + 1)
    return [wanted]


def as_column(wanted: object, option: str) -> Column:
    """`wanted` as JSON data, or an error."""
    if isinstance(wanted, str):
        return wanted
    if isinstance(wanted, int | np.integer) and not isinstance(wanted, bool):
        return operator.index(wanted)
    raise InputError(f"{option} takes column names or numbers from 1, got {wanted!r}")


def option(table: Table, flag: str, columns: Sequence[int]) -> str:
    """What to type in a shell to give just these columns to `flag`."""
    if len(columns) <= _MOST_SPELLED:
        return f"{flag} {shlex.quote(','.join(_spelled(table, j) for j in columns))}"
    runs = np.split(np.array(columns) + 1, np.flatnonzero(np.diff(columns) != 1) + 1)
    return f"{flag} " + ",".join(f"{run[0]}..{run[-1]}" for run in runs)


def _spelled(table: Table, column: int) -> str:
    name, number = table.name(column), str(column + 1)
    if re.fullmatch(r"[^\W\d][\w.]{0,39}", name) and _named(table, name) == [column]:
        return name
    return f"@{number}" if _named(table, number) else number
