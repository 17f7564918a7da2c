"""The benchmark's cases, and their points."""

import argparse
import csv
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import mssc_dist

DEFAULT_DATA = Path(os.environ.get("MSSC_DATA", Path(__file__).parents[2] / "shared" / "data"))
PUBLISHED = Path(__file__).with_name("published.csv")
SETS = {
    "small": ("pr299", "fl417", "ali535", "gr666"),
    "large": ("u1060", "u2152", "fl3795", "rl5934"),
    "medium": ("u1060", "u2152", "fl3795"),
}


@dataclass(frozen=True)
class Case:
    """For the paper's cases: its tolerance, value and time. `bracket` holds the optimum."""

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
        help=f"readme, {', '.join(SETS)}, an instance of the paper, or NAME:K (default: {' '.join(default)})",
    )
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="holds tsplib/, and optionally paper_results.csv"
    )


def select(names: list[str], data: Path) -> list[Case]:
    known = _paper_cases(data / "paper_results.csv")
    chosen = []
    for name in names:
        if name == "readme":
            chosen += select(["gr666:4", "fl3795:40", "rl5934:100", "pla85900:10"], data)
            chosen.append(Case("blobs1000000", 20, 5e-3))
            continue
        instance, _, k = name.partition(":")
        matches = [case for case in known if case.instance in SETS.get(instance, (instance,))]
        if k.isdigit():
            matches = [case for case in matches if case.k == int(k)] or [Case(instance, int(k))]
        if not matches:
            raise SystemExit(f"{name!r} is neither a set nor in {PUBLISHED.name}; name a case as NAME:K.")
        chosen += matches
    return chosen


def _paper_cases(brackets: Path) -> list[Case]:
    """The published figures, with a bracket wherever the optional file has one."""
    cases = {}
    for row in _rows(PUBLISHED):
        figures = (float(row[name]) for name in ("tolerance", "objective", "seconds"))
        cases[row["instance"], row["k"]] = Case(row["instance"], int(row["k"]), *figures)
    for row in _rows(brackets) if brackets.exists() else []:
        if (key := (row["instance"], row["k"])) in cases:
            cases[key] = replace(cases[key], bracket=(float(row["root_bound"]), float(row["best_objective"])))
    return list(cases.values())


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(line for line in path.read_text().splitlines() if not line.startswith("#")))
