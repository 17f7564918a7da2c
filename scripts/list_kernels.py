"""Rewrite the list of kernels that `mssc warm` compiles, and that helpers choose from in a first solve.

Small solves and checks tell which kernels go together, and with what types. A kernel that none of them calls
keeps its entries while they fit its arguments, and gains those for which it is in the cache. So after adding
or changing such a kernel, run its tests and then this.
"""

import argparse
import ast
import dataclasses
import json
import multiprocessing
import pickle
import pkgutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import mssc_dist
from mssc_dist import solve, verify
from mssc_dist.support import clock, kernel_crew
from mssc_dist.support.kernel_list import PATH, Entry, entries
from mssc_dist.support.kernel_sources import digest
from mssc_dist.support.kernels import Kernel, prepare

PAIRS = [(i, i + 1) for i in range(0, 40, 2)]
# Rows, columns, k and options. `kernel_crew.expect` goes by the first word of a name.
USES: dict[str, tuple[int, int, int, dict[str, Any]]] = {
    "line": (500, 1, 5, {}),
    "plane": (200, 2, 6, {}),
    "plane, many": (600, 2, 30, {}),
    "plane, large": (20000, 2, 20, {}),
    "plane, links": (80, 2, 6, {"cannot_link": PAIRS, "must_link": [(50, 51)]}),
    "plane, paper": (60, 2, 4, {"preset": "paper"}),
    "space": (300, 3, 8, {}),
    "space, large": (12000, 4, 8, {}),
    "space, table": (200, 8, 4, {}),
    "space, links": (100, 5, 3, {"cannot_link": PAIRS, "must_link": [(50, 51)]}),
    "space, points": (60, 5, 8, {"pricing": "points"}),
    "space, cylinders": (200, 8, 4, {"pricing": "cylinders"}),
    "space, wide": (300, 30, 4, {}),
    "plane, small sizes": (40, 2, 8, {"balanced": True}),
    "plane, sizes": (400, 2, 4, {"balanced": True}),
    "plane, large sizes": (6000, 2, 8, {"balanced": True}),
    "space, sizes": (150, 6, 3, {"balanced": True}),
    "line, sizes": (200, 1, 4, {"balanced": True}),
    "plane, loads": (120, 2, 10, {"load": 1 + np.arange(120) % 9, "max_load": 65}),
    "plane, outliers": (400, 2, 8, {"outliers": 4}),
    "space, outliers": (300, 6, 4, {"outliers": 4}),
    "plane, fixed": (300, 2, 6, {"fixed_centers": [[0.0, 0.0]]}),
}


def points_of(use: str) -> np.ndarray:
    """Overlapping clusters, on axes of falling length."""
    (n, d, k, _), random = USES[use], np.random.default_rng(0)
    points = random.normal(0, 1.5, (k, d))[random.integers(k, size=n)] + random.normal(size=(n, d))
    return points / (np.arange(1, d + 1) if 3 < d < 20 else 1)


def called(use: str, proof: Path, seconds: float) -> list[Entry]:
    """In a new process. It solves, or if there is a certificate, checks that."""
    # So that a busy machine gets as far.
    clock.time = SimpleNamespace(monotonic=time.process_time)
    if proof.exists():
        verify(points_of(use), proof, time_limit=seconds)
    else:
        *_, k, options = USES[use]
        solve(points_of(use), k, time_limit=seconds, backend="local", threads=1, certificate=proof, **options)
    return [Entry.of(*call) for call in kernel_crew.needed]


def rehearse(uses: list[str], seconds: float) -> Iterator[tuple[str, Entry]]:
    prepare()
    pool = multiprocessing.get_context("fork").Pool(maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for stage in "", "check of ":
            runs = [pool.apply_async(called, (use, Path(folder, f"{use}.zip"), seconds)) for use in uses]
            for use, run in zip(uses, runs, strict=True):
                print(f"{stage}{use}: {len(run.get())} kernels", flush=True)
                yield from ((stage + use, entry) for entry in run.get())


def called_from_python() -> dict[str, Kernel]:
    """The kernels that the package names outside any kernel."""
    package, kernels, used = Path(mssc_dist.__file__).parent, set(), set()
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        tree = ast.parse(path.read_text("utf-8"))
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        homes = {name.asname or name.name: f"{at.module}.{name.name}" for at in imports for name in at.names}
        for statement in tree.body:
            marks = {ast.unparse(mark).partition("(")[0] for mark in getattr(statement, "decorator_list", ())}
            if "kernel" in marks:
                kernels.add(f"{module}.{statement.name}")
            for node in () if marks & {"kernel", "inner", "inlined"} else ast.walk(statement):
                if isinstance(node, ast.Name):
                    used.add(homes.get(node.id, f"{module}.{node.id}"))
                elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                    used.add(f"{homes.get(node.value.id)}.{node.attr}")
    return {name: pkgutil.resolve_name(name) for name in sorted(kernels & used)}


def cached(kernel: Kernel) -> Iterator[Entry]:
    stem = f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"
    for index in Path(kernel.files(()).cache_path).glob(f"{stem}-{digest(kernel)}-*.nbi"):
        with index.open("rb") as file:
            pickle.load(file)
            yield from (Entry.of(kernel, key[0]) for key in pickle.load(file)[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("uses", nargs="*", default=list(USES), help="only these solves, or none for ''")
    parser.add_argument("--seconds", type=float, default=2, help="of CPU, for each solve and each check")
    parser.add_argument("--cached", action="store_true", help="add all that is in the cache, of any kernel")
    args = parser.parse_args()
    uses = [use for use in args.uses if use]
    listed = {entry.key: entry for entry in entries() if entry.call}
    for entry in listed.values():
        entry.uses = tuple(use for use in entry.uses if use.removeprefix("check of ") not in uses)
    for use, entry in rehearse(uses, args.seconds):
        listed.setdefault(entry.key, entry).uses += (use,)
    rehearsed = {entry.name for entry in listed.values() if entry.uses}
    for name, kernel in called_from_python().items():
        if args.cached or name not in rehearsed:
            listed = {entry.key: entry for entry in cached(kernel) if entry.call} | listed
        if not any(entry.name == name for entry in listed.values()):
            print(f"not listed, since it has never been called: {name}")
    outdated = {entry.name: entry.uses for entry in entries() if entry.name not in rehearsed}
    for entry in listed.values():
        entry.uses = entry.uses or outdated.get(entry.name, ())
        kernel, arguments = entry.call
        entry.size = kernel.files(arguments).size() // 10_000 * 10 or entry.size
    PATH.write_text("".join(json.dumps(dataclasses.asdict(listed[key])) + "\n" for key in sorted(listed)))


if __name__ == "__main__":
    main()
