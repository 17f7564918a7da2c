"""Frames go in, and frames of the same kind come out."""

import inspect
import pickle
import subprocess
import sys
from dataclasses import fields, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot

from mssc_dist import InputError, Result, Sweep, api, read_dataset, solve, sweep, verify

TABLE = {
    "who": ["Zoë", "<b>Al</b>", "Bo", "Cy", "Di", "Ed", "Flo"],
    "age": [20.0, 22, None, 24, 60, 62, 64],
    "spend": [900.0, 100, 5, 500, 850, 150, 500],
    "cluster": list("abcdefg"),
}
OPTIONS = {"columns": ["age", "spend"], "id": "who", "scale": "standard", "skip_missing": True}
LABELS = [0, 0, None, 0, 1, 1, 1]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_a_frame_gives_what_its_file_gives_in_frames_of_its_kind(kind, tmp_path):
    pd.DataFrame(TABLE).to_csv(tmp_path / "table.csv", index=False)
    result = solve(frame := kind(TABLE), 2, **OPTIONS, certificate=tmp_path / "proof")
    from_file = solve(tmp_path / "table.csv", 2, **OPTIONS)
    assert isinstance(result, Result) and result.profile == from_file.profile
    assert verify(frame, tmp_path / "proof", **OPTIONS)
    assert not verify(frame, tmp_path / "proof", **OPTIONS | {"scale": "minmax"})

    outputs = result.rows, result.to_frame(), result.centers_frame, result.clusters
    assert set(map(type, outputs)) == {pl.DataFrame if kind is pl.LazyFrame else type(frame)}
    rows, joined, centres, clusters = (pa.table(one).to_pydict() for one in outputs)
    assert rows["cluster"] == joined["cluster_2"] == LABELS
    assert {name: joined[name] for name in TABLE} == TABLE
    assert centres == {"age": [22, 62], "spend": [500, 500]}
    assert (clusters["typical_id"], clusters["typical_row"]) == (["Cy", "Flo"], [3, 6])
    assert clusters["set_apart"] == ["low age", "high age"]

    swept = sweep(frame, [1, 2], **OPTIONS)
    assert isinstance(swept, Sweep) and pa.table(swept.to_frame())["cluster_k2"].to_pylist() == LABELS


@pytest.mark.parametrize(
    "index", [[5, 3, 3, 9, 0, 5, 1], pd.MultiIndex.from_arrays([list("aabbaab"), [1] * 7]), None]
)
def test_labels_are_on_the_index_as_it_was_at_the_solve(index):
    frame = pd.DataFrame(TABLE, index)
    result, before = solve(frame, 2, **OPTIONS), frame.copy()
    frame["segment"] = result.rows.cluster
    assert pa.array(frame.segment).to_pylist() == LABELS
    frame.index = range(7, 14)
    pd.testing.assert_frame_equal(result.to_frame().iloc[:, :4], before)


@pytest.mark.parametrize("names", [["id", "lat", "lon"], [0, 1, 2], ["a", "a", "b"]])
def test_a_frame_of_numbers_is_clustered_on_every_column_as_an_array_is(names, tmp_path):
    values = np.array([[1, 50, 4], [2, 51, 5], [3, 52, 40], [6, 153, 49]])
    result, plain = solve(pd.DataFrame(values, list("pqrs"), names), 2), api.solve(values, 2)
    assert (result.objective, result.centers.tolist()) == (plain.objective, plain.centers.tolist())
    assert result.to_dict().keys() == plain.to_dict().keys()
    assert result.rows.cluster.to_dict() == dict(zip("pqrs", plain.labels, strict=True))
    assert result.clusters.typical_id.tolist() == ["q", "s"]
    assert result.centers_frame.to_numpy().tolist() == plain.centers.tolist()
    result.export(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").iloc[:, :3].to_numpy().tolist() == values.tolist()


def test_a_series_keeps_its_index_and_its_name():
    result = solve(pd.Series([1, 2, 9], list("abc"), name="price"), 2)
    assert result.to_frame()[["price", "cluster"]].T.to_dict("list") == {
        "a": [1, 0],
        "b": [2, 0],
        "c": [9, 1],
    }


def test_places_come_back_as_places_and_fixed_centres_with_their_names():
    points = gpd.points_from_xy([4.9, 4.8, 2.3, 2.4], [52.4, 52.3, 48.9, 48.8])
    shops = gpd.GeoDataFrame({"shop": list("abcd"), "orders": [1, 1, 2, 2]}, geometry=points, crs=4326)
    depots = gpd.GeoDataFrame({"depot": ["Île"], "room": [5]}, geometry=points[2:3], crs=4326)
    for crs in (4326, 3035):
        result = solve(shops.to_crs(crs), 2, load="orders", fixed_centers=depots, capacity="room")
        assert result.to_frame().crs == result.clusters.crs == result.centers_frame.crs == crs
        centres = result.clusters.to_crs(4326).get_coordinates()
        assert np.allclose(centres, [[2.3, 48.9], [4.85, 52.35]], atol=1e-3)
        assert result.clusters.loc[0, ["name", "load", "max_load"]].tolist() == ["Île", 4, 5]
        assert result.rows.cluster_name.isna().tolist() == [True, True, False, False]


def test_a_result_is_still_a_plain_value():
    values = np.array([0.0, 2, 10, 12])
    result = solve(values, 2)
    values[:] = 7
    assert [one.name for one in fields(result)] == [one.name for one in fields(Result)]
    for copy in (result, pickle.loads(pickle.dumps(result)), replace(result, notices=("x",))):
        assert copy.rows.distance.tolist() == [1] * 4


@pytest.mark.parametrize("function", [solve, sweep, verify])
def test_every_keyword_of_the_reader_is_taken(function):
    _, *keywords = inspect.signature(read_dataset).parameters
    assert {*keywords, "outliers"} <= inspect.signature(function).parameters.keys()


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([1, 2, 3], {"scale": "standard"}, "scale is for a data frame or a file"),
        (pd.DataFrame(TABLE), OPTIONS | {"weight": "wait"}, "wait"),
        (pd.DataFrame(TABLE), OPTIONS | {"weight": "age", "weights": [1] * 6}, "not both"),
        (pd.DataFrame(TABLE), {"columns": "age,spend"}, "row 3, column 'age'"),
    ],
)
def test_bad_keywords_are_named(X, options, message):
    with pytest.raises(InputError, match=message):
        solve(X, 2, **options)


def test_a_frame_in_mixed_units_gets_a_hint():
    frame = pd.DataFrame(TABLE).dropna()[["age", "spend"]]
    assert 'give scale="standard"' in solve(frame, 2).notices[0]
    assert not any("scale=" in notice for notice in solve(frame, 2, scale="minmax").notices)


def test_a_notebook_shows_a_table_and_a_figure_has_a_legend():
    result = solve(read_dataset(pd.DataFrame(TABLE), **OPTIONS), 5, outliers=1)
    shown = result._repr_html_()
    assert shown.count("<tr>") == 6 and "&lt;b&gt;Al" in shown and "<b>" not in shown
    figure = result.plot()
    entries = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert entries[:5] == [f"{label} ({size})" for label, size in enumerate(result.sizes)]
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "unwanted"),
    [
        (
            "solve([0, 1, 5], 2)",
            "pandas polars narwhals matplotlib pyarrow mssc_dist.export mssc_dist.io.reader",
        ),
        ("verify", "mssc_dist.api mssc_dist.node mssc_dist.pricing mssc_dist.search highspy ray"),
    ],
)
def test_nothing_is_imported_that_is_not_asked_for(call, unwanted):
    code = f"import sys, mssc_dist; mssc_dist.{call}; print(sys.modules.keys() & {unwanted.split()})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_fixed_centres_of_a_numeric_frame_go_by_name(kind):
    frame = kind({"x": [0.0, 0.0, 50.0], "y": [9.0, 11.0, 0.0]})
    result = solve(frame, 2, fixed_centers=kind({"y": [10.0], "x": [0.0]}), backend="local")
    assert result.objective == pytest.approx(2) and result.centers[0].tolist() == [0, 10]
    with pytest.raises(InputError, match="lacks 'x'"):
        solve(frame, 2, fixed_centers=kind({"y": [10.0], "z": [0.0]}))
