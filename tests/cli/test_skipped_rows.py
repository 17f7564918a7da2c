"""Skipped rows keep their place: in table.csv, in row numbers, in certificates and in jobs."""

import csv
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mssc_dist import InputError, read_dataset, solve
from mssc_dist.cli import main
from mssc_dist.cli.options import SolveOptions
from mssc_dist.export.results import write_folder
from mssc_dist.io.labels import read_labels
from mssc_dist.jobs.parcels import ANSWER, Answer
from mssc_dist.support.packing import pack, unpack

WELLS = "name,x,y,code\n=A1,0,-1e0,007\nB,NA,5,a;b\n,,,\nD,0,1,+4\n\nE,9,0,@x\nF,9,2,\n"
READING = "wells.csv --columns x,y --skip-missing"


@pytest.fixture(autouse=True)
def _in_a_folder_with_wells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wells.csv").write_text(WELLS)


def run(line):
    assert main(f"solve {line} -o out --backend local --threads 1".split()) == 0
    return json.loads(Path("out/result.json").read_text())


def table(name="table.csv"):
    with open(Path("out") / name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def wells(**options):
    return read_dataset("wells.csv", columns="x,y", skip_missing=True, **options)


def test_the_table_is_the_users_own_with_a_cluster_column(capsys):
    result = run(f"{READING} -k 2")
    assert (result["n"], result["objective"], result["skipped_rows"]) == (4, 4, [2, 3])
    assert table() == [
        ["name", "x", "y", "code", "cluster"],
        ["'=A1", "0", "-1e0", "007", "0"],
        ["B", "NA", "5", "a;b", ""],
        ["", "", "", "", ""],
        ["D", "0", "1", "+4", "0"],
        ["E", "9", "0", "'@x", "1"],
        ["F", "9", "2", "", "1"],
    ]
    assert [row for row, _ in table("labels.csv")] == ["row", "1", "4", "5", "6"]
    out, err = capsys.readouterr()
    assert "2 rows skipped" in out and "blank row(s): line 4" in err and "missing value: line 3" in err
    assert "empty line 6" in err
    assert main(["verify", "wells.csv", "out/certificate.zip"]) == 0
    assert run(f"{READING} -k 2 --initial out/labels.csv")["stats"]["initial_objective"] == 4


def test_a_sweep_has_a_column_for_each_k():
    run(f"{READING} -k 1..2")
    assert [row[4:] for row in table()[:3]] == [["cluster_k1", "cluster_k2"], ["0", "0"], ["", ""]]


def test_the_users_own_cluster_column_and_table_are_kept():
    Path("out").mkdir()
    Path("out/table.csv").write_text(mine := "v,cluster\n1,a\n9,b\n")
    run("out/table.csv -k 2")
    assert Path("out/table.csv").read_text() == mine
    Path("mine.csv").write_text(mine)
    run("mine.csv -k 2")
    assert table() == [["v", "cluster", "cluster_2"], ["1", "a", "0"], ["9", "b", "1"]]


def test_cells_of_workbooks_and_typed_files_keep_their_values():
    book = openpyxl.Workbook()
    for row in ([], ["v", "w"], [1.234, 2], [], [7, 4]):
        book.active.append(row)
    book.save("book.xlsx")
    run("book.xlsx -k 2")
    assert table() == [["v", "w", "cluster"], ["1.234", "2", "0"], ["", "", ""], ["7", "4", "1"]]
    pd.DataFrame({"v": np.float32([0.1, np.nan]), "n": pd.array([None, 2**60 + 1])}).to_parquet("typed")
    run("typed -k 1 --columns v --skip-missing")
    assert table() == [["v", "n", "cluster"], ["0.1", "", "0"], ["", str(2**60 + 1), ""]]


@pytest.mark.parametrize(
    "text", ['v\n1\n""\n9\n', "v\n1\n\n9\n\n\n", "5,1\n,\n9,2\n", "x\ty\n1\t2\n\t\n9\t2\n"]
)
def test_a_blank_row_is_skipped_without_an_option_but_counts(text):
    Path("f").write_text(text)
    dataset = read_dataset("f")
    assert (dataset.rows.tolist(), dataset.height) == ([0, 2], 3) and "blank row" in dataset.notices[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("x,y\n1,2\n3,inf\n", "finite"), ("x,y\n1,2\n3,4o\n", "not a number"), ("x,y\n1,\n,2\n", "every row")],
)
def test_only_missing_values_are_skipped(text, cause):
    Path("f").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_dataset("f", skip_missing=True)


def test_links_name_the_users_rows():
    Path("links").write_text("4,6\n")
    assert wells(must_link="links").must_link.tolist() == [[1, 3]]
    with pytest.raises(InputError, match=r"the pair \(4, 6\)"):
        wells(must_link="links", cannot_link="links")
    for pair, options in (("1,2", {}), ("B,D", {"id": "name"})):
        Path("links").write_text(pair)
        with pytest.raises(InputError, match="a row that was skipped"):
            wells(must_link="links", **options)


@pytest.mark.parametrize(
    "text",
    [
        "0\n1\n1\n0\n",
        "0\nNA\n7\n1\n1\n0\n",
        "row,label\n6,0\n5,1\n4,1\n1,0\n",
        "row,label\n1,0\n2,\n3,5\n4,1\n5,1\n6,0\n",
        "row,label\n1,0\n2,1\n4,0\n3,1\n",  # as earlier releases counted, by the points alone
        "id,label\nB,\nF,0\nE,1\nD,1\n=A1,0\n",
    ],
)
def test_labels_may_hold_the_skipped_rows_or_not(text):
    Path("labels").write_text(text)
    assert read_labels("labels", wells(id="name")).tolist() == [0, 1, 1, 0]


def test_a_job_carries_the_table_and_an_older_job_still_opens():
    run(f"{READING} -k 2")
    expected = table()
    dataset, _ = SolveOptions(["wells.csv"], "2", columns="x,y", skip_missing=True).load(keep_table=True)
    pack(Path("answer"), ANSWER, Answer(dataset, solve(dataset, 2, backend="local")))
    Path("out/table.csv").unlink()
    answer = unpack(Path("answer"), ANSWER, Answer)
    write_folder(Path("out"), answer.dataset, answer.value)
    assert table() == expected

    with zipfile.ZipFile("answer") as new, zipfile.ZipFile("older", "w") as old:
        document = json.loads(new.read("document.json"))
        for name in ("skipped", "skipped_ids", "table"):
            del document["value"]["dataset"][name]
        old.writestr("document.json", json.dumps(document))
        old.writestr("arrays", new.read("arrays"))
    older = unpack(Path("older"), ANSWER, Answer)
    write_folder(Path("out"), older.dataset, older.value)
    assert table("labels.csv")[-1] == ["4", "1"]
