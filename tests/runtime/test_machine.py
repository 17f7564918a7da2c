"""What a solve assumes of its machine and of Ray."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import highspy
import numpy as np
import psutil
import pytest
import ray
from packaging.requirements import Requirement

from mssc_dist.runtime import head_process
from mssc_dist.runtime.pool import task_name
from mssc_dist.support import team
from mssc_dist.support.lp import LinearProgram

ROOT = Path(__file__).parents[2]
V2, V1 = "cgroup2 cgroup2 rw", "cgroup cgroup rw,cpu,cpuacct"


@pytest.mark.parametrize(
    ("membership", "root", "kind", "files", "cores"),
    [
        ("0::/", "/", V2, {"cpu.max": "200000 100000"}, 2),
        ("0::/", "/", V2, {"cpu.max": "max 100000"}, 64),
        ("0::/", "/", V2, {"cpu.max": "10000 100000"}, 1),
        ("0::/", "/", V2, {"cpu.max": "9000000 100000"}, 64),
        ("0::/pod/app", "/", V2, {"pod/cpu.max": "250000 100000", "pod/app/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/docker/a",
            "/docker/a",
            V1,
            {"cpu.cfs_quota_us": "400", "cpu.cfs_period_us": "100"},
            4,
        ),
        ("4:cpu,cpuacct:/", "/", V1, {"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100"}, 64),
        ("nonsense", "/", V2, {"cpu.max": "200000 100000"}, 64),
    ],
)
def test_cores_follow_the_limit_of_a_container(tmp_path, monkeypatch, membership, root, kind, files, cores):
    files = files | {"cgroup": membership, "mountinfo": f"33 32 0:30 {root} {tmp_path} rw shared:9 - {kind}"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    quotas = team._cpu_quotas
    monkeypatch.setattr(team, "_cpu_quotas", lambda process: quotas(tmp_path))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert team.available_cores() == cores


def solve_an_lp():
    program = LinearProgram(np.zeros(1, np.int64))
    program.add_sparse_rows(np.ones(1), np.ones(1), np.zeros(1, int), np.zeros(0, int), np.zeros(0))
    program.add_columns(np.array([3.0, 2.0]), np.arange(2), np.zeros(2, int), np.ones(2))
    return program.solve()[0].tolist(), program._highs.getOptions().threads


def test_highs_gets_one_thread_unless_the_caller_has_given_it_a_pool():
    def after_the_callers_own():
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 3)
        own.addVar(0, 1)
        own.run()
        return solve_an_lp()

    # HiGHS keeps a pool for each thread that calls it.
    with ThreadPoolExecutor(1) as fresh, ThreadPoolExecutor(1) as used:
        assert fresh.submit(solve_an_lp).result() == ([0, 1], 1)
        assert used.submit(after_the_callers_own).result() == ([0, 1], 0)


def test_the_object_store_of_a_large_machine_is_one_that_macos_takes(monkeypatch):
    from ray._private.ray_constants import MAC_DEGRADED_PERF_MMAP_SIZE_LIMIT

    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=1 << 40))
    monkeypatch.setattr(head_process.shutil, "disk_usage", lambda path: SimpleNamespace(free=1 << 40))
    assert head_process.store_bytes() == MAC_DEGRADED_PERF_MMAP_SIZE_LIMIT


def test_a_long_search_gives_ray_no_more_task_names_than_a_short_one():
    assert set(map(task_name, range(100_000))) == set(map(task_name, range(1000)))


def test_one_module_imports_rays_private_names_and_the_version_is_capped():
    def names(path):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from (f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names)
            elif isinstance(node, ast.Attribute):
                yield ast.unparse(node)

    private = re.compile(r"ray\.(.*\b_|core\b|cluster_utils|util\.client|experimental)")
    users = [path.name for path in ROOT.glob("mssc_dist/**/*.py") if any(map(private.match, names(path)))]
    assert users == ["ray_internals.py"]

    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = [need.specifier for need in map(Requirement, needs) if need.name == "ray"]
    major, minor, _ = ray.__version__.split(".")
    assert ray.__version__ in allowed and f"{major}.{int(minor) + 1}.0" not in allowed


def test_importing_the_package_loads_no_library_and_changes_no_variable():
    program = (
        "import os, sys; old = dict(os.environ); import mssc_dist; print(old == os.environ, *sys.modules)"
    )
    words = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.split()
    assert words[0] == "True" and not {"numba", "numpy", "ray"} & set(words)
