"""A table gives the same points however it was saved, or an error that names the place."""

import csv
import io
import json
import random

import numpy as np
import pytest

from mssc_dist import InputError, read, read_dataset

CLEAN = 'name,x,y,load\nZürich,1234.5,47.25,1200\n"São Paulo, SP",-46.5,-23.75,15\nMálaga 2,4,36.5,3\n'
SEMICOLONS = "name;x;y;load\nZürich;1234,5;47,25;1200\nSão Paulo, SP;-46,5;-23,75;15\nMálaga 2;4;36,5;3\n"
TABS = SEMICOLONS.replace(";", "\t")
SAVED_AS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "title": "Depots in 2024\n\n" + CLEAN,
    "padded titles": "Depots,,,\nYear,2024,,\n,,,\n" + CLEAN,
    "comments": "# made 1 May\n" + CLEAN + "# the end\n",
    "capitals": CLEAN.replace("name,x,y,load", " NAME , X , Y , Load "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "typeset minus": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03"),
    "semicolons": SEMICOLONS,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "points for thousands": SEMICOLONS.replace("1234", "1.234").replace("1200", "1.200"),
    "spaces for thousands": SEMICOLONS.replace("1234", "1 234").replace("1200", "1\xa0200"),
    "tabs": TABS,
    "bars": SEMICOLONS.replace(";", "|"),
    "spaces": "name x y load\nZürich 1234.5  47.25 1200\n"
    ' "São Paulo, SP" -46.5 -23.75 15\n"Málaga 2" 4 36.5 3',
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_dataset(write, form):
    path = write(SAVED_AS[form])
    dataset = read_dataset(path, id="name", weight="load")
    assert dataset.points.tolist() == [[1234.5, 47.25], [-46.5, -23.75], [4, 36.5]]
    assert dataset.weights.tolist() == [1200, 15, 3]
    assert dataset.ids == ("Zürich", "São Paulo, SP", "Málaga 2")
    again = read_dataset(path, **json.loads(json.dumps(dataset.reading)))
    assert (again.points == dataset.points).all() and (again.weights == dataset.weights).all()


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2\n7 4\n5 6\n",
        "  1.5\t 2\n7   4 \n\n5\t6",
        "3 2\n1.5 2\n7 4\n5 6\n",
        "3\n1.5 2\n7 4\n5 6\n",
        "1.5, 2\n7, 4\n5, 6\n",
        "1.5,\t2\n7,\t4\n5,\t6\n",
        "1.5\t\t2\n7\t4\n5\t\t6\n",
        "1,5 2\n7,0 4\n5,0 6\n",
        "1,5;2\n7;4\n5;6\n",
        '"1,5","2"\n"7","4"\n"5","6"\n',
        "# x y\n1.5 2\n7 4\n# 8 9\n5 6\n",
        "Survey\n1.5 2\n7 4\n5 6\n",
        "Survey of 3 wells\n1.5 2\n7 4\n5 6\n",
        "Survey 2024\nx y\n1.5 2\n7 4\n5 6\n",
        "Survey,\n1.5,2\n7,4\n5,6\n",
        "Survey,March\nx,y\n1.5,2\n7,4\n5,6\n",
        "A,1.5,2\nB,7,4\nC,5,6\n",
        "#1,1.5,2\n#2,7,4\nC,5,6\n",
        "#1,1.5,2\nB,7,4\nC,5,6\n",
        "Well 1\t1.5\t2\nWell 2\t7\t4\nWell 3\t5\t6\n",
        "x,y,note\n1.5,2,wet\n7,4\n5,6,dry\n",
        "x,y,day\n1.5,2,2024-05-01\n7,4,2024-05-02\n5,6,2024-05-03\n",
        'x,y,note\n1.5,2,"two\nlines, 3"\n7,4,\n5,6,"say ""hi"""\n',
        "east north\nA 1.5 2\nB 7 4\nC 5 6\n",
    ],
)
def test_layouts_of_plain_rows(write, text):
    assert read_dataset(write(text)).points.tolist() == [[1.5, 2], [7, 4], [5, 6]]


@pytest.mark.parametrize(
    ("text", "options", "points"),
    [
        ("5\n7\n9\n", {}, [[5], [7], [9]]),
        ("2\n7\n9\n", {}, [[2], [7], [9]]),
        ("2 1\n7\n9\n", {}, [[7], [9]]),
        ("depth\n5\n7.5\n", {}, [[5], [7.5]]),
        ("1 1\n", {}, [[1, 1]]),
        ("2 3\n1 2 3\n2 5 6\n", {}, [[1, 2, 3], [2, 5, 6]]),
        ("2 2\n7 4\n5 6\n", {"header": False}, [[2, 2], [7, 4], [5, 6]]),
        ("2,2\n7,4\n5,6\n", {}, [[2, 2], [7, 4], [5, 6]]),
        ("0 0\n1 2\n2 4\n", {}, [[0, 0], [1, 2], [2, 4]]),
        ("x,y,z\n1,5,5\n2,7,7\n3,9,1\n", {}, [[1, 5, 5], [2, 7, 7], [3, 9, 1]]),
        ("depth\n1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,234\t5\n", {"decimal": ","}, [[1.234, 5]]),
        ("1,234\t5\n", {"decimal": "."}, [[1234, 5]]),
        ("1.234 5\n", {"decimal": ","}, [[1234, 5]]),
        ("1:5\n2:6\n", {"delimiter": ":"}, [[1, 5], [2, 6]]),
        ("name,2019,2020\nA,1,5\nB,7,2\n", {"header": True, "columns": "2020,2019"}, [[5, 1], [2, 7]]),
        ("a,b,c\n1,2,3\n", {"columns": [3, "A"]}, [[3, 1]]),
        ("id,x,y\n7,2,3\n9,4,5\n", {"id": 1}, [[2, 3], [4, 5]]),
    ],
)
def test_forms_that_are_easy_to_confuse(write, text, options, points):
    assert read_dataset(write(text), **options).points.tolist() == points


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n1,2\n\n3,abc\n5,6\n", r"line 4 \(row 2\), column 'y': 'abc' is not a number"),
        ("x,y\nabc,def\n1,2\n", r"line 2 \(row 1\), column 'x'"),
        ("a,b\nlost,lost\n1,2\n", r"line 2 \(row 1\), column 'a'"),
        ("town,people\nA,about 848\nB,738\nC,58\n", "line 2 .*'about 848' is not a number"),
        ("name,g\nA,lost\nB,POINT (1 2)\nC,POINT (3\xa04)\n", "line 2 .*'lost' is not WKT"),
        ("x,y\n1,\n3,4\n", "column 'y': the cell is empty"),
        ("x,y\n1,\n3,\n", "column 'y': the cell is empty"),
        ("a,b\n1,$5\n3,£6\n", r"column 'b': '£6' is not in \$"),
        ("1 3\nnan 4\n", r"line 2 \(row 2\), column 1: 'nan' is not a finite number"),
        ("1 nan\n", "column 2: 'nan'"),
        ("1 nan\n3 nan\n", "column 2: 'nan'"),
        ("NA,NA\n1,2\n", "line 1 .* 'NA'"),
        ("#DIV/0!,2\n3,4\n5,6\n", "line 1 .* '#DIV/0!'"),
        ("1.5x,2\n3,4\n5,6\n", "line 1 .* '1.5x'"),
        ("oops,\n3,4\n5,6\n7\n", "line 4: 1 cell where other rows have 2"),
        ("A,?,?\nB,1,2\nC,3,4\n", "line 1 "),
        ("1 2\n1e999 4\n", "'1e999' is not a finite number"),
        ("1 2\n1e200 4\n", "larger than the limit"),
        ("1 2\n1_0 4\n5 6\n", "'1_0' is not a number"),
        ("1 2\n3 4 5\n6 7\n", "line 2: 3 cells where other rows have 2"),
        ("New Town 4 7\nAsh 5 6\nElm 1 9\n", "line 1: 4 cells"),
        ("a,b,c,1,2\nd,3,4\ne,5,6\n", "line 1: 5 cells"),
        ("[(1,2,3),\n(4,5,6)]", "line"),
        ("1, 2, 3;\n4, 5, 6;\n", "'3;' is not a number"),
        ("1.5\n3 4\n6 7\n", "line 1: 1 cell"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "the header has 2 cells, but the rows have 4"),
        ("x;y\n1,5;2\n3.5;4\n", "'3.5' is not a number where the decimal mark is ','"),
        ("x\ty\n1,234\t2\n", "may be a decimal or thousands"),
        ("depth\n1,5\n2,25\n", "one column with decimal commas, or two"),
        ('n,x,y\nA,1,2\n"B,3,4\nC,5,6\nD",7,8\n', "line 3: a quote is not closed"),
        ('x,y,n\n1,2,A\n3,4,"B\n5,6,C\n', "line 3: a quote is not closed"),
        ("n,x,y\nA,1,2\nB,3,4\nTotal,4,6\n", "looks like a summary"),
        ("5 3\n1 2 3\n4 5 6\n", "announces 5 rows, but 2 follow"),
        ("20 2\n" + "0.5 1.5\n" * 15, "announces 20 rows, but 15 follow"),
        ("1 5 5\n2 7 7\n3 9 1\n", "column 1 may be an id or a coordinate"),
        ("ID,a,b\n17,5,5\n4,7,7\n", "column 'ID' may be an id .* 'ID', 'a', 'b'"),
        (",a,b\n3,5,5\n3,7,7\n", "column 1 may be an id"),
        ("x,y,sales\n1,2,3\n", "not clear which columns are coordinates"),
        ("pop,lat,lng\n1,2,3\n", "--latlon"),
        ("name,2019,2020\nA,1,5\nB,7,2\n", "--header or --no-header"),
        ("0,1\n" + "0.5,1.5\n" * 6, "--header or --no-header"),
        (bytes(range(256)), "it is not text"),
        (b"\xd0\xcf\x11\xe0\0\0", "the workbook is damaged"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused_in_one_line(write, text, message):
    with pytest.raises(InputError, match=f"points.csv.*{message}") as refusal:
        read_dataset(write(text))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "a,z"}, "no column 'z'; the columns are 'a', 'b', 'w', 'w'"),
        ({"columns": [0]}, "no column 0"),
        ({"columns": "a,1"}, "given twice"),
        ({"weight": "w"}, "columns 3 and 4 are all called 'w'"),
        ({"weight": 3}, r"line 3 \(row 2\), column 'w': '-1.*' is negative"),
        ({"weight": 4}, "all weights .* are zero"),
        ({"latlon": "b,a"}, "column 'b': '95.*' is not a latitude"),
        ({"latlon": "a"}, "takes two columns"),
        ({"latlon": "a,b", "columns": "a"}, "not both"),
        ({"encoding": "klingon"}, "no text encoding called 'klingon'"),
        ({"encoding": "zlib"}, "no text encoding called 'zlib'"),
        ({"delimiter": "ab"}, "one character"),
        ({"decimal": ";"}, "a point or a comma"),
        ({"sheet": "one"}, "not a workbook"),
    ],
)
def test_a_wrong_option_is_named(write, options, message):
    with pytest.raises(InputError, match=message):
        read_dataset(write("a,b,w,w\n1,2,3,0\n4,95,-1,0\n"), **options)


def test_choices_are_said_and_read_warns_of_them(write):
    path = write("Wells\nname,x,y\nA,1,2\nB,7,4\n")
    with pytest.warns(UserWarning) as caught:
        points = read(path)
    assert type(points) is np.ndarray and points.dtype == np.float64
    assert [str(warning.message).removeprefix(f"{path}: ") for warning in caught] == [
        "skipped line 1 as a title: 'Wells'",
        "the coordinates are columns 'x', 'y'; not used: 'name'",
    ]


def test_ids_keep_their_spelling(write):
    assert read_dataset(write("007,1,2\n1.10,3,4\n"), id=1).ids == ("007", "1.10")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ("Москва", "Новосибирск", "Екатеринбург")),
        ("cp932", ("東京タワー", "大阪えき", "きょうと")),
    ],
)
def test_other_code_pages_are_detected_and_named(write, encoding, names):
    dataset = read_dataset(write("".join(f"{name},1,2\n" for name in names).encode(encoding)), id=1)
    assert dataset.ids == names
    assert encoding in dataset.notices[0]


def test_a_bad_cell_far_down_a_long_file_is_found(write):
    with pytest.raises(InputError, match=r"line 150002 \(row 150001\), column 'y': '4x'"):
        read_dataset(write("x,y\n" + "1.25,2.5\n" * 150_000 + "3,4x\n"))


def test_random_tables_in_random_dialects_read_back_exactly(write):
    rng = random.Random(0)
    for _ in range(300):
        n, d = rng.randint(2, 12), rng.randint(2, 4)
        points = [
            [round(rng.uniform(-3000, 3000), rng.choice([1, 2, 4])) for _ in range(d)] for _ in range(n)
        ]
        mark, named, titled = rng.choice(".,"), rng.random() < 0.5, rng.random() < 0.5
        names = ["Ann's", "St. 5 North", 'the "old" mill', "a;b", "x, y", "Łódź"]
        rows = [[rng.choice(names)] * named + [str(x).replace(".", mark) for x in point] for point in points]
        text = io.StringIO()
        text.write(rng.choice(["", "Export\n", "Report of 3 May, final\n\n"]) * titled)
        writer = csv.writer(
            text, delimiter=rng.choice(",;\t|"), quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
        )
        writer.writerows([["site"] * named + [f"part {j}" for j in range(d)]] * titled + rows)
        path = write(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        assert read_dataset(path).points.tolist() == points, text.getvalue()


def test_random_damage_never_crashes_a_reader(write):
    rng = random.Random(1)
    tsplib = "DIMENSION: 2\nTYPE: CVRP\nNODE_COORD_SECTION\n1 0 0\n2 3 4\nDEMAND_SECTION\n1 1\n2 2\nEOF\n"
    outcomes = set()
    for _ in range(1000):
        text = list(rng.choice([CLEAN, SEMICOLONS, TABS, tsplib, "2 2\n1 2\n3 4\n", "# a\n1\n2\n"]))
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.choice([0, 1, 6])] = rng.choice(["", *'\n\t ,;."#-e09²\xa0'])
        options = rng.choice([{}, {"id": 1}, {"header": True}, {"header": False}, {"weight": "demand"}])
        try:
            outcomes.add(bool(np.isfinite(read_dataset(write("".join(text)), **options).points).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
