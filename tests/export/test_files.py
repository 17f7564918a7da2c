"""Exports, as pandas, openpyxl and GDAL read them."""

import datetime
import json
import os
import sys

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely

from mssc_dist import Dataset, InputError, solve, sweep
from mssc_dist.export.files import check_export

NAMES = ["=1+1", "007", "Zürich; 北京", "#N/A", '[1, "a"]', "two\nlines"]
SHOPS = pd.DataFrame(
    {
        "shop": NAMES,
        "lat": [52.1, 52.2, None, 48.8, 48.9, 48.123456789012345],
        "lon": [5.1, 5.2, 3.0, 2.3, 2.4, 2.2],
        "größe": [3, 1, 4, 1, 5, 9],
        "zip": ["01234", "20095", "80331", "10115", "50667", "70173"],
        "fid": [7] * 6,
    }
)
OPTIONS = {"latlon": "lat,lon", "id": "shop", "weight": "größe", "skip_missing": True}
KINDS = [".csv", ".xlsx", ".parquet", ".geojson", ".gpkg"]


def read_back(path):
    second = path.with_stem(path.stem + "-centers")
    if path.suffix == ".csv":
        return pd.read_csv(
            path, dtype={"shop": str, "zip": str}, keep_default_na=False, na_values=""
        ), pd.read_csv(second)
    if path.suffix == ".xlsx":
        sheets = [list(sheet.values) for sheet in openpyxl.load_workbook(path, data_only=True)]
        return [pd.DataFrame(rows[1:], columns=rows[0]) for rows in sheets]
    if path.suffix == ".parquet":
        return pd.read_parquet(path), pd.read_parquet(second)
    if path.suffix == ".geojson":
        return pyogrio.read_dataframe(path), pyogrio.read_dataframe(second)
    return [pyogrio.read_dataframe(path, layer=layer) for layer in ("rows", "centers")]


@pytest.mark.parametrize("source", ["frame", "file"])
@pytest.mark.parametrize("kind", KINDS)
def test_rows_and_centres_come_back_as_they_were(kind, source, tmp_path):
    SHOPS.to_csv(tmp_path / "shops.csv", index=False)
    result = solve(SHOPS if source == "frame" else tmp_path / "shops.csv", 2, **OPTIONS)
    result.export(path := tmp_path / f"out{kind}")
    rows, centres = read_back(path)
    # Only an apostrophe keeps a cell of a CSV file from running.
    assert rows.shop.tolist() == (["'=1+1", *NAMES[1:]] if kind == ".csv" else NAMES)
    assert rows.zip.tolist() == SHOPS.zip.tolist()
    expected = SHOPS.join(result.rows).drop(columns=["shop", "zip"]).astype(float)
    pd.testing.assert_frame_equal(pd.DataFrame(rows[expected.columns]).astype(float), expected, rtol=1e-14)
    assert rows["größe"].dtype.kind == "i" and rows.lat.dtype.kind == "f"
    figures = ["size", "weight", "mean_distance", "lat", "lon"]
    assert np.allclose(centres[figures], result.clusters[figures], rtol=1e-14)
    if kind in (".geojson", ".gpkg"):
        assert rows.crs == centres.crs == "EPSG:4326"
        assert (
            rows.get_coordinates().to_numpy().tolist() == SHOPS.dropna()[["lon", "lat"]].to_numpy().tolist()
        )
        assert np.allclose(centres.get_coordinates(), result.clusters[["lon", "lat"]])
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("crs", [28992, 4258])
@pytest.mark.parametrize("kind", [".geojson", ".gpkg", ".parquet"])
def test_a_map_keeps_its_shapes_and_its_crs(kind, crs, tmp_path):
    corners = [(4.0, 52.0), (4.2, 52.0), (6.0, 53.0), (6.2, 53.0)]
    boxes = [shapely.box(x, y, x + 0.1, y + 0.1) for x, y in corners]
    districts = gpd.GeoDataFrame({"naam": list("äbçd")}, geometry=boxes, crs=4326).to_crs(crs)
    districts.to_file(tmp_path / "districts.gpkg")
    solve(tmp_path / "districts.gpkg", 2, shapes="centroids").export(path := tmp_path / f"out{kind}")
    paths = path, path.with_stem("out-centers")
    rows, centres = map(gpd.read_parquet, paths) if kind == ".parquet" else read_back(path)
    assert rows.crs == centres.crs == crs
    assert rows.geometry.geom_equals_exact(districts.geometry, 1e-9).all()
    assert (rows.naam.tolist(), rows.cluster.tolist()) == (list("äbçd"), [0, 0, 1, 1])
    assert np.allclose(centres.to_crs(4326).get_coordinates(), [[4.15, 52.05], [6.15, 53.05]], atol=1e-3)


def test_centres_are_where_the_columns_that_were_clustered_say(tmp_path):
    table = SHOPS.dropna()
    shops = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326).to_crs(3035)
    (by_degrees := solve(shops, 2, latlon="lat,lon")).export(tmp_path / "a.gpkg")
    rows, centres = read_back(tmp_path / "a.gpkg")
    assert rows.crs == centres.crs == 3035
    assert np.allclose(centres.to_crs(4326).get_coordinates(), by_degrees.clusters[["lon", "lat"]])
    solve(shops, 2, columns="größe").export(tmp_path / "b.gpkg")
    rows, centres = read_back(tmp_path / "b.gpkg")
    assert rows.crs == 3035 and "geometry" not in centres


def test_a_csv_file_is_spelled_as_its_input_for_the_same_excel(tmp_path):
    (tmp_path / "in.csv").write_text(
        "Ort;Länge;Preis\nKöln;1,5;1.200,50\nBonn;2,5;1.200,50\nUlm;9;7,00\n", "utf-8"
    )
    result = solve(tmp_path / "in.csv", 2, columns="Länge,Preis")
    for kind in (".csv", ".xlsx"):
        result.export(tmp_path / f"out{kind}")
    lines = (tmp_path / "out.csv").read_bytes().decode().replace('"', "").split("\r\n")
    assert lines[0].startswith("\ufeffOrt;Länge;Preis;cluster;") and lines[1].startswith(
        "Köln;1,5;1.200,50;0;0,5;"
    )
    assert pd.read_excel(tmp_path / "out.xlsx", engine="openpyxl").Preis.tolist() == [1200.5, 1200.5, 7]


@pytest.mark.parametrize("kind", [".xlsx", ".parquet", ".gpkg"])
def test_dates_truth_values_and_long_numbers_keep_their_meaning(kind, tmp_path):
    when = [datetime.datetime(2024, 2, 29, 13, 5), datetime.datetime(2025, 1, 1)]
    table = {
        "x": [0.0, 1],
        "y": [2.0, 3],
        "when": when,
        "open": [True, False],
        "key": [2**60 + 1, 5],
        "code": ["1", "2"],
    }
    solve(pd.DataFrame(table), 1, columns="x,y").export(tmp_path / f"out{kind}")
    rows = read_back(tmp_path / f"out{kind}")[0]
    assert {
        name: list(map(int, rows.key)) if name == "key" else rows[name].tolist() for name in table
    } == table


@pytest.mark.parametrize("kind", KINDS)
def test_a_number_that_a_format_cannot_hold_is_not_lost(kind, tmp_path):
    table = {"x": [0.0, 1], "y": [2.0, 3], "ratio": [np.inf, 1], "hash": np.uint64([2**63 + 5, 1])}
    solve(pd.DataFrame(table), 1, columns="x,y").export(tmp_path / f"out{kind}")
    rows = read_back(tmp_path / f"out{kind}")[0]
    assert (float(rows.ratio[0]), int(rows.hash[0])) == (np.inf, 2**63 + 5)


def test_whole_numbers_with_gaps_stay_numbers(tmp_path):
    solve(pd.DataFrame({"x": [0.0, 1], "n": pd.array([7, None])}), 1, columns="x").export(tmp_path / "a.xlsx")
    assert [row[1] for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["rows"].values] == ["n", 7, None]


def test_a_workbook_escapes_what_xml_cannot_hold(tmp_path):
    solve(pd.DataFrame({"a\x01": ["b\x02", "_x0041_"], "x": [0, 1]}), 1).export(tmp_path / "out.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "out.xlsx")["rows"].values]
    assert list(map(openpyxl.utils.escape.unescape, cells)) == ["a\x01", "b\x02", "_x0041_"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_sweep_has_a_column_and_centres_for_each_k(kind, tmp_path):
    (swept := sweep(SHOPS, [1, 2, 3], **OPTIONS)).export(tmp_path / f"out{kind}")
    rows, centres = read_back(tmp_path / f"out{kind}")
    assert rows.cluster_k3.dropna().tolist() == swept.results[2].labels.tolist()
    assert centres.k.tolist() == [1, 2, 2, 3, 3, 3]
    assert np.allclose(centres.lat[3:], swept.results[2].clusters.lat)


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_clustering_the_rows_are_still_written(kind, tmp_path):
    solve(SHOPS, 1, **OPTIONS, cannot_link=[(0, 1)]).export(tmp_path / f"out{kind}")
    rows, centres = read_back(tmp_path / f"out{kind}")
    assert (len(rows), rows.cluster.isna().all(), len(centres)) == (6, True, 0)


def test_an_input_is_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SHOPS.to_csv("a-centers.csv", index=False)
    SHOPS[["lat", "lon"]][:1].to_csv("depots.csv", index=False)
    os.symlink("a-centers.csv", "link.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = solve("a-centers.csv", 2, **OPTIONS, fixed="depots.csv")
    monkeypatch.chdir(tmp_path.parent)
    for name in ("a-centers.csv", "a.csv", "link.csv", "depots.csv"):
        with pytest.raises(InputError, match="also an input"):
            result.export(tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_what_cannot_be_written_is_known_from_the_table_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    own_grid = "+proj=tmerc +lat_0=51.3 +lon_0=7.7 +ellps=GRS80"
    for name, dataset, message in [
        ("out.txt", Dataset(np.zeros((2, 2))), "must be a .csv"),
        ("out.parquet", Dataset(np.zeros((2, 2))), "`parquet` extra"),
        ("out.gpkg", Dataset(np.zeros((2, 3))), "holds places"),
        ("out.xlsx", Dataset(np.zeros((2**20, 1))), "holds 1,048,575 rows"),
        ("out.geojson", Dataset(np.zeros((2, 2)), crs=own_grid, xy=(0, 1)), "choose .gpkg"),
    ]:
        with pytest.raises(InputError, match=message):
            check_export(tmp_path / name, dataset)


def test_geojson_is_plain_json_with_nulls(tmp_path):
    solve(SHOPS, 2, **OPTIONS).export(tmp_path / "out.geojson")
    skipped = json.loads((tmp_path / "out.geojson").read_text("utf-8"), parse_constant=pytest.fail)[
        "features"
    ][2]
    assert (skipped["geometry"], skipped["properties"]["lat"], skipped["properties"]["cluster"]) == (
        None,
    ) * 3
