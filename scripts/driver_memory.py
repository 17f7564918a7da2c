"""A long solve on two actors: the driver's memory, what each save writes, and the certificate."""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil

from mssc_dist import read, solve
from mssc_dist.proof.core.tree import Walk
from mssc_dist.proof.format import archive
from mssc_dist.search.checkpoint import FILE, Checkpoint
from mssc_dist.search.driver import Driver
from mssc_dist.search.saved import Saved

MIB = 1 << 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="points to cluster; a 20 x 20 grid unless given")
    parser.add_argument("-k", type=int, default=37)
    parser.add_argument("--seconds", type=float, default=1200)
    parser.add_argument("--certificate", type=Path, help="where to keep it")
    parser.add_argument("--warm", type=int, help="a lower cap on warm starts, in MiB, to reach it sooner")
    given = parser.parse_args()
    points = read(given.file) if given.file else np.array([*itertools.product(range(20), repeat=2)])
    drivers, run, write, length = list[Driver](), Driver.run, Checkpoint._write, 0

    def note_and_write(saves: Checkpoint, saved: Saved) -> None:
        nonlocal length
        write(saves, saved)
        (driver,), resident = drivers, psutil.Process().memory_info().rss
        sizes = (
            resident,
            driver.frontier.nbytes,
            saved.length - length,
            saves.path.with_name(FILE).stat().st_size,
        )
        cells = driver.state.nodes, driver.open_nodes, *(f"{size / MIB:.2f}" for size in sizes)
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        length = saved.length

    def note_and_run(driver: Driver, *arguments: Any) -> Any:
        drivers.append(driver)
        if given.warm:
            patch.object(type(driver.executor), "warm_bytes", given.warm * MIB).start()
        return run(driver, *arguments)

    print("| Nodes | Open | Resident MiB | Of that, warm starts | Appended | Replaced |\n" + "|---" * 6 + "|")
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Checkpoint, "_write", note_and_write),
        patch.object(Driver, "run", note_and_run),
    ):
        proof = given.certificate or Path(folder, "proof.zip")
        options = {"backend": "ray", "workers": 2, "threads": 1, "time_limit": given.seconds}
        print(solve(points, given.k, checkpoint=folder, certificate=proof, **options))
        with archive.opened(proof) as claim:
            leaves = Walk(claim.tree).finish().leaves
        each = proof.stat().st_size / leaves / len(points)
        print(f"{leaves:,} leaves, and {each:.2f} bytes for each point of each.")


if __name__ == "__main__":
    main()
