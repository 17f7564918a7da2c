"""`mssc solve`."""

from mssc_dist.cli.options import SolveOptions, takes_solve_options
from mssc_dist.cli.terminal import say


@takes_solve_options()
def solve(options: SolveOptions) -> None:
    """Find the best clustering of FILE, with a proved lower bound.

    Several files, a list for -k or a table of --cases make a batch, which ends with one table.
    """
    if options.is_batch():
        return _solve_batch(options)
    dataset, request = options.load()

    from mssc_dist.cli.progress import progress_display
    from mssc_dist.cli.summary import print_answer
    from mssc_dist.export.results import to_record
    from mssc_dist.jobs.request import compute, save

    for notice in dataset.notices:
        say(notice)
    with progress_display(quiet=options.quiet) as display:
        answer = compute(dataset, request, display)
    # Printed first, so that a full disk does not lose it; saved even if nobody reads what is printed.
    try:
        print_answer(to_record(dataset, answer), as_json=options.json)
    finally:
        save(dataset, request, answer)


def _solve_batch(options: SolveOptions) -> None:
    from mssc_dist.cli.batch import finish_batch, load_cases
    from mssc_dist.cli.progress import progress_display
    from mssc_dist.jobs.batch_files import prepared_proof

    given, request = load_cases(options)

    from mssc_dist.batches.run import solve_batch

    with progress_display(quiet=options.quiet) as display:
        batch = solve_batch(
            given,
            request.settings,
            options={},
            certificate=lambda case: prepared_proof(request, case),
            checkpoint=request.checkpoint,
            progress=lambda case, now: display(case.name, now),
            ended=lambda row: None if options.quiet else say(f"{row.name}: {row.result or row.error}"),
        )
    finish_batch(given, request, batch, as_json=options.json)
