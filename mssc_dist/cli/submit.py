"""`mssc submit`."""

import json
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
    """Solve FILE, or a batch, as a job on a Ray cluster, and print the job's id."""
    from mssc_dist.jobs.orders import send
    from mssc_dist.jobs.parcels import BatchOrder, Order

    order: Order | BatchOrder
    if options.is_batch():
        from mssc_dist.cli.batch import load_cases

        given, request = load_cases(options, keep_table=True)
        order = BatchOrder("", given, request.settings.model_dump(exclude_unset=True), checkpoint)
    else:
        dataset, request = options.load(keep_table=True)
        for notice in dataset.notices:
            say(notice)
        order = Order.of(dataset, request.k, request.settings, request.initial, checkpoint)

    client = connect(address, quiet=options.quiet)
    waits = wait or request.writes_files
    if waits and not options.quiet:
        say(f"starting a job on {client.url}")
    job = send(client, order, name)
    if not waits:
        print(json.dumps({"job": job}) if options.json else job)
        return
    say(f"submitted {job} to {client.url}")
    deliver(client, follow(client, job, quiet=options.quiet), request, as_json=options.json)
