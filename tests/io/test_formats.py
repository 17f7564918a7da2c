"""ARFF, Parquet, JSON, GeoJSON, GPX, WKT and Solomon files, and the formats that are refused by name."""

import bz2
import gzip
import io
import json
import pickle
import random
import sqlite3
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import shapely

from mssc_dist import InputError, read_dataset
from mssc_dist.io.reader import reread
from mssc_dist.support import extras

PLACES = [[-33.5, 151.25], [48.75, -2.5], [0, 10]]
WKT = [f"POINT ({lon} {lat})" for lat, lon in PLACES]


def parquet(columns, **metadata):
    table = pa.table(columns).replace_schema_metadata({k: json.dumps(v) for k, v in metadata.items()})
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


def geoparquet(texts, **about):
    geo = {"primary_column": "g", "columns": {"g": {"encoding": "WKB", **about}}}
    return parquet({"visits": range(len(texts)), "g": shapely.to_wkb(shapely.from_wkt(texts))}, geo=geo)


def features(texts):
    shapes = [text and shapely.from_wkt(text).__geo_interface__ for text in texts]
    return [{"type": "Feature", "properties": {"lat": i + 1}, "geometry": s} for i, s in enumerate(shapes)]


def geojson(texts, **members):
    return json.dumps({"type": "FeatureCollection", "features": features(texts), **members}, indent=1)


ARFF = """% wells
@RELATION 'my wells'
@attribute 'site name' string
@attribute east NUMERIC % metres
@Attribute north integer
@attribute kind {0, 7}
@data
'Old, deep \\'well\\'', 1.5, 200, 7 % a remark

{0 B, 2 4}
C\t-3\t5\t0
"""
GPX = """<?xml version="1.0" encoding="ISO-8859-2"?>
<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><bounds minlat="1" minlon="1"/></metadata>
<wpt lat="-33.5" lon="151.25"><name>Łódź</name></wpt><rte><rtept lon="-2.5" lat="48.75"/></rte>
<trk><trkseg><trkpt lat="0" lon="10"><ele>12</ele></trkpt></trkseg></trk></gpx>"""
ON_THE_GLOBE = {
    "GeoJSON": geojson(WKT),
    "GeoJSON lines": "\n".join(map(json.dumps, features(WKT))),
    "GeoJSON with heights": geojson([text.replace(")", " 9)") for text in WKT]),
    "GPX": GPX.encode("iso-8859-2"),
    "GeoParquet": geoparquet(WKT),
    "EWKT": "visits,g\n" + "".join(f"5,SRID=4326;{text}\n" for text in WKT),
    "hemispheres": "lat,lon,visits\n33.5S,151.25E,1\n48.75 N,W2.5,2\n0.0N,10.0E,3\n",
    "minutes": "lat;lon\n33°30'S;151°15′0″E\n48°45'00.0\"N;2°30'W\n0°;10°\n",
}


@pytest.mark.parametrize("form", ON_THE_GLOBE)
def test_places_in_degrees(write, form):
    dataset = read_dataset(path := write(ON_THE_GLOBE[form]))
    assert dataset.geographic and np.allclose(dataset.to_columns(dataset.points), PLACES)
    assert np.array_equal(reread(path, json.loads(json.dumps(dataset.reading))).points, dataset.points)


def test_a_minus_sign_does_not_make_degrees_certain(write):
    assert read_dataset(write("lat,lon\n-33.5,151.25\n48.75,-2.5\n0,10\n")).points.tolist() == PLACES


def test_a_row_with_a_place_is_never_the_header(write):
    text = "visits,g\nabout 3,POINT (1 2)\n4,POINT (3 4)\n5,POINT (5 6)\n"
    assert read_dataset(write(text)).points.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_properties_are_columns(write):
    assert read_dataset(write(geojson(WKT)), weight="lat").weights.tolist() == [1, 2, 3]
    assert read_dataset(write(ON_THE_GLOBE["GPX"]), id="name").ids == ("Łódź", "", "")


@pytest.mark.parametrize("row", ["{}", '"{}"', "Old Elm 2,{}", "7;{};a b", "{}\t7", '"a b" "{}"'])
@pytest.mark.parametrize("titled", [False, True])
def test_a_column_of_wkt_is_flat_until_latlon_says_otherwise(write, row, titled):
    header = row.replace("Old Elm 2", "name").replace("7", "visits").format("g") + "\n"
    path = write(header * titled + "".join(row.format(text) + "\n" for text in WKT))
    flat = read_dataset(path)
    assert flat.points[:, ::-1].tolist() == PLACES
    round_ = read_dataset(path, latlon=flat.notices[-1].split("--latlon ")[1].split()[0])
    assert np.allclose(round_.to_columns(round_.points), PLACES)


@pytest.mark.parametrize(
    "content",
    [
        "g\nPOINT (500000 4000)\n",
        geojson(["POINT (500000 4000)"], crs={"type": "name", "properties": {"name": "EPSG:32631"}}),
        geojson(["POINT (500000 4000)"], crs={"type": "link", "properties": {"href": "other.prj"}}),
        geoparquet(["POINT (500000 4000)"], crs={"type": "ProjectedCRS"}),
    ],
    ids=["WKT", "GeoJSON", "a link", "GeoParquet"],
)
def test_a_projection_is_a_flat_map(write, content):
    assert read_dataset(write(content)).points.tolist() == [[500000, 4000]]


@pytest.mark.parametrize(
    "save", [geojson, geoparquet, lambda t: "n,g\n" + "".join(f'a,"{x or ""}"\n' for x in t)]
)
def test_lines_and_polygons_need_a_choice(write, save):
    path = write(save(["POINT (9 9)", None, "POLYGON ((0 0, 6 0, 0 3, 0 0))"]))
    with pytest.raises(InputError, match=r"row 3.*not a point; give --shapes centroids --skip-missing"):
        read_dataset(path)
    for way, points in (("centroids", [[2, 1]]), ("vertices", [[0, 0], [6, 0], [0, 3]])):
        dataset = read_dataset(path, columns="2", shapes=way, skip_missing=True)
        assert (dataset.points.tolist(), dataset.skipped.tolist()) == ([[9, 9], *points], [1])


def test_a_shape_cut_at_the_date_line_has_its_centroid_there(write):
    halves = shapely.MultiPolygon([shapely.box(179, 0, 180, 2), shapely.box(-180, 0, -177, 2)])
    dataset = read_dataset(write(geojson([halves.wkt])), shapes="centroids")
    assert np.allclose(dataset.to_columns(dataset.points), [[1, -179]])


def test_arff_uses_the_numeric_attributes(write):
    dataset = read_dataset(write(ARFF), id="site name")
    assert dataset.points.tolist() == [[1.5, 200], [0, 4], [-3, 5]]
    assert dataset.ids == ("Old, deep 'well'", "B", "C")
    assert read_dataset(write(ARFF + "D,?,1,0\n"), skip_missing=True).skipped.tolist() == [3]


def test_parquet_uses_the_types_of_its_columns(write):
    columns = {
        "code": ["01", "02", "03"],
        "u": [1, None, 3],
        "v": [[0.5, 2], [1, 1], [4, 8]],
        "ok": [True] * 3,
    }
    dataset = read_dataset(write(gzip.compress(parquet(columns))), skip_missing=True)
    assert (dataset.points.tolist(), dataset.columns) == ([[1, 0.5, 2], [3, 4, 8]], ("u", "v1", "v2"))


@pytest.mark.parametrize(
    "text",
    [
        "[[1.5, 2], [7, 4]]",
        "[1.5, 2]\n[7, 4]\n",
        '[["x", "y"], [1.5, 2], [7, 4]]',
        '[{"n": "a", "x": 1.5, "y": 2}, {"y": 4, "x": 7, "n": "b"}]',
        '{"x": 1.5, "y": 2}\n{"x": 7, "y": 4}',
        "[2024] survey\nx,y\n1.5,2\n7,4\n",
        "ORCID,x,y\na,1.5,2\nb,7,4\n",
        "T1\n\nVEHICLE\nNUMBER CAPACITY\n2 9\n\nCUSTOMER\n"
        "CUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME\n\n"
        "0 1.5 2 0 0 9 0\n1 7 4 3 0 9 1\n",
    ],
)
def test_json_solomon_and_tables_that_start_like_other_formats(write, text):
    assert read_dataset(write(text)).points.tolist() == [[1.5, 2], [7, 4]]


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, "1,2\n")
    return file.getvalue()


def database():
    (connection := sqlite3.connect(":memory:")).execute("create table t (x)")
    content = connection.serialize()
    connection.close()
    return content


REFUSED = {
    "Python pickle": pickle.dumps([[1, 2]]),
    "bzip2": bz2.compress(b"1 2\n", 1),
    "SQLite": database(),
    "MATLAB": saved(lambda file: scipy.io.savemat(file, {"x": np.eye(2)})),
    "Matrix Market": saved(lambda file: scipy.io.mmwrite(file, np.eye(2))),
    "Feather": saved(pd.DataFrame({"x": [1]}).to_feather),
    "Stata": saved(pd.DataFrame({"x": [1]}).to_stata),
    "HTML": pd.DataFrame({"x": [1]}).to_html(),
    "JSON object, but not GeoJSON": '{"x": 1, "y": "a"}',
    r"\.npz": saved(lambda file: np.savez(file, x=[1])),
    "R data file": gzip.compress(b"X\n\0\0\0\3\0\4\3\1"),
    "OpenDocument": zipped("content.xml"),
    "shapefile is damaged": zipped("roads.shp"),
    "zip archive": zipped("points.csv"),
    "KML without placemarks": "<kml>\n<coordinates>\n1,2,0\n3,4,0\n</coordinates></kml>",
    "XML, but not GPX": "<rows><row>1</row></rows>",
    "TopoJSON": '{"type": "Topology", "arcs": []}',
    "LIBSVM": "1 1:0.5 3:2\n-1 2:4 3:1\n",
    "PLY": "ply\nformat ascii 1.0\nend_header\n1 2 3\n",
    "DOCTYPE": '<!DOCTYPE gpx [<!ENTITY e SYSTEM "other.txt">]><gpx><wpt lat="1" lon="2">&e;</wpt></gpx>',
    "line 3: the GPX is damaged": GPX.replace("</wpt>", "").replace("</rte>", "</gpx>"),
    "line 2: the JSON is damaged": "[[1, 2],\n[3, 4",
    "nested too deeply": "[" * 100_000,
    "row 2 of the JSON list has 1 values": "[[1, 2], [3]]",
    "Parquet file is damaged": parquet({"x": [1]})[:-9],
    "line 12: 2 value.* for 4 attributes": ARFF + "D,1\n",
    "line 12: a row's weight": ARFF + "D,1,2,0,{3}\n",
    "line 12: a sparse row": ARFF + "{4 1}\n",
    r"line 3 .*'POINT \(3\)' is not WKT": "g\nPOINT (1 2)\nPOINT (3)\nPOINT (5 6)\n",
    "'4.5E' is not a latitude": "lat,lon\n4.5E,52.5E\n",
    "has no latitude": "g\nSRID=4326;POINT (10 95)\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_other_formats_and_damage_are_named(write, cause):
    with pytest.raises(InputError, match=cause):
        read_dataset(write(REFUSED[cause]))


def test_parquet_that_points_to_other_files_is_refused(write):
    table, written = pa.table({"x": [1.5]}), []
    pq.write_table(table, other := write(b"", "other.parquet"), metadata_collector=written)
    written[0].set_file_path(str(other))
    written[0].write_metadata_file(path := write(b""))
    with pytest.raises(InputError, match="summary of other Parquet files"):
        read_dataset(path)


def test_a_parquet_bomb_is_refused(write):
    texts = pa.DictionaryArray.from_arrays([0] * 9000, ["a" * 20_000])
    pq.write_table(pa.table({"t": texts}), path := write(b""), store_schema=False, compression="zstd")
    with pytest.raises(InputError, match="200 times its size"):
        read_dataset(path)


def test_a_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None if name in ("pyarrow", "shapely") else name)
    for content, extra in ((parquet({"x": [1]}), "parquet"), ("g\nPOINT (1 2)\n", "geo")):
        with pytest.raises(InputError, match=f"the `{extra}` extra.*pip install"):
            read_dataset(write(content))
    assert len(read_dataset(write(geojson(WKT))).points) == 3


def test_random_damage_never_crashes_a_reader(write):
    rng, outcomes = random.Random(2), set()
    lines = ["POINT (1 2)", None, "LINESTRING (1 2, 3 4)"]
    samples = [
        *ON_THE_GLOBE.values(),
        ARFF,
        geojson(lines),
        'n,g\na,"LINESTRING (1 2, 3 4)"\n',
        "[[1, 2], [3, 4]]",
    ]
    for _ in range(2000):
        data = bytearray(sample.encode() if isinstance(sample := rng.choice(samples), str) else sample)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 6])] = rng.choice(
                [b"", b"null", b"e999", *map(str.encode, "\n ,'{}[]0-")]
            )
        options = rng.choice(
            [{}, {"id": 1}, {"shapes": "centroids"}, {"shapes": "vertices", "skip_missing": True}]
        )
        try:
            outcomes.add(bool(np.isfinite(reread(write(bytes(data)), options, keep_table=True).points).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
