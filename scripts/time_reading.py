"""Time the readers on generated files of many rows."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from mssc_dist import read_dataset


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    n = parser.parse_args().rows
    points = 1000 * np.random.default_rng(0).random((n, 2))
    rows = [f"{x:.4f} {y:.4f}\n" for x, y in points.tolist()]
    numbered = "".join(f"{i} {row}" for i, row in enumerate(rows, 1))
    named = "name x y\n" + "".join(f"site{i} {row}" for i, row in enumerate(rows))
    files = {
        "CSV of numbers": ("x,y\n" + "".join(rows).replace(" ", ","), {}),
        "CSV with ids": (named.replace(" ", ","), {"id": "name"}),
        "CSV with ids and decimal commas": (named.replace(" ", ";").replace(".", ","), {"id": "name"}),
        "TSPLIB": (f"DIMENSION : {n}\nNODE_COORD_SECTION\n{numbered}EOF\n", {}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points")
        for name, (text, options) in files.items():
            path.write_text(text)
            start, cpu = time.perf_counter(), time.process_time()
            dataset = read_dataset(path, **options)
            print(
                f"{name:<32} {time.perf_counter() - start:5.1f} s ({time.process_time() - cpu:.1f} s of CPU)"
            )
            np.testing.assert_allclose(dataset.points, points, atol=1e-4)


if __name__ == "__main__":
    main()
