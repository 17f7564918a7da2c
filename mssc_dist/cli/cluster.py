"""`mssc cluster`."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from mssc_dist.cli.command import App
from mssc_dist.cli.jobs import AsJson
from mssc_dist.cli.terminal import printable, say
from mssc_dist.errors import InputError

if TYPE_CHECKING:
    from mssc_dist.jobs.client import Client
    from mssc_dist.runtime.service import Service

app = App(help="Run a Ray cluster on this machine, on loopback.")


@app.command()
def up(
    cpus: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=4096, help="CPUs to offer: all unless given.")
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The dashboard's port; 0 for any free one.")
    ] = 8265,
    warm: Annotated[bool, typer.Option(help="Compile all kernels in the background.")] = True,
    as_json: AsJson = False,
) -> None:
    """Start a head with its dashboard, its live page and a token."""
    from mssc_dist.runtime.service import start_service
    from mssc_dist.support.team import available_cores

    service = start_service(cpus or available_cores(), port)
    # The cluster is up even so, and the first job tries again.
    try:
        client = _client(service)
        client.warm() if warm else client.publish()
    except InputError as error:
        say(f"the head is not ready for jobs: {error}")
    _print(service, as_json=as_json)


@app.command()
def status(as_json: AsJson = False) -> None:
    """Show where the cluster is. The exit code is 1 if none is up."""
    from mssc_dist.runtime.service import running_service

    if service := running_service():
        _print(service, as_json=as_json)
    else:
        print(json.dumps({"running": False}) if as_json else "no cluster is up")
        raise typer.Exit(1)


@app.command()
def down(force: Annotated[bool, typer.Option("--force", help="Stop running jobs first.")] = False) -> None:
    """Stop what `up` started, and nothing else. Jobs and their results are kept for the next `up`."""
    from mssc_dist.runtime.service import running_service, stop_service

    service, unfinished = running_service(), 0
    # A cluster that no longer answers must still be stoppable.
    with suppress(InputError):
        if service and force:
            _client(service).stop_all()
        elif service:
            unfinished = _client(service).unfinished()
    if unfinished:
        raise InputError(f"{unfinished} job(s) are still running; use `mssc jobs stop`, or add --force")
    stop_service()
    say("the cluster is down" if service else "no cluster is up")


def _client(service: "Service") -> "Client":
    from mssc_dist.jobs.client import Client

    return Client(service.dashboard, service.token_file.read_text(), patience=0)


def _print(service: "Service", *, as_json: bool) -> None:
    client = _client(service)
    facts = {
        "dashboard": service.dashboard,
        "live_page": client.page(),
        "address": service.address,
        "metrics": service.metrics,
        "token_file": str(service.token_file),
        "cpus": service.cpus,
        "running_jobs": client.unfinished(),
    }
    if as_json:
        print(json.dumps({"running": True} | facts))
        return
    for name, value in facts.items():
        print(printable(f"{name.replace('_', ' '):<13} {'-' if value is None else value}"))
