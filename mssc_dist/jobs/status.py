"""How a job stands, as people and programs are told: in the terminal, on the live page and in Python."""

from dataclasses import dataclass, field
from typing import Any

from mssc_dist.batches.cases import tally

OVER = ("succeeded", "stopped", "failed")


@dataclass(frozen=True)
class JobStatus:
    """`state` is the job's, and `status` the solver's: a job that ran out of time has `succeeded` too.

    While it runs it has a `phase`. `seconds` is the time of solving in all its runs. A sweep or a batch has
    `cases`; then `status` counts them, `gap` is the largest, and `nodes` and `seconds` are sums, while the
    bounds and their `history` are those of the case `current`.
    """

    id: str
    name: str
    k: str
    state: str
    started: float | None
    error: str | None = None
    phase: str | None = None
    status: str | None = None
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    nodes: int = 0
    open_nodes: int = 0
    workers: int = 0
    seconds: float | None = None
    time_left: float | None = None
    current: str | None = None
    cases: list[dict[str, Any]] = field(default_factory=list, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list, repr=False)

    @property
    def over(self) -> bool:
        return self.state in OVER


def figures(written: dict[str, Any], *, over: bool) -> dict[str, Any]:
    """Fields of `JobStatus`, from what a job of any release wrote of its progress."""
    names = (
        "status",
        "objective",
        "lower_bound",
        "gap",
        "nodes",
        "open_nodes",
        "current",
        "cases",
        "history",
    )
    found = {name: written[name] for name in names if name in written}
    found["seconds"] = written.get("total_seconds", written.get("seconds"))
    if not over:
        found |= {"phase": written.get("phase") or "starting", "workers": written.get("workers", 0)}
        found["time_left"] = written.get("time_left")
    if cases := found.get("cases"):
        if over:
            ends = {"running": "interrupted", "queued": "not_started"}
            cases = [case | {"status": ends.get(case["status"], case["status"])} for case in cases]
        found |= {name: sum(case[name] or 0 for case in cases) for name in ("nodes", "seconds")}
        found["gap"] = max((case["gap"] for case in cases if case["gap"] is not None), default=None)
        found |= {"cases": cases, "status": tally([case["status"] for case in cases])}
    return found
