"""Reading a large table, and writing its results."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import mssc_dist
from benchmarks.markdown import seconds, table


def measure(n: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        # A small round first loads the kernels and the libraries.
        for size in (200, n):
            rows = [(step, _timed(action)) for step, action in _steps(size, Path(folder))]
    return table([f"For {n:,} rows", "Time"], rows)


def _timed(action: Callable[[], object]) -> str:
    start = time.perf_counter()
    action()
    return seconds(time.perf_counter() - start)


def _steps(n: int, folder: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    places = np.random.default_rng(0).uniform((36, -9), (60, 30), (n, 2))
    lines = [f"{x:.4f} {y:.4f}\n" for x, y in places.tolist()]
    named = "name x y\n" + "".join(f"site{i} {line}" for i, line in enumerate(lines))
    numbered = "".join(f"{i} {line}" for i, line in enumerate(lines, 1))
    texts = {
        "a CSV of numbers": ("x,y\n" + "".join(lines).replace(" ", ","), {}),
        "a TSPLIB file": (f"DIMENSION : {n}\nNODE_COORD_SECTION\n{numbered}EOF\n", {}),
        "a CSV with ids and decimal commas": (named.replace(" ", ";").replace(".", ","), {"id": "name"}),
        "a CSV with ids": (named.replace(" ", ","), {"id": "name"}),
    }
    path = folder / "points"
    for kind, (text, keywords) in texts.items():
        path.write_text(text)
        yield f"Read {kind}", partial(mssc_dist.read_dataset, path, **keywords)
    result = mssc_dist.solve(path, 20, id="name", latlon="x,y", time_limit=0, backend="local")
    yield "Profile 20 clusters of places", lambda: result.profile
    yield "Find each row's distance and next cluster", lambda: result.rows
    yield "Write the report", partial(result.report, folder / "report.html")
    yield "Export a CSV", partial(result.export, folder / "export.csv")
