"""Batches in this process, and options that are given twice."""

import csv
import json
import signal
from pathlib import Path

import brute_force
import numpy as np
import pytest
from ray_support import ENDLESS, ENDLESS_K

from mssc_dist import verify
from mssc_dist.cli import main
from mssc_dist.cli.progress import Log

POINTS = {name: np.random.default_rng(seed).random((8, 2)) for seed, name in enumerate("ab")}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, points in (POINTS | {"endless": ENDLESS}).items():
        np.savetxt(f"{name}.csv", points, delimiter=",", fmt="%.17g")


@pytest.fixture
def run(capsys):
    def solve(*arguments, code=0):
        found = main(["solve", *map(str, arguments), "--backend", "local"])
        out, err = capsys.readouterr()
        assert found == code, err
        return err if code == 2 else json.loads(out)["cases"] if "--json" in arguments else out

    return solve


def optimum(name, k):
    return pytest.approx(brute_force.optimum(POINTS[name], k))


def test_each_file_is_solved_for_each_k_and_a_bad_file_costs_its_own_rows(run):
    Path("=bad.csv").write_text("no points here\n")
    out = run(
        "a.csv", "=bad.csv", "b.csv", "-k", "2,3,9", "--gap", 0, "-o", "out", "--certificate", "p.zip", code=1
    )
    assert " ".join(out.split()[:9]) == "instance n k status objective bound gap nodes seconds"
    assert "error: =bad.csv" in out and "k = 9 is more than the 8 points" in out
    rows = list(csv.DictReader(Path("out/batch.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["optimal"] * 2 + ["error"] * 4 + ["optimal"] * 2 + ["error"]
    assert not rows[3]["instance"].startswith("=")
    for row in (row for row in rows if row["status"] == "optimal"):
        name, k = row["instance"][0], int(row["k"])
        assert float(row["objective"]) == optimum(name, k)
        assert json.loads(Path(f"out/{name}-k{k}/result.json").read_text())["objective"] == optimum(name, k)
        for proof in (f"out/{name}-k{k}/certificate.zip", f"p-{name}-k{k}.zip"):
            assert verify(POINTS[name], proof).objective == optimum(name, k)


def test_files_of_one_name_keep_their_results_apart(run):
    Path("other").mkdir()
    Path("b.csv").rename("other/A.csv")
    first, second = run("a.csv", "other/A.csv", "-k", 2, "--json", "-o", "out")
    assert (first["objective"], second["objective"]) == (optimum("a", 2), optimum("b", 2))
    assert sorted(path.name for path in Path("out").glob("*/")) == ["A-k2_2", "a-k2"]


@pytest.mark.parametrize(
    "table",
    [
        "file,k,gap,max_size\n../a.csv,2,0.001,\n../b.csv,3,,3\n",
        "My cases\n\nInstance;K;Gap;Max size;Note\n../a;2;0,001;;first\n\n../b;3;;3;second\n",
        "\ufeffmax-size\tpath\tclusters\tgap\r\n\t../a.csv\t2.0\t1e-3\r\n3\t../b.csv\t3\t\r\n",
    ],
)
def test_a_table_gives_each_case_its_own_options(run, table):
    Path("sub").mkdir()
    Path("sub/cases.csv").write_text(table, "utf-8")
    first, second = (case["result"] for case in run("--cases", "sub/cases.csv", "--gap", 0, "--json"))
    assert (first["settings"]["gap"], second["settings"]["gap"]) == (0.001, 0)
    assert first["objective"] == optimum("a", 2) and first["limits"] == {}
    assert second["k"] == 3 and sorted(second["sizes"]) == [2, 3, 3]


def test_a_bad_line_of_the_table_is_named_and_the_others_are_solved(run):
    Path("cases.csv").write_text("file,k,seed\na.csv,2,soon\nnone.csv,2,\nb.csv,two,\n,2,1\nb.csv,2,1\n")
    *bad, good = run("--cases", "cases.csv", "--json", code=1)
    causes = ["line 2: seed = 'soon'", "none.csv", "-k must be", "line 5: it names no file"]
    assert [cause in case["error"] for cause, case in zip(causes, bad, strict=True)] == [True] * 4
    assert good["objective"] == optimum("b", 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.csv", "--cases", "b.csv"], "not both"),
        (["--cases", "a.csv"], "needs a header"),
        (["a.csv", "-k", "1,000"], "not thousands"),
        (["a.csv", "b.csv", "-k", "1..99999999"], "at most 10,000 cases"),
        (["none.csv", "-k", "2,3"], "no case can be solved"),
        (["a.csv", "b.csv", "-k", 2, "--plot", "plot.gif"], ".png or .svg"),
        (["a.csv", "b.csv", "-k", 2, "-o", "a.csv"], "a.csv"),
        (["a.csv", "-k", 2, "-k", 3], "-k takes one value, and was given '2' and '3'"),
        (["a.csv", "-k", 2, "--max-load", 9, "--max-load=8"], "--max-load takes one value"),
        (["a.csv", "-k", 2, "--header", "--no-header"], "give --header or --no-header"),
        (["a.csv", "-k", 2, "--max-load", "1,500"], "commas in --max-load"),
    ],
)
def test_mistakes_are_refused_before_any_solve(run, arguments, cause):
    assert cause in run(*arguments, code=2).splitlines()[-1]


def test_files_of_links_add_up_and_a_value_may_be_repeated(capsys):
    Path("one.txt").write_text("1,2\n")
    Path("two.txt").write_text("3,4\n")
    Path("pairs.csv").write_text("0\n1\n10\n11\n")
    links = ["--cannot-link", "one.txt", "--cannot-link", "two.txt"]
    assert main(["solve", "pairs.csv", "-k", "2", *links, "--gap", "0", "--gap", "0.0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(100)


def test_an_interrupted_batch_resumes_and_gives_no_case_its_limit_twice(run, monkeypatch):
    def interrupt(log, case, now):
        if case == "a-k2":
            monkeypatch.setattr(Log, "__call__", lambda *_: None)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Log, "__call__", interrupt)
    Path("cases.csv").write_text(f"file,k\nendless.csv,{ENDLESS_K}\na.csv,2\nb.csv,2\n")
    command = ["--cases", "cases.csv", "--gap", 0, "--node-limit", 1, "--checkpoint", "saves", "--json"]
    first, second, third = (run(*command) for _ in range(3))
    assert (first[0]["status"], first[2]["status"]) == ("node_limit", "not_started")
    assert [case["status"] for case in second] == ["node_limit", "optimal", "optimal"]
    assert [runs[0]["nodes"] for runs in (first, second, third)] == [1, 1, 2]
    assert second[0]["seconds"] >= first[0]["seconds"]


def test_a_resumed_solve_has_one_history(capsys):
    command = [
        "solve",
        "endless.csv",
        "-k",
        str(ENDLESS_K),
        "--node-limit",
        "1",
        "--checkpoint",
        "saves",
        "--json",
    ]
    first, second = (main(command) or json.loads(capsys.readouterr().out) for _ in range(2))
    assert second["total_seconds"] == pytest.approx(first["seconds"] + second["seconds"])
    assert second["history"][: len(first["history"])] == first["history"]
    times = [now["seconds"] for now in second["history"]]
    assert times == sorted(times) and times[-1] == pytest.approx(second["total_seconds"])
    assert second["history"][-1]["nodes"] == second["nodes"] == 2
