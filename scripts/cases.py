"""The benchmark's cases, and their points."""

import argparse
import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mssc_dist

DEFAULT_DATA = Path(os.environ.get("MSSC_DATA", Path(__file__).parents[2] / "shared" / "data"))
SETS = {
    "small": ("pr299", "fl417", "ali535", "gr666"),
    "large": ("u1060", "u2152", "fl3795", "rl5934"),
    "medium": ("u1060", "u2152", "fl3795"),
}


@dataclass(frozen=True)
class Case:
    """For the paper's cases: its tolerance, value and time, and a bracket that holds the optimum."""

    instance: str
    k: int
    gap: float = 1e-3
    paper_objective: float | None = None
    paper_seconds: float | None = None
    bracket: tuple[float, float] = (0.0, np.inf)

    def points(self, data: Path) -> np.ndarray:
        """`blobsN` is N points around 20 overlapping centres. Other names are files."""
        if self.instance.startswith("blobs"):
            n, rng = int(self.instance.removeprefix("blobs")), np.random.default_rng(0)
            return rng.uniform(0, 20, (20, 2))[rng.integers(20, size=n)] + rng.normal(0, 1.5, (n, 2))
        for folder in (data / "tsplib", data / "points", data):
            for path in sorted(folder.glob(f"{self.instance}.*")):
                return mssc_dist.read(path)
        raise SystemExit(f"There is no instance {self.instance!r} in {data}; see scripts/get_tsplib.py.")


def add_arguments(parser: argparse.ArgumentParser, default: list[str]) -> None:
    parser.add_argument(
        "cases",
        nargs="*",
        default=default,
        help=f"{', '.join(SETS)}, one of the paper's instances, or NAME:K (default: {' '.join(default)})",
    )
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds tsplib/ and paper_results.csv")


def select(names: list[str], data: Path) -> list[Case]:
    known = _paper_cases(data / "paper_results.csv")
    chosen = []
    for name in names:
        instance, _, k = name.partition(":")
        matches = [case for case in known if case.instance in SETS.get(instance, (instance,))]
        if k.isdigit():
            matches = [case for case in matches if case.k == int(k)] or [Case(instance, int(k))]
        if not matches:
            raise SystemExit(f"{name!r} is not in {data / 'paper_results.csv'}; name a case as NAME:K.")
        chosen += matches
    return chosen


def _paper_cases(path: Path) -> list[Case]:
    if not path.exists():
        return []
    with path.open(newline="") as file:
        return [
            Case(
                row["instance"],
                int(row["k"]),
                float(row["gap"]),
                float(row["paper_objective"]),
                float(row["paper_seconds"]),
                (float(row["root_bound"]), float(row["best_objective"])),
            )
            for row in csv.DictReader(file)
        ]
