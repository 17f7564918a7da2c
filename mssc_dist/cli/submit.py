"""`mssc submit`."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from mssc_dist.cli.jobs import Address, connect, deliver, follow
from mssc_dist.cli.options import SolveOptions, takes_solve_options
from mssc_dist.cli.terminal import say


@takes_solve_options(without=("backend", "dashboard"))
def submit(
    options: SolveOptions,
    address: Address = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Follow the job and print its result. Any output file implies it.")
    ] = False,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="TEXT", help="The job's name: the instance's unless given."),
    ] = None,
    checkpoint: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="Save the search in this folder of the head, instead of with the job, and resume from it.",
            rich_help_panel="Output",
        ),
    ] = None,
) -> None:
    """Solve FILE as a job on a Ray cluster, and print the job's id."""
    dataset, request = options.load()

    from mssc_dist.jobs.client import new_job_id
    from mssc_dist.jobs.parcels import ORDER, Order
    from mssc_dist.jobs.remote import TooLarge
    from mssc_dist.support.packing import pack

    client = connect(address, quiet=options.quiet)
    for notice in dataset.notices:
        say(notice)
    first, last = (request.k, None) if isinstance(request.k, int) else (request.k[0], request.k[-1])
    k = str(first) if last is None else f"{first}..{last}"
    name = name or Path(dataset.name).name
    job = new_job_id(name, k)
    chosen = request.settings.model_dump(exclude_unset=True)
    with tempfile.TemporaryDirectory() as scratch:
        parcel = Path(scratch) / "order"
        order = Order(job, dataset, first, last, chosen, request.initial, checkpoint)
        pack(parcel, ORDER, order)
        try:
            client.submit(job, name, k, parcel)
        except TooLarge:
            if not dataset.table:
                raise
            pack(parcel, ORDER, replace(order, dataset=replace(dataset, table=())))
            client.submit(job, name, k, parcel)
            say("the file's table is too large to upload, so the job gives no table.csv")

    if not (wait or request.output or request.certificate or request.plot):
        print(json.dumps({"job": job}) if options.json else job)
        return
    say(f"submitted {job} to {client.url}")
    deliver(client, follow(client, job, quiet=options.quiet), request, as_json=options.json)
