import textwrap

import pytest
from benchmarks import commits, race
from benchmarks.cases import Case
from benchmarks.runs import Runner


def side(*curve):
    return race.Side(list(curve), 1.0, 0.0)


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
    assert race.judge(side(*ours), side(*theirs), 1e-4) == (pytest.approx(ratio), lost)


@pytest.mark.slow
def test_a_wrong_bound_of_the_other_version_is_a_fault(tmp_path):
    (tmp_path / "mssc_dist.py").write_text(
        textwrap.dedent("""
            from types import SimpleNamespace as Result

            def solve(points, k, **options):
                return Result(seconds=50.0, gap=0.0, objective=1e9, lower_bound=1e9, history=[])
        """)
    )
    runner = Runner(tmp_path)
    table = race.compare([Case("skewed50x1", 3, family="line")], tmp_path, runner)
    assert runner.faults == ["skewed50x1:3 has a bound above a clustering's cost"]
    assert "| Geometric mean of line |" in table


def test_an_unknown_commit_is_refused():
    with pytest.raises(SystemExit, match="is not a commit"):
        commits.unpacked("--no-such-commit")
