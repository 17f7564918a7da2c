"""`mssc solve`."""

from mssc_dist.cli.options import SolveOptions, takes_solve_options
from mssc_dist.cli.terminal import say


@takes_solve_options()
def solve(options: SolveOptions) -> None:
    """Find the best clustering of FILE, with a proved lower bound."""
    dataset, request = options.load(keep_table=options.output is not None)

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
