"""What pandas and R write gives the user's points, and an option that a message suggests works."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from mssc_dist import InputError, read_dataset
from mssc_dist.cli.options import SolveOptions

POINTS = [[3.5, 20.25], [4, 21], [-7.5, 60], [8, 61.5]]


def rows(template, keys=(12, 305, 7, 88)):
    return "".join(template.format(key, *point) + "\n" for key, point in zip(keys, POINTS, strict=True))


@pytest.mark.parametrize("index", [[0, 1, 2, 3], [12, 305, 7, 88], list("pqrs")])
@pytest.mark.parametrize("save", ["to_csv", "to_excel", "to_parquet"])
def test_a_frame_without_column_names(write, index, save):
    getattr(pd.DataFrame(POINTS, index), save)(file := io.BytesIO())
    dataset = read_dataset(write(file.getvalue()))
    assert (dataset.points.tolist(), dataset.columns) == (POINTS, ("0", "1"))
    assert dataset.ids == tuple(map(str, index))


@pytest.mark.parametrize(
    "options",
    [
        {"columns": "2,3"},
        {"columns": "0,1"},
        {"columns": "@2,@3"},
        {"columns": "2..3"},
        {"header": True, "id": "1"},
    ],
)
def test_numbers_as_names_and_as_places(write, options):
    assert read_dataset(write(pd.DataFrame(POINTS).to_csv()), **options).points.tolist() == POINTS


def test_a_list_of_columns_is_not_half_names_and_half_places(write):
    path = write(pd.DataFrame([[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]]).to_csv())
    assert read_dataset(path, columns="2,3").points.tolist() == [[1.5, 2.5], [4.5, 5.5]]
    by_name = read_dataset(path, columns="1,2")
    assert by_name.points.tolist() == [[2.5, 3.5], [5.5, 6.5]] and "@2" in str(by_name.notices)


@pytest.mark.parametrize("values", [[[30, 41], [35, 47]], [[30.5], [35.5]], [[7], [9]]])
def test_a_header_that_may_be_a_point_gets_a_notice(write, values):
    path = write(pd.DataFrame(values).to_csv(index=False))
    assert "give --header" in read_dataset(path).notices[0]
    assert read_dataset(path, header=True).points.tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        '"u" "v"\n' + rows('"{}" {} {}'),
        '"u","v"\n' + rows('"{}",{},{}'),
        '"u"\t"v"\n' + rows('"{}"\t{}\t{}'),
        '"u" "v" "note"\n' + rows('"{}" {} {} "dry well"'),
        '"2019" "2020"\n' + rows('"{}" {} {}'),
        '"";"u";"v"\n' + rows('"{}";{};{}').replace(".", ","),
        "x y\n" + rows("{} {} {}"),
        ",u,v\n" + rows("{},{},{}"),
        ",,u,v\n" + rows(",{},{},{}"),
        "Wells,,\n,0,1\n" + rows("{},{},{}"),
        ",,0.0,1.0,\n" + rows(",{},{},{},"),
        "Wells,,\nx,y,\n" + rows("{},{},{}"),
    ],
)
def test_row_names_are_ids(write, text):
    dataset = read_dataset(path := write(text))
    assert (dataset.points.tolist(), dataset.ids) == (POINTS, ("12", "305", "7", "88"))
    assert read_dataset(path, header=True).points.tolist() == POINTS
    assert read_dataset(path, **dataset.reading).ids == dataset.ids


def test_one_column_from_r(write):
    assert read_dataset(write('"x"\n"1" 5.5\n"2" 7\n')).points.tolist() == [[5.5], [7]]


def test_header_still_means_the_row_under_a_title(write):
    assert read_dataset(write("Sales\n2019 2020\n1 5\n7 2\n"), header=True).points.tolist() == [
        [1, 5],
        [7, 2],
    ]


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name},u,v\n" + rows("{},{},{}")
            for name in ("rownames", "...1", "Unnamed: 0", "index", "level_0")
        ),
        "X,x,y\n" + rows("{},{},{}", range(1, 5)),
        "id,0,1\n" + rows("{},{},{}"),
        "id,zip,u,v\n" + rows("{0},{0},{1},{2}"),
        "id,x,y,sales\n" + rows("{},{},{},5") + "9,,,5\n",
        "id,u,v\n" + rows("{},{},{}") + "9,NA,NA\n",
        "shop id,zip,my lat,my lon\n" + rows("{0},{0},{1},{2}"),
        "u,v\n" + rows("{},{},{}"),
        "u v\n" + rows("{} {} {}"),
        "u,v\n" + rows("{1},{2}") + "?,4\n",
        rows("{1},{2},{0}", (1, 1, 2, 2)),
        rows("{},{},{}", (1, 2, 3, 4)),
    ],
)
def test_the_suggested_option_gives_the_points(write, text):
    path = write(text)
    try:
        message = " ".join(read_dataset(path).notices)
    except InputError as error:
        message = str(error)
    found = re.search(
        r"--(id|latlon|columns) [^\s;]*[^\s,;]( --skip-missing)?|--skip-missing|--header", message
    )
    options, words = {}, shlex.split(found[0])
    while words:
        name = words.pop(0)[2:].replace("-", "_")
        options[name] = True if name in ("header", "skip_missing") else words.pop(0)
    if text.startswith("id,0,1"):  # the header settled, the id is a second question
        options["id"] = "id"
    dataset, _ = SolveOptions([str(path)], "2", **options).load()
    assert np.allclose(dataset.to_columns(dataset.points), POINTS)


def test_a_long_suggestion_is_a_range(write):
    values = np.random.default_rng(0).random((4, 30))
    path = write(pd.DataFrame(values).assign(kind=[1, 1, 2, 2]).to_csv(header=False, index=False))
    assert "column 31 looks like a class, which --columns 1..30 leaves out" in read_dataset(path).notices[0]
    assert np.array_equal(read_dataset(path, columns="1..30").points, values)


def test_markdown_fences_are_skipped_and_lines_keep_their_numbers(write):
    assert read_dataset(write("```text\n" + rows("{1} {2}") + "```\n\n")).points.tolist() == POINTS
    with pytest.raises(InputError, match="line 4 "):
        read_dataset(write("~~~csv\nx,y\n1,2\n3,four\n~~~"))
