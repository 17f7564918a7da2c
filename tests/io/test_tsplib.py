import re

import pytest

from mssc_dist import InputError, read_dataset

HEAD = "NAME : three\nCOMMENT : made up: for tests\nTYPE : TSP\nDIMENSION : 3\nEDGE_WEIGHT_TYPE : EUC_2D\n"
NODES = "NODE_COORD_SECTION\n1 1.5 2\n2 30 -4\n3 5 40.62\n"
CLEAN = HEAD + NODES + "EOF\n"
DEMANDS = "DEMAND_SECTION\n3 7\n1 0\n2 5\nDEPOT_SECTION\n1\n-1\n"
SAVED_AS = {
    "clean": CLEAN,
    "spaces round values": CLEAN.replace(" : ", "  :\t ").replace("TSP", "TSP  "),
    "no spaces round colons": CLEAN.replace(" : ", ":"),
    "padded rows": CLEAN.replace("1 1.5 2", "   1   1.5 \t 2  "),
    "eof without newline": CLEAN.rstrip(),
    "no eof": HEAD + NODES,
    "indented eof and text after it": HEAD + NODES + " EOF\n4 9 9\n",
    "colon after section": CLEAN.replace("SECTION", "SECTION:"),
    "section ends at a keyword": HEAD + NODES + "FIXED_EDGES_SECTION :\n1 2\n-1\n",
    "section before": HEAD + "FIXED_EDGES_SECTION\n1 2\n-1\n" + NODES,
    "key after section": NODES + HEAD,
    "text after type": CLEAN.replace("TSP", "TSP (somebody)"),
    "geo as written": CLEAN.replace("EUC_2D", "GEO"),
    "lower case": CLEAN.lower(),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "latin comment": CLEAN.replace("made up", "Städte").encode("latin-1"),
    "exponents": CLEAN.replace("30", "3.00000e+01"),
    "decimal commas": CLEAN.replace(".", ","),
    "no dimension": CLEAN.replace("DIMENSION : 3\n", ""),
    "display too": HEAD + "DISPLAY_DATA_SECTION\n1 0 0\n2 0 0\n3 0 0\n" + NODES,
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_layout_gives_the_same_points(write, form):
    dataset = read_dataset(write(SAVED_AS[form]))
    assert dataset.points.tolist() == [[1.5, 2], [30, -4], [5, 40.62]]
    assert dataset.ids == ("1", "2", "3")


def test_display_coordinates_are_used_with_a_notice(write):
    dataset = read_dataset(
        write(HEAD + "EDGE_WEIGHT_SECTION\n1 2 3\n" + NODES.replace("NODE_COORD", "DISPLAY_DATA"))
    )
    assert dataset.points.shape == (3, 2)
    assert "display coordinates" in dataset.notices[0]


def test_three_dimensions(write):
    text = "EDGE_WEIGHT_TYPE: EUC_3D\nNODE_COORD_SECTION\n1 1 2 3\n2 4 5 6\n"
    assert read_dataset(write(text)).points.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_demands_follow_node_numbers_and_are_used_only_if_asked(write):
    path = write(HEAD + NODES + DEMANDS)
    assert read_dataset(path, weight="Demand").weights.tolist() == [0, 5, 7]
    assert read_dataset(path).weights is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "EDGE_WEIGHT_SECTION\n1 2 3\nEOF\n", "no coordinates"),
        (HEAD, "no coordinates"),
        (CLEAN.replace(": 3", ": 4"), "DIMENSION is 4, but NODE_COORD_SECTION has 3 rows"),
        (CLEAN.replace(": 3", ": 2"), "DIMENSION is 2"),
        (CLEAN.replace(": 3", ": many"), "DIMENSION must be a whole number"),
        (CLEAN.replace("30", "NaN"), r"line 8 \(row 2\), column 'x': 'NaN'"),
        (CLEAN.replace("2 30 -4", "2 30"), "line 8: a row of NODE_COORD_SECTION needs"),
        (CLEAN.replace("2 30", "two 30"), "line 8 .* 'two' is not a number"),
        (CLEAN.replace("2 30", "1 30"), "line 8 .* an earlier node"),
        (HEAD + NODES + NODES, "line 10: a second NODE_COORD_SECTION"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_dataset(write(text))


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ("", "no DEMAND_SECTION"),
        (DEMANDS.replace("3 7\n", ""), "node 3 has coordinates but no row"),
        (DEMANDS.replace("3 7", "4 7"), "line 11 .* has a demand but no coordinates"),
        (DEMANDS.replace("3 7", "3 -7"), "line 11 .* negative"),
    ],
)
def test_faulty_demands_are_named(write, demands, message):
    with pytest.raises(InputError, match=message):
        read_dataset(write(HEAD + NODES + demands), weight="demand")


def test_every_tsplib_file_loads_in_full_or_has_no_coordinates(data):
    paths = sorted((data / "tsplib").glob("*.tsp"))
    assert len(paths) > 100
    for path in paths:
        if re.search("(NODE_COORD|DISPLAY_DATA)_SECTION", path.read_text()):
            assert read_dataset(path).points.shape == (int(re.search(r"\d+", path.stem)[0]), 2)
        else:
            with pytest.raises(InputError, match="no coordinates"):
                read_dataset(path)
