"""NumPy's .npy files, without pickles."""

import io
import math

import numpy as np
from numpy.lib import format as npy

from mssc_dist.io.source import Source
from mssc_dist.io.table import Table, check_shape

MAGIC = npy.MAGIC_PREFIX


def read_npy(source: Source) -> Table:
    """An array (n,) or (n, d) of numbers, or an array (n,) of records, whose fields are columns."""
    file = io.BytesIO(source.data)
    with source.parsing("the .npy header"):
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    fields = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    if any(field.kind not in ("biufU" if dtype.names else "biuf") for field in fields):
        raise source.error(f"the array holds {dtype}, not real numbers")
    if not 1 <= len(shape) <= (1 if dtype.names else 2) or min(shape) < 1:
        raise source.error(f"the array has shape {shape}, not (n,) or (n, d)")
    check_shape(source, shape[0], math.prod(shape[1:]) * len(fields))
    if len(source.data) - file.tell() != math.prod(shape) * dtype.itemsize:
        raise source.error(f"its size does not match the shape {shape} in its header")
    array = np.load(io.BytesIO(source.data))
    if not dtype.names:
        columns = list(array.reshape(len(array), -1).T)
        return Table(source, None, columns, None, coordinates=list(range(len(columns))))
    columns = [array[name].astype("T") if dtype[name].kind == "U" else array[name] for name in dtype.names]
    return Table(source, list(dtype.names), columns, None)
