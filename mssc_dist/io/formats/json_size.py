"""Refuses JSON that is past a limit from its brackets and commas, ten times faster than it is parsed."""

import numpy as np

from mssc_dist.io import table
from mssc_dist.io.source import Source

_BLOCK = 2**22
_DEEPEST = 4
_OTHER = bytes(set(range(256)) - set(b'"[]{},'))


def check_size(source: Source, text: str) -> None:
    # Less than this is parsed in a second or two.
    if text.count(",") + text.count("\n") < table.MAX_POINTS:
        return
    # By depth: the commas in the container that is still open, and the most in any one.
    running, longest = np.zeros((2, _DEEPEST + 1), np.int64)
    level, quoted, start, values, commas = 0, 0, 0, 0, 0
    listed = text.lstrip()[:1] == "["
    while start < len(text):
        end = start + _BLOCK
        while text[end - 1 : end] == "\\":
            end += _BLOCK
        block = text[start:end].encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
        marks, start = np.frombuffer(block.translate(None, _OTHER), np.uint8), end
        quotes = marks == ord('"')
        marks = marks[~quotes & ((np.cumsum(quotes, dtype=np.int32) + quoted) % 2 == 0)]
        quoted += int(quotes.sum()) % 2
        comma, closes = marks == ord(","), (marks == ord("]")) | (marks == ord("}"))
        steps = 1 - 2 * closes.astype(np.int32) - comma
        depths = level + np.cumsum(steps, dtype=np.int32)
        level += int(steps.sum())
        for depth in range(1, _DEEPEST + 1):
            here = np.flatnonzero(comma & (depths == depth))
            ends = np.searchsorted(here, np.flatnonzero(closes & (depths == depth - 1)))
            lengths = np.diff(np.r_[-running[depth], ends, len(here)])
            running[depth], longest[depth] = lengths[-1], max(longest[depth], lengths.max())
        values, commas = values + int((closes & (depths == 0)).sum()), commas + int(comma.sum())
        rows = max(values, int(longest.max()) + 1)
        table.check_shape(source, rows, 1)
        if values > 1 or listed:
            table.check_shape(source, 1, int(longest[1 if values > 1 else 2]) + 1)
        if commas > table.MAX_VALUES:
            raise source.error(f"it has more than the limit of {table.MAX_VALUES:,} cells")
