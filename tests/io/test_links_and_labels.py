import io

import numpy as np
import pytest

from mssc_dist import InputError, read_dataset
from mssc_dist.io.labels import read_labels
from mssc_dist.io.links import check_links

SITES = "name,x,y,w\nOld Mill,0,0,1\nZürich,0,1,1\n=A1,5,0,0\nDock,5,1,1\n"
NAMED = {"id": "name", "weight": "w"}


@pytest.fixture
def sites(write):
    return write(SITES)


@pytest.mark.parametrize(
    "text",
    [
        "Old Mill,Zürich\nDock,=A1\n",
        "from;to\r\nold mill;ZÜRICH\r\n\r\nDock;'=A1\r\n",
        "Pairs to keep together\n\nsite 1,site 2\nOld Mill,Zürich,\nDock,=A1,\n",
        '# pairs\n"Old Mill" Zürich\nDock =A1',
        "Old Mill\tZürich\nDock\t=A1\n".encode("utf-16"),
        "a,b,why\nOld Mill,Zürich,close by\nDock,=A1\n",
        "1 2\n4 3\n",
        "left one,right one\n1.0e+00,2\n4,3\n",
    ],
)
def test_pairs_by_id_or_row_number(write, sites, text):
    assert read_dataset(sites, **NAMED, must_link=write(text, "m")).must_link.tolist() == [[0, 1], [3, 2]]


def test_numbers_are_ids_where_the_ids_are_numbers(write):
    dataset = read_dataset(write("3,0,0\n1,5,5\n2,9,1\n"), id=1, cannot_link=write("3 2\n", "c"))
    assert dataset.cannot_link.tolist() == [[0, 2]]


def test_an_empty_file_has_no_pairs(write, sites):
    assert read_dataset(sites, **NAMED, cannot_link=write("", "c")).cannot_link.shape == (0, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dock,Zürich\nDock,Bern\n", "line 2: 'Bern' is not an id"),
        ("Dok,Zurch\nDock,Zürich\n", "line 1: 'Dok' is not an id"),
        ("0,1\n", "line 1: '0' is not a row number from 1 to 4"),
        ("1,2\n1,2,3\n", "line 2: a pair needs two"),
        ("Dock\nDock,Zürich\n", "line 1: a pair needs two"),
        ("Dock,Dock\n", r"line 1: the pair \('Dock', 'Dock'\) is a contradiction"),
    ],
)
def test_a_bad_pair_is_named(write, sites, text, message):
    with pytest.raises(InputError, match=message):
        read_dataset(sites, **NAMED, cannot_link=write(text, "c"))


def test_an_id_of_two_rows_cannot_be_linked(write):
    with pytest.raises(InputError, match="'A' is the id of both row 1 and row 3"):
        read_dataset(write("A,0,0\nB,5,5\nA,9,1\n"), id=1, must_link=write("A,B\n", "m"))


def test_a_contradiction_through_a_chain_of_must_links_names_its_pair(write, sites):
    links = {"must_link": write("1,2\n2,4\n", "m"), "cannot_link": write("1,3\n4,1\n", "c")}
    with pytest.raises(InputError, match=r"line 2: the pair \('Dock', 'Old Mill'\) .* must-links join"):
        read_dataset(sites, **NAMED, **links)
    with pytest.raises(InputError, match=r"the pair \(4, 1\)"):
        read_dataset(sites, columns="x,y", **links)


def test_later_checks_speak_of_ids_too(write, sites):
    dataset = read_dataset(sites, **NAMED, cannot_link=write("3,1\n3,2\n", "c"))
    check_links(dataset, 3, np.array([0, 0, 1, 1]))
    with pytest.raises(InputError, match=r"breaks the cannot-link pair \('=A1', 'Zürich'\)"):
        check_links(dataset, 3, np.array([0, 1, 1, 1]))
    with pytest.raises(InputError, match="row '=A1' has weight 0"):
        check_links(dataset, 2, None)


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "5\n5\n9\n5\n",
        "cluster\n1.0\n1\n2\n1.000e+00\n",
        "far west\nfar west\nnorth east\nfar west\n",
        "label\nb\nb\na\nb\n",
        "row,label\n1,0\n2,0\n3,1\n4,0\n",
        "Run of 3 May\n\nid,label\nOld Mill,0\nZürich,0\n'=A1,1\nDock,0\n",
        "label;id\n0;Old Mill\n0;Zürich\n1;'=A1\n0;Dock\n",
        "name;cluster\n=A1;x\nDock;y\nOld Mill;y\nZürich;y\n",
        "4,0\n3,1\n2,0\n1,0\n",
        saved(np.array([1, 1, 0, 1])),
    ],
)
def test_labels_in_many_forms(write, sites, text):
    a, b, c, d = read_labels(write(text, "labels"), read_dataset(sites, **NAMED))
    assert a == b == d != c


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n1\n", "3 labels, but .* has 4 rows"),
        ("0\n1\n1\n0\n1\n", "5 labels"),
        ("label\n0\n1\n1\n", "3 labels"),
        ("0\nnan\n1\n1\n", "line 2: expected a label"),
        ("id,label\nDock,0\nDock,1\n=A1,1\nZürich,0\n", "line 3: 'Dock' has a label already"),
        ("id,label\nDock,0\nOld Mill,\n=A1,1\nZürich,0\n", "line 3"),
    ],
)
def test_bad_labels_are_named(write, sites, text, message):
    with pytest.raises(InputError, match=message):
        read_labels(write(text, "labels"), read_dataset(sites, **NAMED))
