"""What a solve returns, and what it reports on the way."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from mssc_dist.support.arrays import Floats, Ints

Status = Literal["optimal", "time_limit", "node_limit", "interrupted", "infeasible"]
Phase = Literal["starting", "waiting", "compiling", "solving"]
# In words. A job has one more, for its certificates.
PHASES = {
    "starting": "starting workers",
    "waiting": "waiting for CPUs",
    "compiling": "compiling kernels",
    "solving": "solving",
    "saving": "saving the result",
}

_MOST_IN_JSON = 200


def relative_gap(objective: float | None, lower_bound: float) -> float | None:
    if objective is None:
        return None
    return max(0.0, (objective - lower_bound) / objective) if objective > 0 else 0.0


@dataclass(frozen=True)
class Progress:
    """The state of a running solve, in the user's units. `objective` is None until a clustering is known.

    `done` estimates the share of the tree that is solved, once there is a tree to go by. `seconds` counts
    only the `phase` of solving. `workers` is how many work on nodes.
    """

    seconds: float
    objective: float | None
    lower_bound: float
    nodes: int
    open_nodes: int
    done: float | None = None
    phase: Phase = "solving"
    workers: int = 0

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)


def thinned(history: Sequence[Progress], most: int) -> list[Progress]:
    """At most `most` of them, evenly spread, with the first and the last."""
    places = np.linspace(0, len(history) - 1, min(most, len(history)))
    return [history[round(place)] for place in places]


def history_as_json(history: Sequence[Progress]) -> list[dict[str, Any]]:
    keys = ("seconds", "objective", "lower_bound", "nodes")
    return [{key: getattr(now, key) for key in keys} for now in thinned(history, _MOST_IN_JSON)]


@dataclass(frozen=True)
class Overhead:
    """The seconds beside those of solving: to start Ray and its workers, to wait for CPUs, and to compile."""

    starting: float = 0.0
    waiting: float = 0.0
    compiling: float = 0.0


@dataclass(frozen=True)
class Stats:
    """Where the effort went. Rows are those of the root's aggregated master."""

    root_gap: float | None = None
    cg_iterations: int = 0
    rows_start: int = 0
    rows_average: float = 0.0
    rows_end: int = 0
    q_updates: int = 0
    time_by_phase: dict[str, float] = field(default_factory=dict)
    nodes_by_worker: dict[str, int] = field(default_factory=dict)
    retried_nodes: int = 0
    abandoned_nodes: int = 0
    initial_objective: float | None = None
    initial_gap: float | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """The best clustering found, and a proved lower bound on every clustering.

    Clusters are numbered by their first row, except that label j has the j-th limit of a list. Where links
    or limits leave no known clustering,
    `objective` and `gap` are None, and `labels` and `centers` are empty. `limits`
    holds the limits on clusters that were in force, and `loads` each cluster's load if the problem has loads.

    Fixed centres have the first labels, and a row that stays out has -1. `outlets` holds the number of
    `fixed_centers`, the `outliers` allowed for nothing and the `outlier_distance`, if any was asked for.

    `explained` is the share of the total sum of squares that the clustering removes. For one column, `breaks`
    holds each cluster's least and greatest value, in order of value. For a scaled dataset, the objective and
    `centers_scaled` are in scaled units, and `centers` and `breaks` in the file's.

    `seconds` is this run's time of solving, and `overhead` its other time. After a resume, `total_seconds`,
    `nodes` and `history` cover all runs. `release` and `settings` say what made the result.
    """

    status: Status
    objective: float | None
    lower_bound: float
    gap: float | None
    n: int
    k: int
    labels: Ints = field(repr=False)
    centers: Floats = field(repr=False)
    nodes: int
    seconds: float
    stats: Stats = field(repr=False)
    notices: tuple[str, ...] = ()
    history: tuple[Progress, ...] = field(default=(), repr=False)
    limits: dict[str, Any] = field(default_factory=dict)
    loads: tuple[float, ...] = field(default=(), repr=False)
    explained: float | None = field(default=None, repr=False)
    breaks: tuple[tuple[float, float], ...] | None = field(default=None, repr=False)
    centers_scaled: Floats | None = field(default=None, repr=False)
    outlets: dict[str, Any] | None = field(default=None, repr=False)
    overhead: Overhead = field(default=Overhead(), repr=False)
    earlier_seconds: float = field(default=0.0, repr=False)
    release: str | None = field(default=None, repr=False)
    settings: dict[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for array in (self.labels, self.centers, self.centers_scaled):
            if array is not None:
                array.setflags(write=False)

    @property
    def total_seconds(self) -> float:
        """The time of solving, in this run and in those that it resumed."""
        return self.earlier_seconds + self.seconds

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of rows in each cluster."""
        return tuple(np.bincount(self.labels + 1, minlength=len(self.centers) + 1)[1:].tolist())

    @property
    def left_out(self) -> int:
        """The number of rows with the label -1."""
        return int((self.labels < 0).sum())

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        optional = {
            "breaks": self.breaks and list(map(list, self.breaks)),
            "centers_scaled": None if self.centers_scaled is None else self.centers_scaled.tolist(),
            "outlets": self.outlets,
            "left_out": self.left_out if self.outlets else None,
        }
        return {
            "format_version": 1,
            "status": self.status,
            "objective": self.objective,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "explained": self.explained,
            "n": self.n,
            "k": self.k,
            "labels": self.labels.tolist(),
            "centers": self.centers.tolist(),
            "sizes": list(self.sizes),
            "loads": list(self.loads),
            "limits": self.limits,
            "nodes": self.nodes,
            "seconds": self.seconds,
            "total_seconds": self.total_seconds,
            "overhead": asdict(self.overhead),
            "stats": asdict(self.stats),
            "notices": list(self.notices),
            "release": self.release,
            "settings": self.settings,
            "history": history_as_json(self.history),
        } | {key: value for key, value in optional.items() if value is not None}

    def __str__(self) -> str:
        found = "no clustering" if self.objective is None else f"objective {self.objective:.10g}"
        gap = "" if self.gap is None else f", gap {self.gap:.4%}"
        out = f"{self.left_out} left out, " * bool(self.left_out)
        return (
            f"{self.status}: {found}, lower bound {self.lower_bound:.10g}{gap} "
            f"(n={self.n}, k={self.k}, {out}nodes={self.nodes}, {self.total_seconds:.2f} s)"
        )
