"""How long a huge checkpoint takes to resume, and in how much memory. Its proofs are random bytes."""

import argparse
import multiprocessing
import os
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from mssc_dist import solve
from mssc_dist.model.frame import Frame
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Region
from mssc_dist.search import checkpoint, decisions

POINTS, K, PROOF_BYTES, NODES_A_SAVE = np.random.default_rng(0).random((4461, 2)), 100, 12_500, 20_000


def generate(folder: Path, size: float) -> None:
    """Every node branches, so that half of the tree is open."""
    problem, proof = Problem.checked(POINTS, K), os.urandom(PROOF_BYTES)
    frame = Frame.of(problem)
    saves = checkpoint.Checkpoint(folder, problem, frame.instance, "auto")
    branch = [decisions.encode(Region((0.1, 0.1), (0.5, 0.5), 20 + side, side)) for side in (False, True)]
    checkpoint.INTERVAL_SECONDS, saves._due = 0, 0
    with saves.opened() as state:
        state.offer(frame.adopt(np.arange(len(POINTS)) % K)[1])
        for id in range(int(size / PROOF_BYTES)):
            state.tree.prove(id, 1e-9 * (id + 1), proof)
            state.tree.settle(id)
            state.tree.branch(id, branch)
            state.nodes_by_worker["generated"] += 1
            if id % NODES_A_SAVE == 0:
                saves.save_if_due(state)
        saves.save_last(state)
    with open(folder / checkpoint.LOG, "rb") as log:
        os.posix_fadvise(log.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=20)
    parser.add_argument(
        "--folder", help="where the checkpoint lies meanwhile: the temporary folder unless given"
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        maker = multiprocessing.Process(target=generate, args=(Path(folder), given.gigabytes * 1e9))
        maker.start()
        maker.join()
        size = (Path(folder) / checkpoint.LOG).stat().st_size
        began, used = time.monotonic(), time.process_time()
        result = solve(POINTS, K, checkpoint=folder, time_limit=0, backend="local", threads=1)
        seconds, used = time.monotonic() - began, time.process_time() - used
        print(f"{size / 1e9:.1f} GB: {result.nodes:,} solved nodes, {result.history[-1].open_nodes:,} open.")
        print(f"To resume, stop and save: {seconds:.1f} s, {used:.1f} s of CPU.")
        print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB.")


if __name__ == "__main__":
    main()
