"""Keeps the user's text from running as a formula when a spreadsheet opens our tables."""

import re

# An apostrophe is escaped too, so that removing one always gives the original.
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r']")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would run it."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell
