"""Profiles, names and hints on the command line."""

import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from pyproj import Geod

from mssc_dist import read_dataset, solve
from mssc_dist.cli import jobs, main
from mssc_dist.jobs.parcels import ANSWER, Answer
from mssc_dist.support.packing import pack

CITIES = """city,lat,lon,people
New York,40.71,-74.01,60
Houston,29.76,-95.37,37
Seattle,47.61,-122.33,300
Portland,45.52,-122.68,300
Blank,,,1
Fresno,36.74,-119.79,150
San José,37.34,-121.89,153
"""


@pytest.fixture
def mssc(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cities.csv").write_text(CITIES, "utf-8")
    Path("depots.csv").write_text("depot,lat,lon\n=Tacoma,47.25,-122.44\n")

    def run(line):
        code = main([*line.split(), "--backend", "local", "-q"])
        return code, *capsys.readouterr()

    return run


PLACES = "solve cities.csv --latlon lat,lon --weight people --skip-missing"


def test_outliers_and_fixed_centres_are_named_and_distances_are_kilometres(mssc):
    _, out, _ = mssc(f"{PLACES} -k 2 --outliers 2 --fixed depots.csv -o out")
    assert "left out     New York, Houston (9.7% of the weight)\n" in out
    header, fixed, _ = out.split("\n\n")[2].splitlines()
    far = Geod(a=6371008.8, f=0).inv(-122.68, 45.52, -122.44, 47.25)[2] / 1000
    assert "max km" in header and fixed.split()[:3] == ["0", "=Tacoma", "600"]
    assert fixed.split()[-2:] == [f"{far:.4g}", "Seattle"]

    profiles, rows = pd.read_csv("out/profiles.csv"), pd.read_csv("out/distances.csv", index_col="row")
    clusters = json.loads(Path("out/result.json").read_text())["profile"]["clusters"]
    assert profiles.max_distance[0] == rows.distance[4] == pytest.approx(far) == clusters[0]["max_distance"]
    assert (profiles.name[0], profiles.typical_row.tolist()) == ("'=Tacoma", [3, 7])
    assert rows.cluster.to_dict() == {1: -1, 2: -1, 3: 0, 4: 0, 6: 1, 7: 1}


def test_a_sweep_has_silhouettes_and_profiles_for_each_k(mssc):
    _, out, _ = mssc(f"{PLACES} -k 1..3 -o out")
    scores = [one["silhouette"] for one in json.loads(Path("out/result.json").read_text())["results"]]
    assert [line.split()[-1] for line in out.splitlines()[:4]] == [
        "silhouette",
        "-",
        *(f"{x:.3f}" for x in scores[1:]),
    ]
    assert [len(pd.read_csv(f"out/profiles-k{k}.csv")) for k in (1, 2, 3)] == [1, 2, 3]


def test_a_column_that_drowns_the_others_gets_a_hint(mssc):
    Path("people.csv").write_text("age,income\n20,30000\n60,31000\n22,90000\n62,91000\n")
    assert "'income' makes up over 99% of the spread" in mssc("solve people.csv -k 2")[2]
    _, out, err = mssc("solve people.csv -k 2 --scale standard")
    assert "spread" not in err and "set apart by" in out


def test_an_initial_clustering_names_the_rows_that_moved(mssc):
    Path("old.txt").write_text("east\neast\nwest\nwest\nwest\neast\n")
    assert "moved        1 of 6 rows: row 7\n" in mssc(f"{PLACES} -k 2 --initial old.txt --export out.csv")[1]
    assert pd.read_csv("out.csv").query("moved == 1").city.tolist() == ["San José"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--export cities.csv", "also an input"),
        ("--fixed depots.csv --export ./depots.csv", "also an input"),
        ("--export nowhere/out.xlsx", "folder does not exist"),
        ("--export out.shp", "must be a .csv"),
        ("--export out.gpkg", "the `geo` extra"),
        ("-o out --export out/table.csv", "that is also"),
        ("--report out.pdf", "must be an .html"),
        ("--report nowhere/out.html", "folder does not exist"),
    ],
)
def test_a_file_that_cannot_be_written_is_refused_before_the_solve(mssc, monkeypatch, flags, cause):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    code, out, err = mssc(f"{PLACES} -k 2 {flags}")
    assert (code, out) == (2, "") and cause in err
    assert sorted(os.listdir()) == ["cities.csv", "depots.csv"]
    assert Path("cities.csv").read_text("utf-8") == CITIES


def test_the_answer_of_a_job_gives_the_same_files(mssc, monkeypatch, capsys):
    mssc(f"{PLACES} -k 2 --fixed depots.csv --export here.csv")
    reading = {"latlon": "lat,lon", "weight": "people", "skip_missing": True, "fixed": "depots.csv"}
    dataset = read_dataset("cities.csv", **reading)
    pack(Path("answer"), ANSWER, Answer(dataset, solve(dataset, 2, backend="local")))
    job = SimpleNamespace(id="cities", over=True, answer="answer", error=None)
    head = SimpleNamespace(job=lambda id: job, answer=lambda job: Path(job.answer).open("rb"))  # noqa: SIM115
    monkeypatch.setattr(jobs, "connect", lambda address, **_: head)

    assert main(["jobs", "result", "cities", "--export", "there.csv", "--report", "there.html"]) == 0
    for ending in (".csv", "-centers.csv"):
        assert Path(f"there{ending}").read_bytes() == Path(f"here{ending}").read_bytes()
    assert "Portland" in Path("there.html").read_text("utf-8")
    assert main(["jobs", "result", "cities", "--export", "cities.csv"]) == 2
    assert "also an input" in capsys.readouterr().err
