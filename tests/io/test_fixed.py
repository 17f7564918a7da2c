"""The file of fixed centres has the data's coordinates, in whatever form."""

import json

import pytest

from mssc_dist import InputError, read_dataset

NAMED = "id,x,y,w\n1,0.5,3,1\n2,9,4,2\n3,7,8.5,1\n", {"columns": "x,y", "weight": "w", "id": "id"}
BARE = "7 0.5 3\n8 9 4\n9 7 8.5\n", {"columns": "3,2"}
PLAIN = "0.5 3\n9 4\n7 8.5\n", {}
GLOBE = "name,Breite,Länge\na,1.25,3.25\nb,9.25,4.25\n", {"latlon": "Breite,Länge"}
GERMAN = "x;y\n0,5;3\n9;4\n", {"delimiter": ";", "decimal": ",", "header": True}
TSP = "NAME : a\nDIMENSION : 2\nNODE_COORD_SECTION\n1 0 3\n2 9 4\nEOF\n", {}
POINT = {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [5.5, 2]}}
MAP = json.dumps({"type": "FeatureCollection", "features": [POINT]})


@pytest.fixture
def read(write):
    return lambda data, text: read_dataset(write(data[0], "data"), fixed=write(text, "fixed"), **data[1])


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (NAMED, "x,y\n2,5.5\n"),
        (NAMED, "depot;Y;X;staff\nNorth;5,5;2;40\n"),
        (NAMED, "easting,northing\n2,5.5\n"),
        (NAMED, "2 5.5\n"),
        (NAMED, "North,2,5.5\n"),
        (NAMED, "4,2,5.5,1\n"),
        (NAMED, "name,shape\nNorth,POINT (2 5.5)\n"),
        (NAMED, "NAME : a\nDIMENSION : 1\nNODE_COORD_SECTION\n1 2 5.5\nEOF\n"),
        (BARE, "1 5.5 2\n"),
        (BARE, "5.5 2\n"),
        (PLAIN, "label,size,x1,x2\n0,3,2,5.5\n"),
        (PLAIN, "a,b\n2,5.5\n"),
        (GLOBE, "Länge,Breite\n5.5,2\n"),
        (GLOBE, "lng,latitude\n5.5,2\n"),
        (GLOBE, "2,5.5\n"),
        (GLOBE, MAP),
        ((MAP, {}), "2,5.5\n"),
        (("lat,lon\n1,3\n9,4\n", {"columns": "lat,lon"}), MAP),
        (GERMAN, "x;y\n2;5,5\n"),
        (GERMAN, "2;5,5\n"),
        (GERMAN, "x,y\n2,5.5\n"),
        (TSP, "2 5.5\n"),
        (TSP, "1 2 5.5\n"),
    ],
)
def test_the_same_centre_in_many_forms(read, data, text):
    assert read(data, text).outlets == {"fixed_centers": [[2, 5.5]]}


@pytest.mark.parametrize(
    ("data", "text", "cause"),
    [
        (NAMED, "a,b\n2,5\n", r"\('x', 'y'\), but it has the column\(s\) 'a', 'b'"),
        (NAMED, "x,w\n2,5\n", "need the coordinates"),
        (PLAIN, "1 2 5\n", r"2 of them\), but it has 3 column"),
        (NAMED, "x,y\n2,\n3,4\n", "line 2 .* the cell is empty"),
        (GLOBE, "lat,lon\n95,5\n", "is not a latitude"),
        (GLOBE, "x,y\n2,5\n", "need the coordinates"),
    ],
)
def test_other_columns_are_refused(read, data, text, cause):
    with pytest.raises(InputError, match=cause):
        read(data, text)


def test_a_centre_in_other_units_gets_a_notice(read):
    assert "label 1 lies far from all points" in read(NAMED, "x,y\n2,5\n2000,5500\n").notices[-1]
    assert not any("far" in notice for notice in read(NAMED, "x,y\n20,5\n").notices)
