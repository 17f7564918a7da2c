"""Shapefiles, GeoPackages, KML and .xls workbooks."""

import datetime
import io
import json
import random
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing

import geopandas
import numpy as np
import pytest
import shapefile
import shapely
import xlwt
from pyproj import CRS

from mssc_dist import InputError, read_dataset
from mssc_dist.io.reader import reread
from mssc_dist.support import extras

NAMES, LOADS = ("Łódź", "Kraków", "Gdańsk"), [12.5, 3, 40]
PLACES = [[-33.5, 151.25], [48.75, -2.5], [0, 10]]
POINTS = [shapely.Point(lon, lat) for lat, lon in PLACES]
SHAPES = [shapely.box(0, 0, 4, 2), None, shapely.Polygon([(0, 0), (6, 0), (0, 3)])]


def shp(shapes=POINTS, system=4326, encoding="utf-8"):
    files = {ending: io.BytesIO() for ending in ("shp", "shx", "dbf")}
    with shapefile.Writer(**files, encoding=encoding) as writer:
        writer.field("name", "C", 20)
        writer.field("load", "N", 8, 2)
        for shape, *record in zip(shapes, NAMES, LOADS, strict=True):
            writer.shape(json.loads(shapely.to_geojson(shape))) if shape else writer.null()
            writer.record(*record)
    return {name: file.getvalue() for name, file in files.items()} | {"prj": CRS(system).to_wkt("WKT1_ESRI")}


def beside(write, parts, spell=str):
    return {ending: write(content, f"depots.{spell(ending)}") for ending, content in parts.items()}[
        next(iter(parts))
    ]


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def named(stem, parts):
    return {f"{stem}.{ending}": content for ending, content in parts.items()}


def gpkg(shapes=POINTS, system=4326, more=""):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(f"""
            PRAGMA page_size = 512; PRAGMA application_id = 0x47504B47;
            CREATE TABLE gpkg_contents (table_name, data_type);
            CREATE TABLE gpkg_geometry_columns (table_name, column_name, srs_id);
            CREATE TABLE gpkg_spatial_ref_sys (srs_id, organization, organization_coordsys_id, definition);
            CREATE TABLE "my depots" (fid INTEGER PRIMARY KEY, geom BLOB, name TEXT, load REAL);
            INSERT INTO gpkg_contents VALUES ('my depots', 'features'), ('relief', 'tiles');
            INSERT INTO gpkg_geometry_columns VALUES ('my depots', 'geom', 9);
            INSERT INTO gpkg_spatial_ref_sys VALUES (9, 'epsg', {system}, 'undefined');""")
        for i, (shape, *record) in enumerate(zip(shapes, NAMES, LOADS, strict=True)):
            header = b"GP\0" + (b"\3\x09\0\0\0" + bytes(32) if i else b"\1\x09\0\0\0")
            database.execute(
                'INSERT INTO "my depots" VALUES (NULL, ?, ?, ?)', [shape and header + shape.wkb, *record]
            )
        database.executescript(more)
        return database.serialize()


def kml(geometries=None, more=""):
    geometries = geometries or [
        f"<Point><coordinates>\n {x}, {y},0 </coordinates></Point>" for y, x in PLACES
    ]
    data = ['<Data name="load"><value>{}</value></Data>'] * 2
    data.append('<SchemaData schemaUrl="#s"><SimpleData name="load">{}</SimpleData></SchemaData>')
    marks = [
        f"<Placemark><name>{name}</name><description><![CDATA[<!DOCTYPE html>]]></description>"
        f"<LookAt><longitude>1</longitude></LookAt><ExtendedData>{form.format(load)}</ExtendedData>{shape}</Placemark>"
        for name, load, form, shape in zip(NAMES, LOADS, data, geometries, strict=True)
    ]
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="gx">'
        f"<Document>{more}{marks[0]}<Folder><name>North</name>{marks[1]}{marks[2]}</Folder></Document></kml>"
    )


def xls(**sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = name == "hidden"
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                dated = isinstance(value, datetime.date)
                sheet.write(i, j, value, xlwt.easyxf(num_format_str="yyyy-mm-dd" if dated else "General"))
    book.save(file := io.BytesIO())
    return file.getvalue()


LAYERS = "<kml>" + "<NetworkLink><Link><href>layers/a%20b.kml</href></Link></NetworkLink>" * 2 + "</kml>"
MAPS = {
    "shapefile": lambda write: beside(write, shp()),
    "shapefile in capitals": lambda write: beside(write, shp(system=4674), str.upper),
    "shapefile without an index": lambda write: beside(write, {k: v for k, v in shp().items() if k != "shx"}),
    "shapefile with a code page": lambda write: beside(write, shp(encoding="cp1250") | {"cpg": "1250\r\n"}),
    "shapefile with UTF-16": lambda write: beside(write, shp() | {"prj": shp()["prj"].encode("utf-16")}),
    "zipped shapefile": lambda write: write(zipped(named("a/b", shp()) | {"__MACOSX/a/._b.shp": "x"})),
    "GeoPackage": lambda write: write(gpkg()),
    "GeoPackage with a log": lambda write: write(gpkg()[:18] + b"\2\2" + gpkg()[20:]),
    "KML": lambda write: write(kml()),
    "KML in UTF-16": lambda write: write(kml().replace("UTF-8", "UTF-16").encode("utf-16")),
    "KMZ with layers": lambda write: write(zipped({"doc.kml": LAYERS, "layers/a b.kml": kml()})),
    "KMZ": lambda write: write(zipped({"files/other.kml": "<kml/>", "doc.kml": kml()})),
}


@pytest.mark.parametrize("form", MAPS)
def test_a_map_in_degrees_is_on_the_globe_with_its_attributes(write, form):
    dataset = read_dataset(path := MAPS[form](write), id="name", weight="load")
    assert np.allclose(dataset.to_columns(dataset.points), PLACES) and dataset.columns == ("lat", "lon")
    assert (dataset.ids, dataset.weights.tolist()) == (NAMES, LOADS)
    assert np.array_equal(reread(path, dataset.reading, keep_table=True).points, dataset.points)


@pytest.mark.parametrize("save", [lambda *given: zipped(named("a", shp(*given))), gpkg])
def test_a_projected_map_is_flat_and_its_polygons_need_a_choice(write, save):
    assert read_dataset(write(save(POINTS, 2180))).points[:, ::-1].tolist() == PLACES
    with pytest.raises(InputError, match="--shapes centroids --skip-missing"):
        read_dataset(path := write(save(SHAPES, 2180)))
    assert read_dataset(path, shapes="centroids", skip_missing=True).points.tolist() == [[2, 1], [2, 1]]


def test_a_shapefile_alone_is_flat_and_says_what_it_lacks(write):
    dataset = read_dataset(path := write(shp()["shp"], "alone.shp"))
    assert dataset.points[:, ::-1].tolist() == PLACES
    assert "no .dbf or .prj" in dataset.notices[0] and "--latlon y,x" in dataset.notices[-1]
    assert read_dataset(path, latlon="y,x").geographic


def test_a_deleted_record_takes_its_shape_along(write):
    parts = shp(system=2180)
    at = parts["dbf"].index("Kraków".encode())
    dataset = read_dataset(
        beside(write, parts | {"dbf": parts["dbf"][: at - 1] + b"*" + parts["dbf"][at:]}), id=1
    )
    assert (dataset.ids, dataset.points[:, ::-1].tolist()) == (NAMES[::2], PLACES[::2])


def test_the_code_page_of_a_dbf_is_its_header_s_or_a_guess_with_a_notice(write):
    parts = shp(encoding="cp1250")
    assert "give --encoding" in read_dataset(path := beside(write, parts)).notices[0]
    assert read_dataset(path, id="name", encoding="cp1250").ids == NAMES
    marked = parts | {"dbf": parts["dbf"][:29] + b"\xc8" + parts["dbf"][30:]}
    assert read_dataset(beside(write, marked), id="name").ids == NAMES


SECOND_LAYER = """CREATE {} AS SELECT * FROM "my depots" WHERE fid > 1;
    INSERT INTO gpkg_contents VALUES ('North', 'features');
    INSERT INTO gpkg_geometry_columns VALUES ('North', 'geom', 9);"""


def test_layers_and_folders_are_chosen_as_sheets_are(write):
    path = write(gpkg(more=SECOND_LAYER.format("TABLE North")))
    with pytest.raises(
        InputError, match="several layers hold data; choose one with --sheet: my depots, North"
    ):
        read_dataset(path)
    assert read_dataset(path, sheet="north", id="name").ids == NAMES[1:]
    assert read_dataset(write(kml()), sheet="North", id="name").ids == NAMES[1:]
    path = write(zipped(named("old", shp(SHAPES)) | named("new", shp())))
    with pytest.raises(InputError, match="--sheet: old, new"):
        read_dataset(path)
    assert len(read_dataset(path, sheet="new").points) == 3


def test_the_lines_and_polygons_of_kml(write):
    def ring(side, corners):
        line = f"<LinearRing><coordinates>{corners}</coordinates></LinearRing>"
        return f"<{side}BoundaryIs>{line}</{side}BoundaryIs>"

    polygon = ring("inner", "0,0 2,0 2,2 0,2 0,0") + ring("outer", "0,0,5 4,0,5 4,2,5 0,2,5 0,0,5")
    shapes = [
        f"<Polygon>{polygon}</Polygon>",
        "<MultiGeometry><LineString><coordinates>0,0 2,0,9</coordinates></LineString></MultiGeometry>",
        "<gx:Track><when>2020</when><gx:coord>1 1 0</gx:coord><gx:coord>1 5 0</gx:coord></gx:Track>",
    ]
    dataset = read_dataset(write(kml(shapes)), shapes="centroids")
    assert np.allclose(dataset.to_columns(dataset.points), [[1, 3], [0, 1], [3, 1]])


def test_a_network_link_is_not_followed(write):
    link = f"<NetworkLink><Link><href>{write(kml(), 'other.kml')}</href></Link></NetworkLink>"
    dataset = read_dataset(write(kml(more=link)))
    assert len(dataset.points) == 3 and "not followed" in dataset.notices[0]
    with pytest.raises(InputError, match="without placemarks, and its network links are not followed"):
        read_dataset(write(f"<kml>{link}</kml>"))


@pytest.mark.parametrize(
    ("cpg", "encoding"),
    [
        *((cpg, "latin-1") for cpg in ("ISO 88591", "88591", "28591", "ISO-8859-1", "ANSI 1252", "LDID/3")),
        *((cpg, "cp1252") for cpg in ("ANSI", "LDID/87", "System", "")),
        *(
            ("28605", "iso8859-15"),
            ("OEM", "cp850"),
            ("OEM 850", "cp850"),
            ("65001", "utf-8"),
            ("ANSI", "utf-8"),
        ),
    ],
)
def test_the_spellings_of_a_cpg(write, monkeypatch, cpg, encoding):
    monkeypatch.setitem(globals(), "NAMES", names := ("Zürich", "Besançon", "Münster"))
    assert read_dataset(beside(write, shp(encoding=encoding) | {"cpg": cpg}), id="name").ids == names


def test_shapes_are_in_the_order_of_the_index(write):
    parts = shp(system=2180)
    parts["shx"] = parts["shx"][:100] + parts["shx"][116:] + parts["shx"][100:116]
    assert read_dataset(beside(write, parts)).points[:, ::-1].tolist() == [PLACES[2], *PLACES[:2]]


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.parquet"])
def test_a_geocentric_crs_keeps_three_axes(tmp_path, name):
    xyz = [[4e6, 1e6, 4.8e6], [4e6, 1e6, -4.8e6], [6378137, 0, 0]]
    places = geopandas.GeoDataFrame({"n": [1, 2, 3]}, geometry=shapely.points(xyz), crs=4978)
    (places.to_parquet if name.endswith("parquet") else places.to_file)(tmp_path / name)
    if name.endswith("shp"):  # GDAL writes no .prj for it
        (tmp_path / "a.prj").write_text(CRS(4978).to_wkt())
    assert read_dataset(tmp_path / name).points.tolist() == xyz
    flat = [one[:2] for one in xyz]
    assert reread(tmp_path / name, {}, expected=lambda one: one.points.tolist() == flat).points.shape == (
        3,
        2,
    )


def test_only_a_geopackage_needs_sqlite3(write):
    script = "import sys; sys.modules['_sqlite3'] = None; import mssc_dist as m; print(m.read(sys.argv[1]))"
    outputs = [
        subprocess.run([sys.executable, "-c", script, write(content)], capture_output=True, text=True)
        for content in ("1 2\n", gpkg())
    ]
    assert "[[1. 2.]]" in outputs[0].stdout and "this Python lacks sqlite3" in outputs[1].stderr


def test_a_folder_has_those_within_it_and_none_of_the_same_name(write):
    def folder(name, *parts):
        return f"<Folder><name>{name}</name>{''.join(parts)}</Folder>"

    a, b, c, d, e = (
        f"<Placemark><name>{n}</name><Point><coordinates>1,2</coordinates></Point></Placemark>"
        for n in "abcde"
    )
    years = folder("2023", a, folder("North", b)) + folder("2024", folder("North", c))
    path = write(f"<kml><Document>{years}{folder('New', d)}{folder('New', e)}</Document></kml>")
    for sheet, ids in {
        "2023": "ab",
        "2024": "c",
        "2023/North": "b",
        "2024/north": "c",
        "New #6": "e",
    }.items():
        assert read_dataset(path, sheet=sheet, id="name").ids == tuple(ids)
    with pytest.raises(
        InputError, match="the folders are 2023, 2023/North, 2024, 2024/North, New #5, New #6"
    ):
        read_dataset(path, sheet="North")
    assert reread(path, {"sheet": "North", "id": "name"}, expected=lambda one: True).ids == ("b", "c")


def test_an_old_workbook(write):
    day = datetime.date(2024, 5, 1)
    rows = [["Wells"], [], ["no", "day", "x", "y"], [17, day, 1.234, 2], [18, day, "7", -4.5]]
    path = write(xls(about=[["Read me"]], wells=rows, hidden=[[1, 2], [3, 4]]))
    dataset = read_dataset(path, id="no")
    assert (dataset.points.tolist(), dataset.ids) == ([[1.234, 2], [7, -4.5]], ("17", "18"))
    assert read_dataset(path, sheet="Hidden").points.tolist() == [[1, 2], [3, 4]]
    links = write(xls(pairs=[[18, 17]]), "links.xls")
    assert read_dataset(path, id="no", cannot_link=links).cannot_link.tolist() == [[1, 0]]


def in_a_circle():
    book = bytearray(xls(one=[[1]]))
    book[68:76], book[1020:1024] = struct.pack("<ii", 0, 1), bytes(4)
    return bytes(book)


REFUSED = {
    "is a view": lambda: gpkg(
        more=SECOND_LAYER.format("VIEW North") + "DELETE FROM gpkg_contents WHERE rowid = 1"
    ),
    "GeoPackage is damaged.*(prohibited|authorized)": lambda: gpkg(
        more="DROP TABLE gpkg_contents; CREATE VIEW gpkg_contents AS "
        "WITH RECURSIVE r (table_name, data_type) AS (SELECT 1, 2 UNION ALL SELECT * FROM r) SELECT * FROM r"
    ),
    "GeoPackage is damaged": lambda: gpkg()[:-600],
    "without a layer": lambda: gpkg(more="DELETE FROM gpkg_contents WHERE rowid = 1"),
    "is empty": lambda: gpkg(more='DELETE FROM "my depots"'),
    "KML has no DOCTYPE": lambda: kml().replace(
        "<kml", '<!-- a --><!DOCTYPE kml [<!ENTITY e SYSTEM "f">]><kml'
    ),
    "placemark 2 has '-2,5,48,75,0'": lambda: kml().replace("-2.5, 48.75", "-2,5,48,75"),
    "cut short": lambda: shp()["shp"][:-28],
    "3 shapes, but its .dbf 2 records": lambda: zipped(
        named("a", shp() | {"dbf": shp()["dbf"][:4] + b"\2" + shp()["dbf"][5:]})
    ),
    "give its .shp file": lambda: shp()["shx"],
    "dBase table; give its .shp": lambda: shp()["dbf"],
    "200 times its size": lambda: zipped({"doc.kml": bytes(2**26 + 1)}),
    "workbook is damaged": in_a_circle,
    "XML, but not GPX or KML": lambda: (
        "<OGRVRTDataSource><OGRVRTLayer>b.csv</OGRVRTLayer></OGRVRTDataSource>"
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_damage_and_programs_are_refused(write, cause):
    with pytest.raises(InputError, match=cause):
        read_dataset(write(REFUSED[cause]()))


def test_each_missing_extra_is_named(write, monkeypatch):
    contents = {"geo.*pyshp": shp()["shp"], "geo.*shapely": gpkg()}
    monkeypatch.setattr(extras, "find_spec", lambda name: name == "pip" or None)
    for advice, content in contents.items():
        with pytest.raises(InputError, match=advice):
            read_dataset(write(content))
    assert len(read_dataset(write(kml())).points) == 3


def test_random_damage_never_crashes_a_reader(write):
    rng, outcomes = random.Random(3), set()
    samples = [shp(), shp(SHAPES), {"a": gpkg()}, {"a": kml().encode()}, {"a": xls(a=PLACES)}]
    for _ in range(500):
        parts = dict(rng.choice(samples))
        data = bytearray(parts[ending := rng.choice([name for name in parts if name != "prj"])])
        for _ in range(rng.randint(1, 4)):
            data[rng.randrange(len(data))] = rng.choice(b"\0\1\x7f\xff,<9")
        parts[ending] = bytes(data)
        path = write(zipped(named("a", parts)) if len(parts) > 1 else parts["a"])
        try:
            dataset = reread(path, {"shapes": "centroids", "skip_missing": True}, keep_table=True)
            outcomes.add(bool(np.isfinite(dataset.points).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
