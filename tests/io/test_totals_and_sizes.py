"""Rows that look like points and are none: totals, and a line of sizes."""

import json

import numpy as np
import pytest

from mssc_dist import InputError, read_dataset

TOWNS = [[848], [738], [58], [503], [84]]


def lines(rows, names="abcdefghijklm"):
    return "".join(
        f"{name};" + ";".join(map(str, row)) + "\n" for name, row in zip(names, rows, strict=False)
    )


@pytest.mark.parametrize("name", ["Totale", "合計", ""])
@pytest.mark.parametrize("at", [0, 2, 5])
def test_a_sum_of_the_others_stops_under_any_name_in_any_row(write, name, at):
    rows, names = [*TOWNS[:at], [2231], *TOWNS[at:]], [*"abcde"[:at], name, *"vwxyz"]
    path = write("town;people\n" + lines(rows, names))
    with pytest.raises(InputError, match=rf"line {at + 2} .*sum of the other rows.*--totals skip"):
        read_dataset(path)
    skipped = read_dataset(path, totals="skip", id="town")
    assert (skipped.points.tolist(), skipped.skipped.tolist(), skipped.skipped_ids) == (TOWNS, [at], (name,))
    assert read_dataset(path, **skipped.reading).points.tolist() == TOWNS
    assert read_dataset(path, totals="keep").points.tolist() == rows


@pytest.mark.parametrize(
    ("text", "options", "skipped"),
    [
        (lines([[8480, 1.5], [7381, 2.5], [580, 3.5], [16441, 2.5]]), {"columns": [3]}, [3]),
        (lines([["1.204,5"], ["10,25"], ["300,5"], ["1.515,25"]]), {}, [3]),
        (lines([[410.1], [320.2], [130.3], [55.5], [916.2]]), {}, [4]),
        (lines([[9120], [-4033], [250], [-17], [5320]]), {}, [4]),
        (lines([[310], [420], [730], [55], [600], [655], [1385]]), {}, [2, 5, 6]),
        (lines([[310], [420], [730], [55], [600], [655]]), {}, [2, 5]),
        (lines([[1, 848], [5, 738], [2, 58], ["-", 1644]]), {"weight": 3}, [3]),
        (json.dumps([{"n": n} for (n,) in [*TOWNS, [2231]]]), {}, [5]),
        ("n,x,y\nA,1,2\nB,3,4\nTotal,4,6\n", {}, [2]),
        (lines([[2020, 20], [2020, 30], [2020, 10], [2020, 45], [2020, 105]]), {"columns": [3]}, [4]),
        (lines([*TOWNS, ["2.231"]]), {}, [5]),
        (lines([*TOWNS, [2231]]) + "Total;4462\n", {}, [5, 6]),
        ("a,3\n" * 250_000 + "b,750000\n", {}, [250_000]),
    ],
    ids=[
        "means",
        "commas",
        "rounded",
        "signed",
        "grand",
        "subtotals",
        "weights",
        "JSON",
        "named",
        "small",
        "thousands",
        "twice",
        "long",
    ],
)
def test_other_forms_of_totals(write, follow, text, options, skipped):
    assert follow(write(text), **options).skipped.tolist() == skipped


@pytest.mark.parametrize(
    "points",
    [
        [[1], [2], [3], [6]],
        [[10], [20], [30]],
        [[0, 0], [1, 1], [2, 2], [3, 3]],
        [[-50], [50], [0], [-20], [20]],
        [[70], [70], [15], [15], [400], [400]],
        [[10, 5], [20, 9], [30, 2], [60, 4]],
    ],
)
def test_what_adds_up_by_chance_is_a_point(write, points):
    assert read_dataset(write(lines(points))).points.tolist() == points


def test_random_tables_seldom_seem_to_have_a_total(write):
    rng, stops = np.random.default_rng(0), 0
    for _ in range(300):
        values = np.rint(rng.lognormal(rng.uniform(0, 6), 1.5, (rng.integers(4, 13), rng.integers(1, 4))))
        try:
            read_dataset(write(lines(values.astype(int).tolist())))
        except InputError as error:
            stops += "--totals" in str(error)
    assert stops <= 2


DEPOTS = [[676, 811], [641, 891], [576, 864], [695, 760], [517, 696], [801, 843]]


def spaced(more=""):
    return "".join(f"{x} {y}{more}\n" for x, y in DEPOTS)


@pytest.mark.parametrize(
    "text", ["6 3\n" + spaced(), "2 6\n" + spaced(), ("6 3\n" + spaced()).replace(" ", ",")]
)
def test_a_size_as_long_as_a_point_stops(write, text):
    with pytest.raises(InputError, match=r"line 1: .*give --header for a size, or --no-header"):
        read_dataset(path := write(text))
    assert read_dataset(path, header=True).points.tolist() == DEPOTS
    assert read_dataset(path, header=False).points[1:].tolist() == DEPOTS


@pytest.mark.parametrize(
    "text",
    [
        "6 3\n" + spaced(" 100 18"),
        "6 3 120.5\n" + spaced(),
        "3 6\n" + spaced(" 1 2"),
        "6 3\n" + spaced(" 1 a"),
    ],
)
@pytest.mark.parametrize("header", [None, True])
def test_a_size_of_another_length_is_passed_over(write, text, header):
    dataset = read_dataset(write(text), columns="1,2", header=header)
    assert dataset.points.tolist() == DEPOTS and "line 1" in dataset.notices[0]


def test_a_short_first_line_that_counts_nothing_is_refused(write):
    with pytest.raises(InputError, match=r"line 1: 2 cells where other rows have 4.*--header"):
        read_dataset(path := write("7 3\n" + spaced(" 100 18")), columns="1,2")
    assert read_dataset(path, columns="1,2", header=True).points.tolist() == DEPOTS
