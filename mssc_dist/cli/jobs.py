"""`mssc jobs`."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mssc_dist.cli.terminal import printable, say
from mssc_dist.cli.transfers import leaf_display, transfer_display
from mssc_dist.cli.verify import MaxGap, TimeLimit, print_verdict
from mssc_dist.errors import InputError

if TYPE_CHECKING:
    from mssc_dist.jobs.client import Client, Job
    from mssc_dist.jobs.request import Request

app = typer.Typer(help="Follow, stop, resume, fetch, verify and delete submitted jobs.")

Address = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The cluster's dashboard: that of `mssc cluster up` unless given."),
]
JobId = Annotated[str, typer.Argument(metavar="JOB", help="The id that `mssc submit` printed.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_POLL_SECONDS = 0.5


@app.command("list")
def list_jobs(address: Address = None, as_json: AsJson = False) -> None:
    """List the jobs, oldest first."""
    jobs = connect(address).jobs()
    if as_json:
        print(json.dumps([_describe(job) for job in jobs]))
        return
    rows = [["job", "state", "started", "k", "name"]]
    for job in jobs:
        started = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(job.started)) if job.started else "-"
        rows.append([printable(cell) for cell in (job.id, job.state, started, job.k, job.name)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@app.command()
def status(job: JobId, address: Address = None, as_json: AsJson = False) -> None:
    """Show a job's state, and its live incumbent, bound and gap."""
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
        time.sleep(2 * _POLL_SECONDS)


@app.command()
def stop(job: JobId, address: Address = None, as_json: AsJson = False) -> None:
    """Stop a job. Its best result so far is kept for `mssc jobs result`."""
    client = connect(address)
    found = client.job(job)
    while not found.over:
        client.stop(found)
        time.sleep(_POLL_SECONDS)
        found = client.job(job)
    _print_status(client, found, as_json=as_json)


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
    from mssc_dist.settings import with_options

    given = {"gap": gap, "time_limit": time_limit, "node_limit": node_limit}
    options = {name: value for name, value in given.items() if value is not None}
    try:
        with_options(None, options)
    except InputError as error:
        name, _, rest = str(error).partition(" = ")
        raise InputError(f"--{name.replace('_', '-')} {rest}") from None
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
) -> None:
    """Fetch a job's result, as `mssc solve` would give it."""
    from mssc_dist.jobs.request import Request
    from mssc_dist.settings import Settings

    client = connect(address)
    found = follow(client, job, quiet=False) if wait else client.job(job)
    if not found.over:
        raise InputError(f"job {job} is still {found.state}; add --wait, or stop it with `mssc jobs stop`")
    request = Request(1, Settings(), output=output, certificate=certificate, plot=plot)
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

    with _leaving(job), progress_display(quiet=quiet) as display:
        while not (found := client.job(job)).over:
            if display and (now := client.status(found)):
                display(now["k"], Progress(*(now[field.name] for field in fields(Progress))))
            time.sleep(_POLL_SECONDS)
    return found


def deliver(client: "Client", job: "Job", request: "Request", *, as_json: bool) -> None:
    """Print the answer of a job that is over, and write the files that `request` names."""
    from mssc_dist.cli.summary import print_answer
    from mssc_dist.export.results import to_record
    from mssc_dist.jobs.parcels import ANSWER, Answer
    from mssc_dist.jobs.request import CERTIFICATE, save
    from mssc_dist.result import Result
    from mssc_dist.support.destinations import make_folder, replacing
    from mssc_dist.support.packing import extract, unpack

    if job.answer is None:
        raise InputError(f"job {job.id} has no result: {job.error or 'it was stopped before it began'}")
    if job.error:
        say(f"this result is from an earlier run of job {job.id}; the last one failed: {job.error}")
    with client.answer(job) as parcel:
        try:
            answer = unpack(parcel, ANSWER, Answer)
        except InputError as error:
            raise InputError(f"cannot read the result of job {job.id}: {error}") from None
        ks = [r.k for r in ([answer.value] if isinstance(answer.value, Result) else answer.value.results)]
        if ks:
            k = ks[0] if isinstance(answer.value, Result) else range(min(ks), max(ks) + 1)
            replace(request, k=k).check(answer.dataset)
        if request.output:
            make_folder(request.output)
        if path := request.output / CERTIFICATE if request.output else request.certificate:
            for name, target in answer.certificates(path).items():
                with replacing(target) as draft:
                    try:
                        extract(parcel, name, draft)
                    except InputError as error:
                        raise InputError(f"cannot fetch {target} from job {job.id}: {error}") from None
    try:
        print_answer(to_record(answer.dataset, answer.value), as_json=as_json)
    finally:
        save(answer.dataset, request, answer.value)


@contextmanager
def _leaving(job: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say(f"job {job} is still running; see `mssc jobs status`, `stop` and `result`")
        raise


def _describe(job: "Job") -> dict[str, Any]:
    return {"job": job.id, "name": job.name, "k": job.k, "state": job.state, "started": job.started}


def _print_status(client: "Client", job: "Job", *, as_json: bool) -> None:
    from mssc_dist.cli.progress import number, percent

    now = client.status(job)
    if as_json:
        print(json.dumps(_describe(job) | {"progress": now or None, "error": job.error}))
        return
    lines = {"job": job.id, "name": job.name, "state": job.state, "error": job.error, "k": job.k}
    if now:
        lines |= {
            "k": job.k if job.k == str(now["k"]) else f"{now['k']} of {job.k}",
            "status": now["status"],
            "incumbent": number(now["objective"]),
            "bound": number(now["lower_bound"]),
            "gap": percent(now["gap"]),
            "nodes": f"{now['nodes']} (+{now['open_nodes']} open) in {now['seconds']:.1f} s",
        }
    for name, value in lines.items():
        if value:
            print(printable(f"{name:<10} {value}"))
