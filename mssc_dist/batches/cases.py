"""What a batch is asked, and what it returns."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.result import Result
from mssc_dist.support.arrays import Ints

MAX_CASES = 10_000
CASE_NAME = re.compile(r"[A-Za-z0-9_-]+")
COLUMNS = ("instance", "n", "k", "status", "objective", "lower_bound", "gap", "nodes", "seconds")


def slug(name: str) -> str:
    """Readable, and safe as a file name, in a URL and on a command line."""
    return re.sub(r"[^A-Za-z0-9]+", "-", Path(name).stem)[:40].strip("-")


@dataclass(frozen=True, eq=False)
class Case:
    """`name` is unique in its batch, and names its files. `data` is the number of its dataset.

    `options` are the settings that the user chose. With an `error`, it cannot be solved.
    """

    name: str
    instance: str
    k: int | None
    data: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    initial: Ints | None = None
    error: str | None = None


@dataclass(eq=False)
class Cases:
    """Cases that differ only in k or in settings share a dataset."""

    cases: list[Case] = field(default_factory=list)
    datasets: list[Dataset] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._names = Counter[str]()

    def new_name(self, instance: str, k: int | None) -> str:
        if len(self.cases) >= MAX_CASES:
            raise InputError(f"a batch has at most {MAX_CASES:,} cases")
        name = (slug(instance) or "case") + ("" if k is None else f"-k{k}")
        # Some file systems ignore the case of letters.
        self._names[name.lower()] += 1
        return name if (count := self._names[name.lower()]) == 1 else f"{name}_{count}"

    def number(self, dataset: Dataset) -> int:
        if dataset not in self.datasets:
            self.datasets.append(dataset)
        return self.datasets.index(dataset)

    def row(self, case: Case) -> "Row":
        """Before it is solved."""
        n = None if case.data is None else len(self.datasets[case.data].points)
        return Row(case.name, case.instance, n, case.k, error=case.error)


@dataclass(frozen=True, eq=False)
class Row:
    """A case's `result`, or its `error`. It has neither if the batch was stopped before it began."""

    name: str
    instance: str
    n: int | None
    k: int | None
    result: Result | None = None
    error: str | None = None

    @property
    def status(self) -> str:
        return self.result.status if self.result else "error" if self.error else "not_started"

    def to_dict(self) -> dict[str, Any]:
        """Its line of the table. `seconds` covers all runs."""
        figures = {
            key: getattr(self.result, key, None) for key in ("objective", "lower_bound", "gap", "nodes")
        }
        return (
            {"name": self.name, "instance": self.instance, "n": self.n, "k": self.k, "status": self.status}
            | figures
            | {"seconds": self.result and self.result.total_seconds, "error": self.error}
        )


@dataclass(frozen=True, eq=False)
class Batch:
    """A row for each case, in the order given. It is not `complete` if it was interrupted."""

    rows: tuple[Row, ...]
    complete: bool
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        cases = [row.to_dict() for row in self.rows]
        return {"format_version": 1, "complete": self.complete, "seconds": self.seconds, "cases": cases}

    def __str__(self) -> str:
        return "\n".join(f"{row.name}: {row.result or row.error or 'not started'}" for row in self.rows)


def tally(statuses: list[str]) -> str:
    """Such as "7 optimal, 1 time_limit"."""
    return ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())
