import csv
import runpy
import textwrap
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
board = runpy.run_path(str(SCRIPTS / "scoreboard.py"))


def run(*curve):
    return board["Run"](list(curve), 1.0, 0.0)


@pytest.mark.parametrize(
    ("ours", "theirs", "ratio", "lost"),
    [
        ([(1, 1e-5)], [(3, 1e-4)], 3, False),
        ([(3, 1e-5)], [(1, 1e-4)], 1 / 3, True),
        ([(0.03, 1e-5)], [(0.01, 1e-4)], 1 / 3, False),
        ([(8, 0.105)], [(1, 0.105), (8, 0.1)], 1 / 1.05, False),
        ([(8, 0.12)], [(2, 0.12), (8, 0.1)], 0.25, True),
        ([(1, 0.5), (8, 0.1)], [(8, 0.5)], 8, False),
        ([(8, 1e-3)], [(8, 0.5)], 10, False),
    ],
)
def test_a_ratio_is_of_times_to_the_gap_that_both_reach_or_else_of_gaps(ours, theirs, ratio, lost):
    assert board["judge"](run(*ours), run(*theirs), 1e-4) == (pytest.approx(ratio), lost)


def test_the_planar_cases_can_be_fetched():
    rows = csv.DictReader(board["CASES"].read_text().splitlines())
    planar = {row["data"] for row in rows if row["family"] in ("paper", "plane")} - {"blobs1000000"}
    assert planar <= set(runpy.run_path(str(SCRIPTS / "get_tsplib.py"))["checksums"]())


def test_a_wrong_bound_of_the_other_version_is_a_fault(tmp_path, monkeypatch, capsys):
    (tmp_path / "mssc_dist.py").write_text(
        textwrap.dedent("""
            from types import SimpleNamespace as Result

            def solve(points, k, **options):
                return Result(seconds=50.0, gap=0.0, objective=1e9, lower_bound=1e9, history=[])
        """)
    )
    (listing := tmp_path / "cases.csv").write_text(
        "family,data,k,gap,seconds,rule\nline,skewed50x1,3,1e-4,8,"
    )
    monkeypatch.syspath_prepend(SCRIPTS)
    faults = board["compare"](tmp_path, ["line"], tmp_path, listing)
    assert faults == ["skewed50x1 k=3 has a bound above a clustering's cost"]
    assert "geometric means: line" in capsys.readouterr().out


def test_an_unknown_commit_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="is not a commit"):
        board["unpacked"]("--no-such-commit", tmp_path)
