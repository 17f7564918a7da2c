"""Data frames are read by the rules of files."""

import datetime
import io
from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyproj import CRS

from mssc_dist import Dataset, InputError, read_dataset
from mssc_dist.io.labels import column_labels, read_labels
from mssc_dist.io.reader import reread
from mssc_dist.support.packing import pack_into, unpack

COLUMNS = {
    "shop": ["007", "Łódź", "=1+1", "D"],
    "a": [1.5, 2.0, None, 8.0],
    "b": [10, 40, 30, 25],
    "open": [True, False, True, True],
    "since": [datetime.datetime(2020, 1, day) for day in range(1, 5)],
    "staff": [3, 1, 2, 5],
}
KINDS = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "Arrow-backed": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda columns: pd.DataFrame(columns, dtype=object),
    "Polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "PyArrow": pa.table,
}
kinds = pytest.mark.parametrize("frame", KINDS.values(), ids=KINDS)


@kinds
def test_a_frame_gives_what_its_file_does(write, frame):
    options = {"id": "shop", "weight": "staff", "skip_missing": True, "scale": "standard"}
    ours = read_dataset(frame(COLUMNS), **options)
    theirs = read_dataset(write(pd.DataFrame(COLUMNS).to_csv(index=False)), **options)
    assert np.array_equal(ours.points, theirs.points) and ours.reading == theirs.reading
    assert (ours.ids, ours.weights.tolist(), ours.rows.tolist()) == (
        ("007", "Łódź", "D"),
        [3, 1, 5],
        [0, 1, 3],
    )
    assert [column.name for column in ours.table] == list(COLUMNS) and ours.columns == ("a", "b")
    assert np.array_equal(reread(frame(COLUMNS), ours.reading).points, ours.points)
    with pytest.raises(InputError, match=r"the frame, row 3, column 'a'.*--skip-missing"):
        read_dataset(frame(COLUMNS), id="shop")


@kinds
def test_lists_fields_and_decimals(frame):
    columns = {
        "v": [[1.0, 2.0, 3.0], None, [4.0, 5.0, 7.0]],
        "at": [{"lat": 1.5, "lon": 2.5}] * 3,
        "price": [Decimal("1.25"), Decimal("2.50"), Decimal("4.00")],
    }
    assert read_dataset(frame(columns), columns="v", skip_missing=True).points.tolist() == [
        [1, 2, 3],
        [4, 5, 7],
    ]
    assert read_dataset(frame(columns), columns="at.lon,price").points[0].tolist() == [2.5, 1.25]


def test_an_index_gives_the_ids_and_whole_labels_are_names():
    frame = pd.DataFrame([[1, 2, 3], [4, 6, 9], [7, 7, 1]], index=[9, 4, 9])
    dataset = read_dataset(frame)
    assert (dataset.ids, dataset.points.shape) == (("9", "4", "9"), (3, 3))
    dataset = read_dataset(frame, columns=[2, 1], weight=0)
    assert (dataset.points[1].tolist(), dataset.weights.tolist()) == ([9, 6], [1, 4, 7])


@pytest.mark.parametrize(("system", "xy"), [(4326, (1, 0)), (28992, (0, 1))])
def test_a_map_keeps_its_crs_also_in_a_job(system, xy):
    places = gpd.GeoDataFrame({"n": [5, 6]}, geometry=gpd.points_from_xy([4.9, 5.1], [52.4, 52.1]), crs=4326)
    pack_into(file := io.BytesIO(), "test", read_dataset(places := places.to_crs(system)))
    dataset = unpack(file, "test", Dataset)
    assert (CRS(dataset.crs), dataset.xy, dataset.geometry) == (CRS(system), xy, (1,))
    assert np.allclose(dataset.to_columns(dataset.points)[:, xy], places.get_coordinates())


@kinds
def test_second_frames_are_matched_by_name(frame):
    depots = frame({"room": [7, None], "b": [20, 30], "depot": ["North", "South"], "a": [2.5, 3]})
    options = {"columns": "a,b", "id": "shop", "skip_missing": True}
    links = [frame({"one": ["D"], "other": ["007"]}), frame({"one": ["D"], "other": ["Łódź"]})]
    dataset = read_dataset(frame(COLUMNS), fixed=depots, capacity="room", must_link=links, **options)
    assert dataset.outlets == {"fixed_centers": [[2.5, 20], [3, 30]]} and dataset.must_link.tolist() == [
        [2, 0],
        [2, 1],
    ]
    assert (dataset.fixed_names, dataset.limits) == (("North", "South"), {"capacities": [7, None]})
    labels = frame({"segment": [1, 0, 1], "shop": ["D", "007", "Łódź"]})
    assert read_labels(labels, dataset).tolist() == [0, 1, 1]


def test_a_column_of_labels_is_no_coordinate():
    dataset = read_dataset(pd.DataFrame({"a": [1, 2, 9], "team": [7, 7, 3]}), labels="team")
    assert (dataset.columns, column_labels(dataset).tolist()) == (("a",), [1, 1, 0])


@pytest.mark.parametrize(
    "given", [np.eye(2), [[1, 2]], 3, None, pd.Series([1]), pd.DataFrame(), io.StringIO()]
)
def test_what_is_neither_a_path_nor_a_table_is_refused(given):
    with pytest.raises(InputError, match=r"a file or a data frame, got|it is empty"):
        read_dataset(given)
