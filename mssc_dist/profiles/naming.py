"""What people call their rows."""

from collections.abc import Callable

import numpy as np

from mssc_dist.dataset import Dataset, FileColumn
from mssc_dist.io.numbers import is_quantity

_LOOKED_AT = 200


def namer(dataset: Dataset) -> Callable[[int], str] | None:
    """Gives a point's id, or else its cell in the first column of words that mostly differ."""
    if dataset.ids:
        return dataset.ids.__getitem__
    rows = dataset.rows if dataset.table else np.empty(0, np.int64)
    some = range(0, len(rows), 1 + len(rows) // _LOOKED_AT)

    def reader(column: FileColumn) -> Callable[[int], str]:
        # Few cells are ever asked for, so the column is not split.
        ends = np.concatenate([[-1], np.flatnonzero(column.values == 255), [len(column.values)]])
        return lambda i: (
            column.values[ends[rows[i]] + 1 : ends[rows[i] + 1]].tobytes().decode(errors="replace")
        )

    for name in (reader(column) for column in dataset.table if column.is_text):
        if 2 * len(set(filter(_is_word, map(name, some)))) > len(some):
            return name
    return None


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_quantity(cell)
