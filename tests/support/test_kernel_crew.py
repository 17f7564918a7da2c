"""Helpers compile ahead of a process and end with it. The tests give a copy of the package toy kernels."""

import json
import os
import platform
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import mssc_dist
from mssc_dist.support.kernel_processor import VARIABLE, processor

NAMES = "first", "second", "third", "other"
START = """
import os, sys, time, psutil
from mssc_dist.support import clock, kernel_crew, kernel_list, kernel_warm
from mssc_dist.support.trial import *
children = psutil.Process().children
def missing():
    return [entry.name.rpartition(".")[2] for entry in kernel_list.entries() if entry.is_missing()]
"""


@pytest.fixture
def start(tmp_path):
    """Starts a script that has no guard for `__main__`."""
    package = tmp_path / "mssc_dist"
    shutil.copytree(Path(mssc_dist.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    sources = [f"@kernel\ndef {name}(x):\n    return x + {place}\n" for place, name in enumerate(NAMES)]
    (package / "support/trial.py").write_text("\n".join(["from .kernels import kernel", *sources]))
    with (package / "support/kernel_list.jsonl").open("w") as file:
        for name in NAMES:
            entry = {"name": f"mssc_dist.support.trial.{name}", "arguments": {"x": "int64"}}
            print(json.dumps(entry | {"uses": ["check" if name == "other" else "solve"]}), file=file)
    started = []

    def start(program, **variables):
        script = tmp_path / f"script{len(started)}.py"
        script.write_text(START + program)
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "MSSC_COMPILERS": "2"} | variables
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, script], env=os.environ | variables, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def test_a_helper_compiles_what_comes_next_and_a_warm_process_starts_none(start):
    cold = """
with kernel_crew.helped():
    first(1)
    while missing() != ["other"] and children():
        time.sleep(0.05)
    print(len(children()), second(1), third(1), len(second.stats.cache_misses + third.stats.cache_misses))
print(children(), missing())
"""
    assert start(cold).communicate(timeout=120)[0] == "1 2 3 0\n[] ['other']\n"
    warm = "clock.compiling = None; print(first(1), second(1), children())"
    assert start(warm).communicate(timeout=120)[0] == "1 2 []\n"


def test_processes_share_the_seats_and_a_helper_ends_with_a_killed_parent_that_has_forked(start):
    program = """
kernel_crew.assign(kernel_list.entries())
helpers = [child.pid for child in children()]
if os.fork():
    print(*helpers, flush=True)
sys.stdin.read()
"""
    parent = start(program)
    helper = psutil.Process(int(parent.stdout.readline()))
    helper.suspend()
    try:
        assert start(program).communicate(timeout=120)[0] == "\n"
        parent.kill()
        parent.wait()
    finally:
        helper.resume()
    # Sooner than it would end for want of work.
    with suppress(psutil.NoSuchProcess):
        for _ in range(150):
            if helper.status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.1)
        assert helper.status() == psutil.STATUS_ZOMBIE


def test_two_may_warm_at_once_and_then_nothing_is_missing(start):
    program = (
        "told = []; kernel_warm.warm(lambda *now: told.append(now)); print(told[-1], missing(), children())"
    )
    for process in [start(program), start(program)]:
        assert process.communicate(timeout=120)[0] == "(4, 4) [] []\n"
    command = "from mssc_dist.cli.warm import warm; warm()"
    assert start(command).communicate(timeout=120)[0].endswith(": nothing to compile\n")


@pytest.mark.skipif(
    platform.machine() != "x86_64" or processor().name == "x86-64-v4", reason="it can run them"
)
def test_kernels_for_a_better_processor_are_compiled_and_never_run(start):
    program = """
print(kernel_warm.warm(), missing())
try:
    first(1)
except ValueError as error:
    print(error)
"""
    foreign = start(program, MSSC_COMPILERS="1", **{VARIABLE: "x86-64-v4"}).communicate(timeout=120)[0]
    assert foreign == f"4 []\nthis processor cannot run kernels for x86-64-v4; unset {VARIABLE}\n"
    assert start("print(len(missing()))").communicate(timeout=120)[0] == "4\n"
