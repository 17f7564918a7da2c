import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
select = runpy.run_path(str(ROOT / "scripts" / "cases.py"))["select"]


def test_the_papers_cases_need_no_data_folder(tmp_path):
    small, large = select(["small"], tmp_path), select(["large"], tmp_path)
    assert [case.gap for case in small + large] == [1e-4] * 20 + [1e-3] * 20
    assert (large[-1].paper_objective, large[-1].paper_seconds) == (1.47966e9, pytest.approx(17.98 * 3600))
    with pytest.raises(SystemExit, match="NAME:K"):
        select(["ch150"], tmp_path)


def test_the_readmes_two_commands_cover_its_table(tmp_path):
    readme, cases = (ROOT / "README.md").read_text(), select(["readme"], tmp_path)
    rows = re.findall(r"^\| (.+?) \| ([\d,]+) \| (\d+) \| ([\d.]+)% \| .+? \|(.*)\|$", readme, re.MULTILINE)
    for case, (name, n, k, percent, published) in zip(cases, rows, strict=True):
        assert case.instance in (name, "blobs" + n.replace(",", ""))
        assert (case.k, case.gap) == (int(k), pytest.approx(float(percent) / 100))
        if published.strip():
            amount, unit = re.match(r" (\d+) (minutes|hours)", published).groups()
            assert round(case.paper_seconds / {"minutes": 60, "hours": 3600}[unit]) == int(amount)
    fetched = re.search(r"get_tsplib.py (.+) --data data\n.*benchmark.py readme --data data", readme)[
        1
    ].split()
    assert fetched == [case.instance for case in cases if not case.instance.startswith("blobs")]
    assert set(fetched) <= set(runpy.run_path(str(ROOT / "scripts" / "get_tsplib.py"))["checksums"]())


def test_a_run_shows_the_speed_up_and_checks_a_bracket_if_there_is_one(tmp_path):
    (tmp_path / "tsplib").mkdir()
    np.savetxt(tmp_path / "tsplib" / "pr299.txt", np.random.default_rng(0).random((24, 2)))
    command = [sys.executable, ROOT / "scripts" / "benchmark.py", "pr299:2", "--data", tmp_path]
    command += ["--backend", "local", "--threads", "1"]

    plain = subprocess.run(command, capture_output=True, text=True)
    assert plain.returncode == 0, plain.stderr
    assert "the paper's published times on 1 solved" in plain.stdout
    (tmp_path / "paper_results.csv").write_text("instance,k,root_bound,best_objective\npr299,2,100,200\n")
    bracketed = subprocess.run(command, capture_output=True, text=True)
    assert bracketed.returncode == 1 and "contradicts the bracket" in bracketed.stderr
