"""A search, told in the user's units."""

import logging
import warnings
from collections.abc import Callable

import numpy as np

from mssc_dist import __version__
from mssc_dist.model.frame import Frame
from mssc_dist.node.plan import plan_for
from mssc_dist.result import Progress, Result, Stats, Status, relative_gap
from mssc_dist.search.driver import Driver
from mssc_dist.search.forecast import warning
from mssc_dist.search.history import History
from mssc_dist.search.stopwatch import Stopwatch


def _tell(notice: str) -> None:
    """The command line and jobs listen to the package's logger. Any other program gets a warning too."""
    log = logging.getLogger("mssc_dist")
    log.info(notice)
    if not (log.handlers and log.isEnabledFor(logging.INFO)):
        warnings.warn(notice.replace("--gap ", "gap="), stacklevel=2)


class Reporter:
    """Follows a driver on its `stopwatch`, and writes its result."""

    def __init__(
        self,
        frame: Frame,
        driver: Driver,
        stopwatch: Stopwatch,
        history: History,
        listener: Callable[[Progress], None] | None,
    ) -> None:
        self.frame = frame
        self.driver = driver
        self.stopwatch = stopwatch
        self.listener = listener
        self.history = history
        self._may_warn = driver.settings.time_limit is None and driver.settings.node_limit is None

    def observe(self) -> Progress:
        state, to_user = self.driver.state, self.frame.to_user
        cost = state.incumbent.cost if state.incumbent else None
        now = Progress(
            seconds=self.stopwatch.seconds(),
            objective=None if cost is None else to_user(cost),
            lower_bound=to_user(min(self.driver.lower_bound, np.inf if cost is None else cost)),
            nodes=state.nodes,
            open_nodes=self.driver.open_nodes,
            done=self.driver.share_done(),
            phase=self.stopwatch.phase,
            workers=self.driver.leases,
        )
        self.history.note(now)
        self.history.save_if_due(now)
        if self._may_warn and (text := warning(self.history.run, now)):
            self._may_warn = False
            _tell(f"k = {self.frame.problem.k}: {text}")
        if self.listener:
            self.listener(now)
        return now

    def result(self, status: Status, initial_cost: float | None) -> Result:
        problem, incumbent = self.frame.problem, self.driver.state.incumbent
        labels, centres = np.empty(0, np.int64), np.empty((0, problem.points.shape[1]))
        if incumbent:
            self.frame.check_cost(incumbent)
            labels, centres = self.frame.restore(incumbent)
        self.stopwatch.enter("solving")
        end = self.observe()
        self.history.save(end)
        return Result(
            status=status,
            objective=end.objective,
            lower_bound=end.lower_bound,
            gap=end.gap,
            n=len(problem.points),
            k=problem.k,
            labels=labels,
            centers=centres,
            nodes=end.nodes,
            seconds=end.seconds,
            stats=self._stats(end, initial_cost),
            notices=self._notices(),
            history=self.history.whole(end),
            overhead=self.stopwatch.overhead(),
            earlier_seconds=self.history.earlier_seconds,
            release=__version__,
            settings=self.driver.settings.model_dump(),
        )

    def _stats(self, end: Progress, initial_cost: float | None) -> Stats:
        state = self.driver.state
        effort = state.effort
        initial = None if initial_cost is None else self.frame.to_user(initial_cost)
        return Stats(
            root_gap=relative_gap(end.objective, self.frame.to_user(state.tree.bounds[0])),
            cg_iterations=effort.cg_iterations,
            rows_start=effort.rows_start,
            rows_average=effort.rows_total / max(1, effort.root_iterations),
            rows_end=effort.rows_end,
            q_updates=effort.q_updates,
            time_by_phase=dict(effort.seconds),
            nodes_by_worker=dict(state.nodes_by_worker),
            retried_nodes=state.retried_nodes,
            abandoned_nodes=len(self.driver.abandoned),
            initial_objective=initial,
            initial_gap=relative_gap(initial, end.lower_bound),
        )

    def _notices(self) -> tuple[str, ...]:
        notices = list(plan_for(self.frame.instance, self.driver.settings).notices)
        k, distinct = self.frame.problem.k, self.frame.instance.n
        if self.frame.instance.k > distinct:
            notices.append(f"k = {k}, but there are only {distinct} distinct points to separate")
        if abandoned := self.driver.abandoned:
            notices.append(
                f"{len(abandoned)} node(s) were given up and keep the last bound proved for them; "
                f"the first: {next(iter(abandoned.values()))}"
            )
        return tuple(notices)
