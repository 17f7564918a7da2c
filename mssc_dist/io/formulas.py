"""Keeps the user's text from running as a formula when a spreadsheet opens our tables."""

import re

from mssc_dist.io.numbers import is_number

# An apostrophe is escaped too, so that removing one always gives the original.
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r']")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would run it."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell


def as_cell(cell: str) -> str:
    """As `as_text`, for a column that may hold numbers: those stay numbers, however they are spelled."""
    return cell if not _FORMULA.match(cell) or (is_number(cell) and cell[0] in "+-") else as_text(cell)
