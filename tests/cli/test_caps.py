"""A limit for each cluster, from the flags and the estimator to the outputs."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from mssc_dist import OptimalKMeans, solve, sweep
from mssc_dist.cli import main
from mssc_dist.plots.amounts import draw_amounts

PLACES, LOADS = [[0], [1], [2], [3], [20]], [2, 2, 2, 2, 2]


@pytest.fixture
def mssc(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stops.csv").write_text("km,kg\n" + "".join(f"{km},2\n" for (km,) in PLACES))
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("flags", "labels", "spoken"),
    [
        ("--max-load 4,6", [1, 1, 1, 0, 0], "load at most 4, 6"),
        ("--max-load 2,inf", [1, 1, 1, 1, 0], "load at most 2, any"),
        ("--min-load 6,4 --max-load 9", [0, 0, 0, 1, 1], "load at least 6, 4 and at most 9"),
        ("--max-size 2,3", [1, 1, 1, 0, 0], "size at most 2, 3"),
        ("--min-size 1,4", [1, 1, 1, 1, 0], "size at least 1, 4"),
    ],
)
def test_label_j_has_the_jth_limit(mssc, tmp_path, flags, labels, spoken):
    code, out, _ = mssc(f"solve stops.csv -k 2 --load kg {flags} -q -o out")
    assert code == 0 and f"limits       {spoken}\n" in out
    assert json.loads((tmp_path / "out" / "result.json").read_text())["labels"] == labels
    assert mssc(f"verify stops.csv out/certificate.zip -k 2 --load kg {flags} --strict")[0] == 0
    assert mssc("verify stops.csv out/certificate.zip --max-load 6,4")[0] == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--max-load 6,6,6", "has 3, but k is 2"),
        ("--max-load 1,000", "not thousands"),
        ("--max-load 6,", "--max-load must be a number, or one for each cluster"),
        ("--min-size 1,2.5", "--min-size must be a whole number"),
    ],
)
def test_a_bad_list_gets_one_line(mssc, flags, cause):
    code, out, err = mssc(f"solve stops.csv -k 2 --load kg {flags}")
    assert (code, out, len(err.splitlines())) == (2, "", 1) and cause in err


@pytest.mark.parametrize(
    ("limits", "labels"),
    [
        ({"max_load": [4, 6]}, [1, 1, 1, 0, 0]),
        ({"max_load": (6, 4)}, [0, 0, 0, 1, 1]),
        ({"size_max": np.array([2.0, 3.0])}, [1, 1, 1, 0, 0]),
        ({"max_size": np.ceil(5 / 2)}, [0, 0, 0, 1, 1]),
    ],
)
def test_the_estimator_keeps_each_label_under_its_limit(limits, labels):
    assert OptimalKMeans(2, **limits).fit_predict(PLACES, load=LOADS).tolist() == labels


def test_a_sweep_solves_the_k_of_the_list():
    swept = sweep(PLACES, range(1, 4), max_size=[2, 3])
    assert swept.solved == [2] and swept.results[1].sizes == (2, 3)


def test_each_bar_is_drawn_under_its_own_limit():
    result = solve(PLACES, 3, load=LOADS, max_load=[2, None, 4])
    draw_amounts(axes := Figure().subplots(), result, "load", np.eye(3))
    lines = [line.tolist() for line in axes.collections[0].get_segments() if len(line)]
    assert lines == [[[-0.5, 2], [0.5, 2]], [[1.5, 4], [2.5, 4]]]
