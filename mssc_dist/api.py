"""`solve`: the method in outline."""

import logging
import math
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mssc_dist.dataset import Dataset
from mssc_dist.keywords import Keywords
from mssc_dist.model.description import described
from mssc_dist.model.frame import Frame
from mssc_dist.model.stated_limits import with_limits
from mssc_dist.node.plan import check_settings
from mssc_dist.result import Progress, Result
from mssc_dist.runtime.backends import Backend
from mssc_dist.runtime.signals import stop_requests
from mssc_dist.search.certify import write_certificate
from mssc_dist.search.checkpoint import Checkpoint
from mssc_dist.search.driver import Driver
from mssc_dist.search.history import History
from mssc_dist.search.log import Log
from mssc_dist.search.report_writer import slack
from mssc_dist.search.reporting import Reporter
from mssc_dist.search.state import State
from mssc_dist.search.stopwatch import Stopwatch
from mssc_dist.search.tree import Tree
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.destinations import check_file
from mssc_dist.support.kernel_crew import helped


def solve(
    X: ArrayLike | Dataset,
    k: int,
    *,
    initial: ArrayLike | None = None,
    certificate: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    settings: Settings | dict[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Split the rows of `X` (n, d) into `k` clusters with the least sum of squares, and prove it.

    `must_link` and `cannot_link` are pairs of row numbers from 0. `initial` is a clustering to start from,
    one label a row. `certificate` is a path to write the proof to. `checkpoint` is a folder to save the
    search in and to resume it from. `progress` is called many times a second. Setting `stop` acts like
    Ctrl-C. The fields of `Settings`, such as `gap` and `time_limit`, are keywords too. They override
    `settings`, which may also be a dict of them.

    A cluster has `min_size` to `max_size` rows. With `balanced`, sizes differ by at most one. With `sizes`,
    label j has the j-th size. A cluster's sum of `load`, one number a row and by default the weights, lies
    between `min_load` and `max_load`. Each of these four may be a list of k, and label j has the j-th.

    `fixed_centers` (F, d) do not move. k counts them, and they have the first labels. Up to `outliers` rows,
    a number or a share such as "1%", stay out for nothing, and any more at their weight times the square of
    `outlier_distance`. They get the label -1. With a dataset, fixed centres are in the file's units, and on
    the globe the distance is in km.

    A time limit or Ctrl-C is a status, not an exception. Bad input raises `InputError`.

    >>> solve([[0, 0], [0, 2], [9, 0], [9, 2]], 2).objective
    4.0
    """
    statement, options = Keywords.among(keywords)
    settings = with_options(settings, options)
    problem, given = statement.stated(X, k)
    problem = with_limits(problem, load=given.loads, **given.limits)
    if certificate is not None:
        check_file(Path(certificate), "the certificate")
    check_settings(problem, settings)

    with stop_requests() as signalled, helped(), ExitStack() as cleanup:
        stopwatch, frame = Stopwatch(), Frame.of(problem)
        instance, folder = frame.instance, None if checkpoint is None else Path(checkpoint)
        saves = Checkpoint(folder, problem, instance, settings.pricing) if folder else None
        state = cleanup.enter_context(saves.opened()) if saves else _new_state(certificate, cleanup)
        history = History(folder, resumed=bool(state.incumbent or state.nodes))
        initial_cost = None
        if initial is not None:
            initial_cost, clustering = frame.adopt(initial)
            state.offer(clustering)

        def interrupted() -> bool:
            return signalled.is_set() or bool(stop and stop.is_set()) or _has_no_room(state.tree.log)

        name = Path(X.name).name if isinstance(X, Dataset) else ""
        # The certificate may take long and needs no workers, so others can have their CPUs by then.
        with closing(Backend(instance, settings, name, stopwatch, root=len(state.tree) == 1)) as backend:
            driver = Driver(state, backend, settings, instance.ceiling(), slack(instance, settings.tolerance))
            reporter = Reporter(frame, driver, stopwatch, history, progress)
            backend.start(signalled)
            result = _search(reporter, backend, saves, interrupted, initial_cost)
        if certificate is not None:
            write_certificate(certificate, frame, state.tree, result, settings.tolerance, given.reading)
    return described(result, problem, given)


def _search(
    reporter: Reporter,
    backend: Backend,
    saves: Checkpoint | None,
    interrupted: Callable[[], bool],
    initial_cost: float | None,
) -> Result:
    """Run the reporter's driver to its end, and save the search however that comes."""
    driver, limit = reporter.driver, reporter.driver.settings.time_limit

    def on_turn() -> None:
        backend.publish(reporter.observe())
        if saves:
            saves.save_if_due(driver.state)

    try:
        deadline = math.inf if limit is None else limit
        status = driver.run(deadline, interrupted, on_turn, reporter.stopwatch.seconds)
        return reporter.result(status, initial_cost)
    finally:
        if saves:
            saves.save_last(driver.snapshot())


def _new_state(certificate: str | PathLike[str] | None, cleanup: ExitStack) -> State:
    """Proofs wait beside their certificate, since the temporary folder may be in memory."""
    if certificate is None:
        return State(Tree())
    return State(Tree(cleanup.enter_context(closing(Log.temporary(Path(certificate).resolve().parent)))))


def _has_no_room(log: Log | None) -> bool:
    if log and log.overflows:
        logging.getLogger("mssc_dist").warning(f"{log.failure}; the search stops, since its proofs need room")
    return bool(log and log.overflows)
