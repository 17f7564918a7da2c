"""Parquet, and GeoParquet for a table that came with geometries."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist.export.columns import Table
from mssc_dist.export.places import Layer
from mssc_dist.io.names import unused


def write_parquet(path: Path, content: Table | Layer) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = content.table if isinstance(content, Layer) else content
    columns = {
        name: pa.array(
            np.ma.getdata(c), pa.string() if c.dtype == object else None, mask=np.ma.getmaskarray(c)
        )
        for name, c in table
    }
    metadata = None
    if isinstance(content, Layer) and content.places is not None:
        import shapely

        name = unused("geometry", columns)
        columns[name] = pa.array(shapely.to_wkb(content.shapes()), pa.binary())
        about = {"encoding": "WKB", "geometry_types": [], "crs": _projjson(content.crs)}
        metadata = {"geo": json.dumps({"version": "1.0.0", "primary_column": name, "columns": {name: about}})}
    with open(path, "wb") as file:
        pq.write_table(pa.table(columns, metadata=metadata), file)


def _projjson(crs: str | None) -> Any:
    if crs is None:
        return None
    from pyproj import CRS

    return CRS(crs).to_json_dict()
