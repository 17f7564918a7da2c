"""Limits on clusters, as a user of `mssc solve` meets them."""

import csv
import json
from pathlib import Path

import pytest

import mssc_dist
from mssc_dist.cli import main

# Without limits, F is a cluster of its own.
SITES = "name,x,y,orders\nA,0,0,5\nB,1,0,1\nC,2,0,1\nD,3,0,1\nE,4,0,0\nF,20,1,2\n"
PLAIN = "sites.csv --id name --columns x,y"
VRP = "NAME : t\nDIMENSION : 3\nNODE_COORD_SECTION\n1 0 0\n2 1 0\n3 9 0\nDEMAND_SECTION\n1 4\n2 3\n3 1\nEOF\n"


@pytest.fixture
def mssc(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)

    def run(line):
        code = main(f"solve {line} --threads 1 --backend local -q".split())
        return code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "flags, labels, limits",
    [
        ("", [0, 0, 0, 0, 0, 1], {}),
        ("--balanced", [0, 0, 0, 1, 1, 1], {"min_size": 3, "max_size": 3}),
        ("--min-size 2", [0, 0, 0, 0, 1, 1], {"min_size": 2}),
        ("--max-size 4", [0, 0, 0, 0, 1, 1], {"max_size": 4}),
        ("--sizes 2,4", [1, 1, 1, 1, 0, 0], {"sizes": [2, 4]}),
        ("--load orders --max-load 7", [0, 0, 0, 1, 0, 1], {"max_load": 7}),
        ("--load orders --min-load 3", [0, 0, 0, 1, 0, 1], {"min_load": 3}),
    ],
)
def test_each_flag_gives_the_clustering_worked_by_hand(mssc, flags, labels, limits):
    code, out, _ = mssc(f"{PLAIN} -k 2 {flags} --json")
    result = json.loads(out)
    assert (code, result["status"], result["labels"], result["limits"]) == (0, "optimal", labels, limits)
    assert result["sizes"] == [labels.count(0), labels.count(1)]
    assert result["loads"] == ([7, 3] if "load" in flags else [])


def test_the_summary_the_table_and_the_plot_show_sizes_and_loads(mssc):
    _, out, _ = mssc("sites.csv --id name -k 2 --load orders --max-load 7 -o out --plot map.svg")
    assert "limits       load at most 7\n" in out
    assert [line.split()[:3] for line in out.split("\n\n")[1].splitlines()] == [
        ["label", "size", "load"],
        ["0", "4", "7"],
        ["1", "2", "3"],
    ]
    rows = list(csv.reader(Path("out/centers.csv").read_text().splitlines()))
    assert rows[:2] == [["label", "size", "load", "x", "y"], ["0", "4", "7.0", "1.75", "0.0"]]
    picture = Path("map.svg").read_text()
    assert "Load of each cluster, at most 7" in picture and "and cells" not in picture


def test_the_load_is_the_weight_unless_a_column_is_named(mssc):
    assert max(json.loads(mssc("sites.csv -k 2 --weight orders --max-load 7 --json")[1])["loads"]) == 7


def test_demands_can_be_loads_without_being_weights(mssc):
    Path("t.vrp").write_text(VRP)
    dataset = mssc_dist.read_dataset("t.vrp", load="demand")
    assert (dataset.weights, dataset.loads.tolist(), dataset.reading) == (None, [4, 3, 1], {"load": "demand"})
    result = json.loads(mssc("t.vrp -k 2 --load demand --max-load 4 --json")[1])
    assert (result["labels"], result["objective"]) == ([0, 1, 1], 32)


def test_a_row_without_a_load_is_refused_or_skipped(mssc):
    Path("sites.csv").write_text(SITES.replace("4,0,0", "4,0,"))
    assert "--skip-missing" in mssc(f"{PLAIN} -k 2 --load orders")[2]
    result = json.loads(mssc(f"{PLAIN} -k 2 --load orders --skip-missing --json")[1])
    assert (result["skipped_rows"], result["loads"]) == ([5], [8, 2])


@pytest.mark.parametrize(
    "flags, words",
    [
        ("-k 2 --max-size 2", "hold 4, but there are 6 rows"),
        ("-k 3 --load orders --max-load 4", "row 'A' has the load 5, above the maximum load of 4"),
        ("-k 2..4 --load orders --max-load 4", "row 'A' has the load 5"),
        ("-k 3 --sizes 3,3", "2 sizes, but k is 3"),
        ("-k 2 --sizes 3;3", "--sizes must be whole numbers"),
        ("-k 2..3 --min-size -1", "minimum size must be a whole number"),
        ("-k 2 --max-load nan", "maximum load must be a number"),
        ("-k 2 --load name", "'A'"),
    ],
)
def test_bad_limits_get_one_line_and_write_nothing(mssc, flags, words):
    code, out, err = mssc(f"{PLAIN} {flags} -o out")
    assert (code, out, len(err.splitlines())) == (2, "", 1) and words in err
    assert not Path("out").exists()


def test_a_sweep_passes_over_each_k_that_cannot_hold(mssc):
    Path("proof-k1.zip").write_text("left by an earlier sweep")
    code, out, err = mssc(
        f"{PLAIN} -k 1..4 --min-size 2 --max-size 4 -o out --certificate proof.zip --plot k.png"
    )
    statuses = ["infeasible", "optimal", "optimal", "infeasible"]
    assert (code, [line.split()[1] for line in out.splitlines()[1:]]) == (0, statuses)
    assert "k = 4: 4 clusters of at least 2 rows need 8" in err
    assert sorted(path.name for path in Path().glob("proof*")) == ["proof-k2.zip", "proof-k3.zip"]
