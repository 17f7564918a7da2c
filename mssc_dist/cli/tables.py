"""Jobs and cases as text."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mssc_dist.cli.progress import number, percent
from mssc_dist.cli.terminal import printable
from mssc_dist.result import PHASES

if TYPE_CHECKING:
    from mssc_dist.jobs.status import JobStatus


def case_table(cases: Sequence[dict[str, Any]]) -> str:
    """With the cause of each error below it."""
    rows = [["instance", "n", "k", "status", "objective", "bound", "gap", "nodes", "seconds"]]
    for case in cases:
        bounds = number(case["objective"]), number(case["lower_bound"]), percent(case["gap"])
        effort = number(case["nodes"]), "-" if case["seconds"] is None else f"{case['seconds']:.2f}"
        rows.append(
            [case["instance"], number(case["n"]), number(case["k"]), case["status"], *bounds, *effort]
        )
    causes = dict.fromkeys(printable(case["error"]) for case in cases if case["error"])
    return "\n".join(
        [_aligned(rows, text=(0, 3)), *[""] * bool(causes), *(f"error: {one}" for one in causes)]
    )


def job_table(jobs: Sequence["JobStatus"]) -> str:
    rows = [["job", "state", "status", "gap", "time", "left", "started", "k", "name"]]
    for job in jobs:
        started = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(job.started)) if job.started else "-"
        status = job.status if job.over or (job.cases and job.phase == "solving") else _phase(job)
        times = duration(job.seconds), duration(job.time_left)
        rows.append([job.id, job.state, status or "-", percent(job.gap), *times, started, job.k, job.name])
    return _aligned(rows, text=(0, 1, 2, 6, 7, 8))


def job_sheet(job: "JobStatus") -> str:
    lines = {"job": job.id, "name": job.name, "state": job.state, "error": job.error, "k": job.k}
    lines |= {"phase": _phase(job), "status": job.status}
    if job.objective is not None and not job.cases:
        lines |= {"incumbent": number(job.objective), "bound": number(job.lower_bound)}
    if job.seconds is not None:
        lines |= {
            "gap": percent(job.gap) + " at most" * bool(job.cases and job.gap is not None),
            "nodes": f"{job.nodes} (+{job.open_nodes} open)",
            "workers": str(job.workers or ""),
            "time": duration(job.seconds),
            "time left": None if job.time_left is None else f"{duration(job.time_left)} at most",
        }
    sheet = "\n".join(printable(f"{name:<10} {value}") for name, value in lines.items() if value)
    return f"{sheet}\n\n{case_table(job.cases)}" if job.cases else sheet


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    minutes, rest = divmod(round(seconds), 60)
    return f"{seconds:.1f} s" if seconds < 100 else f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _phase(job: "JobStatus") -> str | None:
    return job.phase and PHASES.get(job.phase, job.phase)


def _aligned(rows: list[list[str]], text: tuple[int, ...]) -> str:
    """The columns in `text` start at the left, and the others end at the right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<" if column in text else ">" for column in range(len(widths))]
    return "\n".join("  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in rows)
