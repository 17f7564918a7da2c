"""A job whose head is killed at random moments. It must resume from its last save, and end with a proof."""

import argparse
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from mssc_dist.jobs.client import Client
from mssc_dist.runtime.head import kill_tree
from mssc_dist.runtime.service import running_service
from mssc_dist.search import checkpoint
from mssc_dist.search.saved import Saved
from mssc_dist.support.packing import unpack

# Saves follow each other closely, so that kills fall into them.
HASTY = """
import sys

if any(word.endswith("entrypoint") for word in sys.orig_argv):
    from mssc_dist.search import checkpoint

    checkpoint.INTERVAL_SECONDS = 0.0
"""


def mssc(*arguments: object) -> str:
    command = [sys.executable, "-m", "mssc_dist", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def saved_nodes(path: Path) -> int:
    if not path.exists():
        return 0
    return unpack(path, checkpoint.FORMAT, Saved, newest=checkpoint.VERSION).nodes_by_worker.total()


def trial(folder: Path, kills: int, rng: random.Random) -> None:
    np.save(folder / "grid.npy", np.indices((20, 20)).reshape(2, -1).T)
    up = ["cluster", "up", "--port", 0, "--cpus", 1, "--no-warm"]
    mssc(*up)
    job, saved = mssc("submit", folder / "grid.npy", "-k", 37, "--workers", 1), 0
    home = folder / "mssc-dist" / "jobs" / job
    print("| Kill | Nodes seen | Saved |\n|---|---|---|")
    for number in range(1, kills + 1):
        # Most kills come during the search, and the others while the job starts.
        while number % 4 and saved_nodes(home / "checkpoint" / checkpoint.FILE) == saved:
            time.sleep(0.1)
        time.sleep(rng.uniform(0, 1.5))
        service = running_service()
        assert service
        kill_tree(psutil.Process(service.pid))
        status = home / "status.json"
        seen, before = json.loads(status.read_text())["nodes"] if status.exists() else saved, saved
        saved = saved_nodes(home / "checkpoint" / checkpoint.FILE)
        resumed = re.findall(r"after (\d+) node", (home / "log.txt").read_text())
        assert saved >= before and (number == 1 or not status.exists() or int(resumed[-1]) == before)
        print(f"| {number} | {seen} | {saved} |", flush=True)
        mssc(*up)
        client = Client(None)
        client.resume(client.job(job), {"node_limit": 3} if number == kills else {})
    print(mssc("jobs", "result", job, "--wait"), mssc("jobs", "verify", job), sep="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sitecustomize.py").write_text(HASTY)
        path = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
        os.environ.update(XDG_STATE_HOME=folder, PYTHONPATH=path)
        # They would name another cluster than the one started here.
        for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"):
            os.environ.pop(name, None)
        try:
            trial(Path(folder), given.kills, random.Random(given.seed))
        finally:
            mssc("cluster", "down", "--force")


if __name__ == "__main__":
    main()
