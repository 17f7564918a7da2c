import re
import runpy
import sys
from pathlib import Path

import numpy as np

SCRIPT = Path(__file__).parents[2] / "scripts" / "simulate.py"


def test_a_wide_split_keeps_simulated_workers_busy_from_the_end_of_the_root(tmp_path, monkeypatch, capsys):
    grid = np.indices((30, 30)).reshape(2, -1).T + np.random.default_rng(0).uniform(-0.3, 0.3, (900, 2))
    np.save(tmp_path / "grid.npy", grid)
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "grid.npy"), "-k40", "--workers=8", "--nodes=13"])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    output = capsys.readouterr().out
    assert 4 <= float(re.search(r"([\d.]+) workers are at", output)[1]) <= 8
    assert "After 13 nodes" in output
