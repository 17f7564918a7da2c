"""A job on three hosts, one of which loses its link in the middle of a node. Prints what happened as JSON."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import hosts
import numpy as np

from mssc_dist import solve, verify
from mssc_dist.jobs.client import Client

K, GAP = 12, 1e-6
CUT = hosts.HOME / "cut"
# Python runs this as each of the host's workers starts. From outside, a node is too short to be caught.
SABOTAGE = f"""
import os, sys

if any(word.endswith("default_worker.py") for word in sys.orig_argv):
    from mssc_dist.node.solver import NodeSolver

    def cut_off(solver, task, channel, solve=NodeSolver.solve):
        if task.id > 0:
            os.system("ip link set eth0 down && date +%s.%N > {CUT}")
        return solve(solver, task, channel)

    NodeSolver.solve = cut_off
"""


def mssc(*arguments: object) -> str:
    command = [sys.executable, "-m", "mssc_dist", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patient-ray", action="store_true", help="Ray itself never gives up on the host")
    given = parser.parse_args()
    hosts.seal()
    points = np.mgrid[:9, :9].reshape(2, -1).T + 0.1 * np.random.default_rng(0).random((81, 2))
    np.save(file := hosts.HOME / "points.npy", points)
    undisturbed = solve(points, K, gap=GAP, backend="local", threads=1)

    if given.patient_ray:
        os.environ.update(RAY_health_check_failure_threshold="100000")
    head, steady, doomed = map(hosts.Host, (1, 2, 3))
    doomed.path(hosts.HOME / "sitecustomize.py").write_text(SABOTAGE)
    sabotaged = {"PYTHONPATH": os.pathsep.join(filter(None, [str(hosts.HOME), os.environ.get("PYTHONPATH")]))}
    head.start_ray("--head", "--port=6379", "--num-cpus=0", f"--dashboard-host={head.address}")
    steady.start_ray(f"--address={head.address}:6379", "--num-cpus=1")
    doomed.start_ray(f"--address={head.address}:6379", "--num-cpus=1", env=sabotaged)
    os.environ["RAY_API_SERVER_ADDRESS"] = f"http://{head.address}:8265"

    id = mssc("submit", file, "-k", K, "--gap", GAP, "--workers", 2).strip()
    client, moves = Client(None), dict[int, float]()
    while True:
        job = client.job(id)
        moves.setdefault(client.status(job).get("nodes", 0), time.time())
        if job.over:
            break
        time.sleep(0.2)

    result = json.loads(mssc("jobs", "result", id, "--json", "-o", hosts.HOME / "out"))
    cut = float(doomed.path(CUT).read_text())
    times = [cut, *(moment for moment in moves.values() if moment > cut)]
    facts = {
        "status": result["status"],
        "objective": result["objective"],
        "undisturbed_objective": undisturbed.objective,
        "verified": bool(verify(points, Path(hosts.HOME, "out", "certificate.zip"))),
        # The end of the longest wait for a node.
        "moved_again_after_seconds": round(times[np.diff(times).argmax() + 1] - cut, 1),
        "log": client.logs(job).splitlines(),
    }
    print(json.dumps(facts, indent=2))


if __name__ == "__main__":
    main()
