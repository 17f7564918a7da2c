"""Money, lists and geometries in cells, codes for no value, summaries, keys, and headers of several rows."""

import json
import random
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Transformer

from mssc_dist import InputError, read_dataset
from mssc_dist.io.labels import read_labels
from mssc_dist.io.reader import reread

NAMES = ["Aare", "Bode", "Cher", "Drau", "Ebro", "Fyne", "Gave", "Hase"]
AGES, SUMS = [41, 23, 67, 35, 58, 29, 44, 51], [12500, 830, 47200, 3150, 905, 1200300, 66010, 7425]
POINTS = [list(row) for row in zip(AGES, SUMS, strict=True)]
PLACES = [[47.37689 + i * 0.13217, 8.54169 + i * i * 0.07713] for i in range(8)]


def csv(delimiter=",", **columns):
    return pd.DataFrame({"name": NAMES} | columns).to_csv(index=False, sep=delimiter)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "spell",
    [
        *(
            form.format
            for form in ("${:,}", "£{:,.2f}", "R$ {}", "{} €", "CHF {}", "{}%", "{:.1f} %", "{} kg")
        ),
        lambda value: f"{german(value)} €",
        lambda value: f"R$ {german(value)}",
        lambda value: f"{value:,} kr".replace(",", "\xa0"),
        lambda value: f"${value / 1000}K",
    ],
)
def test_amounts_are_numbers(write, spell, delimiter):
    amounts = list(map(spell, SUMS))
    dataset = read_dataset(write(csv(delimiter, age=AGES, paid=amounts)))
    assert dataset.points.tolist() == POINTS and any("as amounts in" in one for one in dataset.notices)
    assert dataset.table[2].cells().tolist() == amounts
    assert read_dataset(write(csv(delimiter, paid=amounts))).points[:, 0].tolist() == SUMS


def test_debts_gaps_and_doubts_among_amounts(write):
    cells = ["($1,200.50)", "-$3", "$-4", "0", "..", "$1,23,456", "$ 7", "$.5"]
    points = read_dataset(write(csv(paid=cells)), skip_missing=True).points
    assert points[:, 0].tolist() == [-1200.5, -3, -4, 0, 123456, 7, 0.5]
    with pytest.raises(InputError, match=r"line 3 .*'0.4' is not in %"):
        read_dataset(write("share\n35%\n0.4\n25%\n"))
    with pytest.raises(InputError, match="may be a decimal or thousands"):
        read_dataset(path := write("n,paid\na,R$ 3.595\nb,R$ 870\n"))
    assert read_dataset(path, decimal=",").points.tolist() == [[3595], [870]]


@pytest.mark.parametrize("blank", ["..", "...", ":", "—", "n.a.", "\\N", "(X)"])
def test_the_blanks_of_statistical_offices(write, blank):
    path = write(csv(age=[*AGES[:7], blank], unknown=[blank] * 8))
    assert read_dataset(path, skip_missing=True).points[:, 0].tolist() == AGES[:7]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "spell",
    [
        json.dumps,
        lambda v: str(np.array(v)),
        lambda v: str(tuple(v)),
        lambda v: "{" + ",".join(map(str, v)) + "}",
    ],
    ids=["JSON", "NumPy", "tuple", "PostgreSQL"],
)
def test_a_list_in_a_cell(write, follow, spell, delimiter):
    vectors = (np.random.default_rng(0).integers(-99, 99, (8, 30)) / 8).tolist()
    for others in ({"tokens": AGES}, {}):
        path = write(csv(delimiter, **others, vector=list(map(spell, vectors))))
        assert (dataset := follow(path)).points.tolist() == vectors
        assert np.array_equal(reread(path, dataset.reading).points, vectors)


def test_lists_in_parquet_and_json_and_of_unequal_length(write, tmp_path):
    frame = pd.DataFrame({"tokens": [5, 6], "vector": [[1.5, 2, 3], [4, 5, 6]]})
    frame.to_parquet(tmp_path / "a.parquet")
    for path in (tmp_path / "a.parquet", write(frame.to_json(orient="records"))):
        assert read_dataset(path, columns="vector").points.tolist() == frame.vector.tolist()
    with pytest.raises(InputError, match=r"line 3 .* is not as long as the first"):
        read_dataset(write('n,v\na,"[1, 2, 3]"\nb,"[1, 2, 3, 4]"\n'), columns="v")


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "spell",
    [
        shapely.to_geojson,
        lambda one: shapely.to_wkb(shapely.set_srid(one, 4326), hex=True, include_srid=True),
    ],
)
def test_a_geometry_in_a_cell(write, spell, delimiter):
    dataset = read_dataset(write(csv(delimiter, mean=AGES, geo=spell(shapely.points(np.fliplr(PLACES))))))
    assert dataset.geographic and np.allclose(dataset.to_columns(dataset.points), PLACES)


@pytest.mark.parametrize("code", [-666666666, -9999, -999.9, -99, 999, 9999, -32768, -3.4028235e38, -1])
def test_a_code_for_no_value_is_named(write, code):
    dataset = read_dataset(write(csv(age=[*AGES[:6], code, code])))
    assert dataset.points[-1, 0] == code
    assert f"{code:.15g} in column 'age' is read as a value (lines 8, 9)" in dataset.notices[-1]


def test_values_among_their_like_are_no_codes(write):
    text = csv(score=[*AGES[:7], 99], change=[-1, -1, 0, 3, 2, 0, 1, 4], price=[*SUMS[:5], 9999, 5, 6])
    assert len(read_dataset(write(text)).notices) == 1


def test_the_origin_is_named_unless_it_has_neighbours(write):
    for places, named in ((PLACES, True), ([[i / 4, -i / 3] for i in range(1, 9)], False)):
        lat, lon = np.array([*places[:7], [0, 0]]).T
        notices = read_dataset(write(csv(lat=lat, lon=lon)), latlon="lat,lon").notices
        assert any("0, 0 is read as a place (line 9)" in one for one in notices) == named


@pytest.mark.parametrize(
    "rows",
    [
        {"Total": np.sum, "Average": np.mean},
        {"Keskiarvo": np.mean, "Yhteensä": np.sum},
        {"Mean": np.mean},
        {"Sum": np.sum, "Min": np.min, "Max": np.max, "Std dev": np.std, "Median": np.median},
    ],
    ids=lambda rows: "+".join(rows),
)
def test_rows_of_statistics(write, follow, rows):
    more = "".join(f"{name},{one(AGES):.1f},{one(SUMS):.1f}\n" for name, one in rows.items())
    path = write(csv(age=AGES, paid=SUMS) + more)
    assert follow(path).points.tolist() == POINTS
    every = reread(path, {"columns": [2, 3]}, expected=lambda one: len(one.points) == 8 + len(rows))
    assert "as an earlier release did" in every.notices[0]


def test_average_may_be_a_grade(write):
    assert len(read_dataset(write("grade,n\nPoor,3\nGood,40\nFine,11\nAverage,31\n")).points) == 4


@pytest.mark.parametrize(
    "name", ["account_number", "Invoice Num", "customerid", "SKU", "Kundennummer", "member"]
)
def test_a_key_is_told_by_its_name_and_values(write, follow, name):
    keys = random.Random(1).sample(range(10**5, 10**6), 8)
    assert follow(write(csv(**{name: keys}, age=AGES, paid=SUMS))).points.tolist() == POINTS


def test_measurements_with_the_names_of_keys(write):
    text = csv(atomic_number=AGES, price_index=[age / 7 for age in AGES], NO=[0.5, 1.5] * 4, paid=SUMS)
    assert read_dataset(write(text)).points.shape == (8, 4)
    text = csv(konto=range(70013, 70813, 100), age=AGES)
    assert "column 'konto' rises like a key" in read_dataset(write(text)).notices[-1]


def test_degrees_without_a_header_are_offered(write):
    text = "".join(f"{age},{lat:.5f},{lon:.5f}\n" for age, (lat, lon) in zip(AGES, PLACES, strict=True))
    assert "--latlon 2,3" in read_dataset(write(text)).notices[-1]


@pytest.mark.parametrize(
    "top",
    [
        '"Source","A survey",\n\n"Updated","2021-05-01",\n\nPlace,2018,2019\n',
        "Place,2010,2020\n",
        "key,B01,B02\nName of the place,Median age,Estimate!!Total 2019\n",
        "name,age,paid\n,(years),EUR\n",
        "Id,Q1,Q2\nYour name,Your age?,What you paid\n"
        + ",".join(f'"{{""ImportId"":""{q}""}}"' for q in "abc")
        + "\n",
    ],
)
def test_headers_of_years_and_of_several_rows(write, top):
    assert read_dataset(write(top + csv(age=AGES, paid=SUMS).partition("\n")[2])).points.tolist() == POINTS


@pytest.mark.parametrize("orient", ["columns", "index"])
@pytest.mark.parametrize("index", [None, NAMES])
def test_the_objects_of_objects_that_pandas_writes(write, orient, index):
    text = pd.DataFrame(POINTS, index, ["age", "paid"]).to_json(orient=orient)
    assert read_dataset(write(text)).points.tolist() == POINTS


@pytest.mark.parametrize("delimiter", " \t")
@pytest.mark.parametrize("words", ['"a,b"#.c', 'abcdefg"', 'a"b"cd,e'])
def test_word_vectors_may_have_a_quote_for_a_word(write, words, delimiter):
    text = "".join(
        delimiter.join(map(str, (word, *row))) + "\n" for word, row in zip(words, POINTS, strict=True)
    )
    assert read_dataset(write(text)).points.tolist() == POINTS


def test_cordeau_s_format_is_named(write):
    with pytest.raises(InputError, match="Cordeau"):
        read_dataset(
            write("2 4 2 1\r\n0 80\r\n 1 37 52 0 7 1 1 1\r\n 2 49 49 0 30 1 1 1\r\n3 20 20 0 0 0 0\r\n")
        )


@pytest.mark.parametrize("depot_in", [4326, 2056, 3857, "lat,lon"])
@pytest.mark.parametrize("shops_in", [4326, 2056, "lat,lon"])
def test_fixed_centres_are_reprojected(tmp_path, shops_in, depot_in):
    def saved(name, places, system):
        frame = pd.DataFrame(places, columns=["lat", "lon"]).assign(name=NAMES[: len(places)])
        if system == "lat,lon":
            frame.to_csv(path := tmp_path / f"{name}.csv", index=False)
        else:
            shapes = gpd.points_from_xy(frame.lon, frame.lat, crs=4326)
            gpd.GeoDataFrame(frame[["name"]], geometry=shapes).to_crs(system).to_file(
                path := tmp_path / f"{name}.gpkg"
            )
        return path

    options = {"latlon": shops_in} if shops_in == "lat,lon" else {}
    dataset = read_dataset(
        saved("shops", PLACES, shops_in), fixed=saved("depot", [[47.5, 8.75]], depot_in), **options
    )
    expected = Transformer.from_crs(4326, 2056).transform(47.5, 8.75) if shops_in == 2056 else (47.5, 8.75)
    assert np.allclose(dataset.outlets["fixed_centers"], [expected], rtol=1e-8) and dataset.fixed_names == (
        "Aare",
    )


def test_x_is_the_longitude_of_a_map(write):
    points = [{"type": "Point", "coordinates": place[::-1]} for place in PLACES]
    dataset = read_dataset(write(json.dumps(points)), fixed=write("X,Y,name\n8.75,47.5,Depot\n", "fixed"))
    assert dataset.outlets["fixed_centers"] == [[47.5, 8.75]]


def test_files_of_links_add_up_and_may_contradict_each_other(write):
    path, one, other = write(csv(age=AGES)), write("1,2\n", "one"), write("3,2\n", "other")
    assert read_dataset(path, cannot_link=[one, other]).cannot_link.tolist() == [[0, 1], [2, 1]]
    with pytest.raises(InputError, match=re.escape("the pair (1, 3) is a contradiction")):
        read_dataset(path, must_link=[one, other], cannot_link=write("1,3\n", "third"))


def test_labels_in_words_under_any_header_and_in_a_copy_of_the_table(write):
    words, expected = ["west", "east", "east", "west"] * 2, [1, 0, 0, 1] * 2
    dataset = read_dataset(write(csv(age=AGES, paid=SUMS)))
    for text in ("\n".join(["region", *words]), csv(age=AGES, paid=SUMS, cluster=words)):
        assert read_labels(write(text, "labels"), dataset).tolist() == expected
    shuffled = pd.DataFrame({"region": words, "age": AGES, "Name": NAMES})[["age", "Name", "region"]][::-1]
    dataset = read_dataset(write(csv(age=AGES, paid=SUMS)), id="name")
    assert read_labels(write(shuffled.to_csv(index=False), "labels"), dataset).tolist() == expected


def test_dates_are_text_or_get_a_notice(write):
    assert read_dataset(write(csv(age=AGES, paid=SUMS, on=["10.03.2024"] * 8))).points.tolist() == POINTS
    for name, first in (("joined", 45_361), ("order_date", 20_240_310)):
        notices = read_dataset(write(csv(age=AGES, **{name: [first + age % 9 for age in AGES]}))).notices
        assert f"column '{name}' may hold dates, which --columns age leaves out" in notices[-1]


def test_links_may_be_fenced(write):
    links = write("```csv\na,b\n1,3\n```\n", "links")
    assert read_dataset(write(csv(age=AGES)), must_link=links).must_link.tolist() == [[0, 2]]
