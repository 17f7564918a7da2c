"""Kernels compile when first called, once, off a solve's clock, and never run stale."""

import os
import subprocess
import sys
import time

import pytest

from mssc_dist.support import clock

FILES = {
    "__init__.py": "",
    "numbers.py": "FACTOR = 2\n",
    "callee.py": "from mssc_dist.support.kernels import inner\n@inner\ndef step(x):\n    return x + 1\n",
    "caller.py": (
        "from mssc_dist.support.kernels import kernel\n"
        "from trial.callee import step\n"
        "from trial.numbers import FACTOR\n"
        "@kernel\ndef answer(x):\n    return FACTOR * step(x)\n"
    ),
}
CALL = "from trial.caller import answer; print(answer(10), len(answer.stats.cache_misses))"


def start(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", CALL]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_one_process_compiles_for_all_and_an_edit_anywhere_is_noticed(tmp_path):
    package = tmp_path / "trial"
    package.mkdir()
    for name, text in FILES.items():
        (package / name).write_text(text)
    together = [start(tmp_path) for _ in range(3)]
    assert sorted(process.communicate()[0] for process in together) == ["22 0\n", "22 0\n", "22 1\n"]
    (package / "callee.py").write_text(FILES["callee.py"].replace("+ 1", "+ 2"))
    assert start(tmp_path).communicate()[0] == "24 1\n"
    (package / "numbers.py").write_text("FACTOR = 3\n")
    assert start(tmp_path).communicate()[0] == "36 1\n"
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


def test_the_clock_stands_still_until_the_last_pause_ends():
    with clock.paused():
        before = clock.now()
        with clock.paused():
            time.sleep(0.01)
        time.sleep(0.01)
        assert clock.now() == before
    time.sleep(0.01)
    assert clock.now() >= before + 0.01
