"""`mssc jobs`."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mssc_dist.cli.command import App
from mssc_dist.cli.options import Exports, Report, flagged
from mssc_dist.cli.terminal import printable, say
from mssc_dist.cli.transfers import leaf_display, transfer_display
from mssc_dist.cli.verify import MaxGap, TimeLimit, print_verdict
from mssc_dist.errors import InputError

if TYPE_CHECKING:
    from mssc_dist.jobs.client import Client, Job
    from mssc_dist.jobs.request import Request
    from mssc_dist.jobs.status import JobStatus

app = App(help="Watch, stop, resume, fetch, verify and delete submitted jobs.")

Address = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The cluster's dashboard: that of `mssc cluster up` unless given."),
]
JobId = Annotated[str, typer.Argument(metavar="JOB", help="The id that `mssc submit` printed.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_POLL_SECONDS = 1.0
_TABLE_SECONDS = 5.0


@app.command("list")
def list_jobs(address: Address = None, as_json: AsJson = False) -> None:
    """List the jobs, oldest first, each with the solver's status and gap."""
    from mssc_dist.cli.tables import job_table

    jobs = connect(address).statuses()
    print(json.dumps([_as_json(job) for job in jobs]) if as_json else job_table(jobs))


@app.command()
def watch(
    job: Annotated[str | None, typer.Argument(metavar="[JOB]", help="All jobs unless given.")] = None,
    address: Address = None,
) -> None:
    """Follow one job, or all, until none runs."""
    from mssc_dist.cli.tables import job_sheet, job_table

    client = connect(address)
    with _redrawn() as show:
        while True:
            jobs = [client.describe(client.job(job))] if job else client.statuses()
            text = job_sheet(jobs[0]) if job else job_table(jobs)
            if all(one.over for one in jobs):
                break
            show(text)
            time.sleep(_POLL_SECONDS)
    print(text)


@app.command()
def status(job: JobId, address: Address = None, as_json: AsJson = False) -> None:
    """Show a job's state, and its phase, bounds, gap, time and time left."""
    client = connect(address)
    _print_status(client, client.job(job), as_json=as_json)


@app.command()
def logs(
    job: JobId,
    address: Address = None,
    keep_on: Annotated[bool, typer.Option("-f", "--follow", help="Go on until the job ends.")] = False,
) -> None:
    """Print a job's progress log."""
    client, shown = connect(address), 0
    while True:
        found = client.job(job)
        last = found.over or not keep_on
        *lines, unfinished = client.logs(found).split("\n")
        for line in lines[shown:] + [unfinished] * (last and bool(unfinished)):
            print(printable(line), flush=True)
        if last:
            return
        shown = len(lines)
        time.sleep(_POLL_SECONDS)


@app.command()
def stop(job: JobId, address: Address = None, as_json: AsJson = False) -> None:
    """Stop a job. Its best result so far is kept for `mssc jobs result`."""
    client = connect(address)
    _print_status(client, client.stop(client.job(job)), as_json=as_json)


@app.command()
def resume(
    job: JobId,
    address: Address = None,
    gap: Annotated[float | None, typer.Option(metavar="G", help="Another gap than the job's.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Another limit than the job's. It counts from now.")
    ] = None,
    node_limit: Annotated[
        int | None, typer.Option(metavar="N", help="Another limit than the job's. It counts from now.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Carry on from its checkpoint with a job that was stopped, reached a limit or lost its cluster."""
    typed = flagged({"gap": gap, "time_limit": time_limit, "node_limit": node_limit})
    options = typed.model_dump(exclude_unset=True)
    client = connect(address)
    client.resume(client.job(job), options)
    print(json.dumps({"job": job}) if as_json else job)


@app.command()
def delete(
    jobs: Annotated[list[str], typer.Argument(metavar="JOB...", help="Jobs that have ended.")],
    address: Address = None,
    as_json: AsJson = False,
) -> None:
    """Delete jobs from the head, with their inputs, checkpoints and results."""
    client, ids = connect(address), list(dict.fromkeys(jobs))
    client.delete([client.job(id) for id in ids])
    if as_json:
        print(json.dumps({"deleted": ids}))


@app.command()
def result(
    job: JobId,
    address: Address = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job until it ends.")] = False,
    as_json: AsJson = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="Write the files of `mssc solve -o`.")
    ] = None,
    certificate: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Write the proof, for `mssc verify`.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result as .png or .svg.")
    ] = None,
    export: Exports = None,
    report: Report = None,
    quiet: Annotated[bool, typer.Option("-q", "--quiet", help="Show no progress.")] = False,
) -> None:
    """Fetch a job's result, as `mssc solve` would give it."""
    from mssc_dist.jobs.request import Request
    from mssc_dist.settings import Settings

    client = connect(address, quiet=quiet)
    found = follow(client, job, quiet=quiet) if wait else client.job(job)
    if not found.over:
        raise InputError(f"job {job} is still {found.state}; add --wait, or stop it with `mssc jobs stop`")
    request = Request(1, Settings(), None, output, certificate, None, plot, tuple(export or ()), report)
    deliver(client, found, request, as_json=as_json)


@app.command()
def verify(
    job: JobId,
    address: Address = None,
    max_gap: MaxGap = None,
    time_limit: TimeLimit = 3600,
    as_json: AsJson = False,
) -> None:
    """Check a job's certificates on its cluster, against what was submitted. Exits 1 unless all hold."""
    from mssc_dist.proof.checker import Verdict

    client = connect(address)
    with leaf_display() as progress:
        verdicts = client.verify(client.job(job), {"max_gap": max_gap, "time_limit": time_limit}, progress)
    if as_json:
        print(json.dumps({"job": job, "verdicts": verdicts}))
    for number, verdict in enumerate([] if as_json else verdicts):
        print(end="\n" * bool(number))
        if len(verdicts) > 1:
            print(printable(f"{'case':<12} {verdict['case']}"))
        print_verdict(Verdict(**{field.name: verdict[field.name] for field in fields(Verdict)}), {})
    if not all(verdict["verified"] for verdict in verdicts):
        raise typer.Exit(1)


def connect(address: str | None, *, quiet: bool = False) -> "Client":
    from mssc_dist.jobs.client import Client

    return Client(address) if quiet else Client(address, meter=transfer_display)


def follow(client: "Client", job: str, *, quiet: bool) -> "Job":
    """Show the job's progress until it ends. Ctrl-C leaves it running."""
    from mssc_dist.cli.progress import progress_display
    from mssc_dist.result import Progress

    def show(running: "Job") -> None:
        if now := client.status(running):
            known = {field.name: now[field.name] for field in fields(Progress) if field.name in now}
            display(now.get("current") or now["k"], Progress(**known))

    with _leaving(job), progress_display(quiet=quiet) as display:
        return client.follow(job, (lambda running: None) if quiet else show)


def deliver(client: "Client", job: "Job", request: "Request", *, as_json: bool) -> None:
    """Print the answer of a job that is over, and write the files that `request` names."""
    from mssc_dist.cli.summary import print_answer
    from mssc_dist.export.results import to_record
    from mssc_dist.jobs.orders import fetch
    from mssc_dist.jobs.parcels import BatchAnswer
    from mssc_dist.jobs.request import save

    answer = fetch(client, job, request)
    if isinstance(answer, BatchAnswer):
        from mssc_dist.cli.batch import finish_batch

        return finish_batch(answer.given, request, answer.value, as_json=as_json)
    request = request.sparing([Path(answer.dataset.name)])
    try:
        print_answer(to_record(answer.dataset, answer.value), as_json=as_json)
    finally:
        save(answer.dataset, request, answer.value)


@contextmanager
def _redrawn() -> Iterator[Callable[[str], None]]:
    """A function that shows a text in place of the last. A pipe gets one every few seconds."""
    if sys.stdout.isatty():
        from rich.live import Live
        from rich.text import Text

        with Live(transient=True, auto_refresh=False) as live:
            yield lambda text: live.update(Text(text, no_wrap=True, overflow="ellipsis"), refresh=True)
        return
    due = 0.0

    def show(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _TABLE_SECONDS
            print(text, end="\n\n", flush=True)

    yield show


@contextmanager
def _leaving(job: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say(f"job {job} is still running; see `mssc jobs status`, `stop` and `result`")
        raise


def _as_json(job: "JobStatus") -> dict[str, Any]:
    figures = ("phase", "status", "gap", "seconds", "time_left", "error")
    return {"job": job.id} | {
        name: getattr(job, name) for name in ("name", "k", "state", "started", *figures)
    }


def _print_status(client: "Client", job: "Job", *, as_json: bool) -> None:
    from mssc_dist.cli.tables import job_sheet

    status = client.describe(job, now := client.status(job))
    print(json.dumps(_as_json(status) | {"progress": now or None}) if as_json else job_sheet(status))
