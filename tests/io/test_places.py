"""Latitude and longitude are found in one cell, under any name, at any depth and in any CRS."""

import io
import json
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from pyproj import CRS

from mssc_dist import InputError, read_dataset
from mssc_dist.io.numbers import is_pair
from mssc_dist.io.places import crs
from mssc_dist.io.reader import reread
from mssc_dist.io.source import Source
from mssc_dist.io.table import Table
from mssc_dist.support import extras

PLACES = [
    [-33.51234, 51.25012],
    [48.75321, -2.50987],
    [0.51119, 10.25117],
    [12.00341, 7.7712],
    [61.3001, 9.0203],
]
POINTS = [shapely.Point(lon, lat) for lat, lon in PLACES]


def is_on_the_globe(dataset):
    return dataset.geographic and np.allclose(dataset.to_columns(dataset.points), PLACES, 0, 1e-9)


def table(header, row):
    return header + "".join(row.format(*place, i=i, n=i * i + 17) + "\n" for i, place in enumerate(PLACES))


@pytest.mark.parametrize(
    "text",
    [
        table("site;where\n", "Mill {i};{}, {}"),
        table("site;where\n", "Mill;{},{}"),
        table("site;where\n", "Mill;{} {}"),
        table("site\twhere\tbeds\n", "Mill\t{}, {}\t{n}"),
        table("site,beds,GPS fix\n", 'Mill,{n},"{}, {}"'),
        table("site,beds,where\n", 'Mill,{n},"1 High St\nLeek\n({}, {})"'),
        table("site,where\n", "Mill,{};{}"),
        table("site,where\n", "Mill,{} {}"),
        table("site|where\n", "Mill|{}; {}").replace(".", ","),
        table("where\n", '"{}, {}"'),
        table("", "Mill;{}, {}"),
        table("site;lon_lat\n", "Mill;{1}, {0}"),
        json.dumps([{"beds": 7, "where": place} for place in PLACES]),
        "site;where\n" + "".join(f"a;{abs(y)}°{'NS'[y < 0]} {abs(x)}°{'EW'[x < 0]}\n" for y, x in PLACES),
    ],
)
def test_a_pair_in_one_cell_stops_with_the_option_that_reads_it(write, follow, text):
    dataset = follow(path := write(text))
    assert is_on_the_globe(dataset) and is_on_the_globe(reread(path, dataset.reading))


def test_a_pair_in_the_other_order_on_a_flat_map_and_with_gaps(write, follow):
    text = table("site;GPS fix\n", "Mill;[{1}, {0}]")
    assert is_on_the_globe(follow(write(text), 1))
    assert follow(write(text), 2).points[:, ::-1].tolist() == PLACES
    text = table("site;GPS fix\n", "Mill;{}, {}")
    assert is_on_the_globe(read_dataset(write(text + "Inn;\n"), latlon="GPS fix", skip_missing=True))
    for cell in ("52.5", "near the inn"):
        with pytest.raises(InputError, match=f"line 7 .*'GPS fix': '{cell}' is not"):
            read_dataset(write(f"{text}Inn;{cell}\n"), latlon="GPS fix", skip_missing=True)


@pytest.mark.parametrize(
    "cell", ["[10, 20)", "1.234,5", "1,234.5", "12 345", "3/4", "5;7", "1, 2, 3", "52°24'N"]
)
def test_what_is_no_pair(cell):
    assert not is_pair(cell)


def test_no_half_of_a_cell_is_read_in_silence(write):
    assert is_on_the_globe(read_dataset(write(table("gps\n", "{}, {}")), latlon="gps"))
    with pytest.raises(InputError, match=r"column 'gps': .* is not a number|no rows of numbers"):
        read_dataset(write(table("site;gps\n", "Mill;{}, {}, 120")))
    with pytest.raises(InputError, match=r"line 2: .*give --no-header --latlon 2,3"):
        read_dataset(path := write(table("site,gps\n", "Mill,{}, {}")))
    assert is_on_the_globe(read_dataset(path, header=False, latlon="2,3"))


def test_columns_of_their_own_outrank_a_pair(write):
    assert read_dataset(write(table("lat,lon,both\n", '{0},{1},"({0}, {1})"'))).points.tolist() == PLACES


@pytest.mark.parametrize(
    "names",
    [
        *("latitud,longitud", "Breitengrad,Längengrad", "LAT_WGS84,LON_WGS84", "INTPTLAT,INTPTLONG"),
        *("GPSLatitude,GPSLongitude", "широта,долгота", "緯度,経度", "lat1,lng1", "breiddargráða,hnit"),
    ],
)
def test_degrees_under_other_names_get_the_stop(write, follow, names):
    assert is_on_the_globe(follow(write(table(f"site,{names},sales\n", "Mill,{},{},{n}"))))


def test_the_suggestion_puts_x_second(write, follow):
    assert is_on_the_globe(follow(write(table("POINT_X,sales,POINT_Y\n", "{1},{n},{0}"))))


def test_two_bare_columns_that_look_like_degrees_get_a_notice(write):
    assert "--latlon 1,2" in read_dataset(write(table("where\n", "{}, {}"))).notices[-1]


def test_other_names_for_degrees_alone_and_swapped(write):
    path = write(table("longitud,latitud\n", "{1},{0}"))
    assert "degrees are taken as a flat map" in read_dataset(path).notices[-1]
    with pytest.raises(InputError, match="latitude first"):
        read_dataset(path, latlon="longitud,latitud")


@pytest.mark.parametrize(
    "text",
    [
        "Breite,Länge,Höhe\n" + "".join(f"{40 + 5 * i},{80 + i * i},75\n" for i in range(9)),
        "a,b,c\n" + "".join(f"{i / 7 + 30},{i / 3 + 20.1},{i * i}\n" for i in range(9)),
        "a,b,c\n" + "".join(f"0.{i}123,1.{i}457,{i * i}\n" for i in range(9)),
        table("a,b,c\n", "{0},{1},{0}"),
    ],
)
def test_measurements_are_not_taken_for_degrees(write, text):
    assert read_dataset(write(text)).points.shape[1] == 3


def rows(place):
    return [{"name": "Mill", "seats": 40 + i * i, "at": place(*one)} for i, one in enumerate(PLACES)]


def parquet(content, **footer):
    with pq.ParquetWriter(file := io.BytesIO(), content.schema, store_schema=not footer) as writer:
        writer.write_table(content)
        writer.add_key_value_metadata(footer)
    return file.getvalue()


NESTED = rows(lambda lat, lon: {"lat": lat, "lng": lon})


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(NESTED),
        "\n".join(map(json.dumps, NESTED)),
        json.dumps({"ttl": 5, "tags": [{"a": "b"}], "data": {"stations": NESTED}}),
        json.dumps(rows(lambda lat, lon: {"geo": {"latitude": lat, "longitude": lon}})),
        json.dumps(rows(lambda lat, lon: {"type": "Point", "coordinates": [lon, lat]})),
        json.dumps({"columns": ["lat", "lon", "n"], "index": [0], "data": [[*one, 1] for one in PLACES]}),
        json.dumps({"lat": [y for y, _ in PLACES], "lon": [x for _, x in PLACES], "n": [1] * 5}),
        parquet(pa.Table.from_pylist(NESTED)),
    ],
    ids=["list", "lines", "under a key", "deeper", "a point", "split", "columns", "Parquet"],
)
def test_nested_fields_are_columns(write, follow, content):
    assert is_on_the_globe(follow(write(content)))


def test_nested_fields_keep_the_numbers_of_the_others_and_lists_are_chosen_by_key(write):
    path = write(json.dumps({"old": NESTED[:2], "new": {"all": NESTED}}))
    with pytest.raises(InputError, match=r"--sheet: old, new\.all"):
        read_dataset(path)
    dataset = read_dataset(path, sheet="new.all", latlon="at.lat,at.lng", weight=2)
    assert is_on_the_globe(dataset) and dataset.weights.tolist() == [40, 41, 44, 49, 56]


def geoparquet(system):
    geo = {"primary_column": "g", "columns": {"g": {"encoding": "WKB", "crs": system}}}
    return parquet(pa.table({"g": shapely.to_wkb(POINTS)}), geo=json.dumps(geo))


class Wkb(pa.ExtensionType):
    """What makes PyArrow write Parquet's own types for geometries."""

    def __init__(self, **about):
        self.about = about
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps(self.about).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, serialized):
        return cls(**json.loads(serialized))


def native(**about):
    shapes = pa.ExtensionArray.from_storage(Wkb(**about), pa.array(shapely.to_wkb(POINTS)))
    return parquet(pa.table({"n": range(5), "g": shapes}), made="without Arrow's schema")


def geojson(name=None, geometries=None):
    features = [
        {"type": "Feature", "geometry": one} for one in geometries or map(shapely.geometry.mapping, POINTS)
    ]
    system = {"crs": {"type": "name", "properties": {"name": name}}} if name else {}
    return json.dumps({"type": "FeatureCollection", "features": features} | system)


BOUND = CRS("+proj=longlat +ellps=intl +towgs84=-87,-98,-121 +type=crs")
IN_DEGREES = {
    "a key in the footer alone": lambda: geoparquet(CRS(4326).to_json_dict()),
    "compound": lambda: geoparquet(CRS("EPSG:4326+5773").to_json_dict()),
    "bound": lambda: geoparquet(BOUND.to_json_dict()),
    "sparse PROJJSON": lambda: geoparquet({"type": "CompoundCRS", "components": [{"type": "GeographicCRS"}]}),
    "WKT": lambda: geoparquet(BOUND.to_wkt("WKT1_GDAL")),
    "GEOMETRY": lambda: native(crs="OGC:CRS84"),
    "GEOGRAPHY": lambda: native(crs="OGC:CRS84", edges="spherical"),
    "GEOMETRY with a CRS": lambda: native(crs=CRS(4674).to_json_dict()),
    "SRID": lambda: table("g\n", "SRID=4674;POINT({1} {0})"),
    "URN": lambda: geojson("urn:ogc:def:crs:EPSG::4612"),
}


@pytest.mark.parametrize("form", IN_DEGREES)
def test_any_crs_in_degrees_is_on_the_globe(write, form):
    dataset = read_dataset(path := write(IN_DEGREES[form]()))
    assert is_on_the_globe(dataset) and dataset.columns == ("lat", "lon")
    assert is_on_the_globe(reread(path, dataset.reading))


@pytest.mark.parametrize(
    "content",
    [
        lambda: native(crs="EPSG:27700"),
        lambda: geoparquet(CRS("EPSG:28992+5709").to_json_dict()),
        lambda: table("g\n", "SRID=3857;POINT({1} {0})"),
        lambda: geojson("EPSG:4807"),  # in grads
    ],
)
def test_small_numbers_in_another_crs_are_flat(write, content):
    assert read_dataset(write(content())).points[:, ::-1].tolist() == PLACES


def test_null_has_no_srid_and_mixed_ones_stop(write):
    text = table("n,g\n", "a,SRID=4326;POINT({1} {0})")
    assert is_on_the_globe(read_dataset(write(text + "b,NULL\n"), skip_missing=True))
    for other, options in (("SRID=3857;", {}), ("", {}), ("SRID=4269;", {"latlon": "g"})):
        with pytest.raises(InputError, match=r"line 7 .* but earlier rows have SRID 4326"):
            read_dataset(write(f"{text}b,{other}POINT(1 2)\n"), **options)


def test_without_pyproj_a_rare_crs_is_flat_and_the_extra_is_named(write, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None if name == "pyproj" else name)
    notices = " ".join(read_dataset(write(geojson("EPSG:4674"))).notices)
    assert "`geo` extra" in notices and "--latlon y,x" in notices
    assert is_on_the_globe(read_dataset(write(geojson("EPSG:4326"))))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_crs_opens_no_file(write):
    init = os.fspath(write("<a> +proj=longlat +datum=WGS84 <>", "init"))
    assert CRS(f"+init={init}:a").is_geographic
    hidden = CRS(32631).to_wkt("WKT1_GDAL")[:-1] + f',EXTENSION["PROJ4","+init={init}:a"]]'
    tables = [Table(Source("", b""), None, [], None) for _ in range(3)]
    list(map(crs.assign, tables, (f"+init={init}:a", f"{init}:a", hidden)))
    answers = [one.degrees for one in tables]
    assert answers == [None, None, False]


@pytest.mark.parametrize("kind", ["Point", "MultiPoint"])
def test_geojson_in_metres_names_the_option_for_a_flat_map(write, follow, kind):
    position = [500100, 4649000]
    path = write(
        geojson(geometries=[{"type": kind, "coordinates": position if kind == "Point" else [position]}])
    )
    dataset = follow(path)
    assert dataset.points.tolist() == [position] and not dataset.notices


def test_geojson_positions_may_differ_in_length(write):
    line = {"type": "LineString", "coordinates": [[0, 0], [2, 0, 7], [4, 0, 7, 1700000000]]}
    both = {"type": "GeometryCollection", "geometries": [line]}
    dataset = read_dataset(write(geojson(geometries=[line, both])), columns="geometry", shapes="centroids")
    assert dataset.points.tolist() == [[2, 0]] * 2 and "heights" in dataset.notices[0]


def test_a_link_does_not_give_a_waypoint_its_type(write):
    link = '<link href="a.html"><type>text/html</type></link>'
    points = f'<wpt lat="1" lon="2">{link}<type>hut</type></wpt><wpt lat="3" lon="4">{link}</wpt>'
    assert read_dataset(write(f"<gpx>{points}</gpx>"), id="type").ids == ("hut", "")


@pytest.mark.parametrize(
    ("content", "reading", "then"),
    [
        (table("site;where\n", "Mill;{}, {}"), {"columns": [2]}, [[lon] for _, lon in PLACES]),
        (geojson("EPSG:4674"), {}, [place[::-1] for place in PLACES]),
        (native(crs="OGC:CRS84"), {"columns": [1]}, [[i] for i in range(5)]),
        (json.dumps(NESTED), {}, [[row["seats"]] for row in NESTED]),
        ("a,10\nb,20\nc,45\nall,75\n", {"columns": [2]}, [[10], [20], [45], [75]]),
        ("5 3\n" + "70 80\n" * 5, {"columns": [1, 2]}, [[5, 3]] + [[70, 80]] * 5),
    ],
    ids=["pair", "CRS", "Parquet", "nested", "total", "size"],
)
def test_what_an_earlier_release_read_can_be_read_again(write, content, reading, then):
    assert (
        reread(write(content), reading, expected=lambda one: one.points.tolist() == then).points.tolist()
        == then
    )
