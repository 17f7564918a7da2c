"""How an exact search pauses, and shares its work among threads.

The open nodes of its branch and bound are rows of numbers. A slice deals them out to jobs, and each job gives
back those that its work did not settle.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mssc_dist.model.instance import Instance
from mssc_dist.pricing.pricer import Aim, Priced, Prices
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.team import Team

# A node's row begins with a bound on its gain.
BOUND = 0
# The state of a search. A node is dropped below the floor, and one that is settled above it raises the
# ceiling. Threshold, spacing and tolerance are those of an `Aim`, and work is in nanoseconds.
FLOOR, THRESHOLD, SPACING, TOLERANCE, BEST, CEILING, WORK = range(7)
# In nanoseconds: a thread's largest share of a slice, and what a slice takes beside its jobs.
_LARGEST_SHARE, _OVERHEAD = 2e7, 1e5
# Open nodes take about this many bytes at most.
_OPEN_BYTES = 1e6


class Job(NamedTuple):
    """Plain data, for a thread or for another machine. Jobs share their `terms` and their `state`."""

    terms: Any
    state: Floats
    nodes: Floats
    budget: float

    def dealt(self, count: int, budget: float) -> list["Job"]:
        shares = (np.ascontiguousarray(self.nodes[job::count]) for job in range(count))
        return [Job(self.terms, self.state, nodes, budget) for nodes in shares]


class Answer(NamedTuple):
    """The state afterwards, the nodes that are still open, and a row for each centre that was found."""

    state: Floats
    left: Floats
    found: Floats


class Step(NamedTuple):
    """After a slice: the ceiling so far, a row for each new centre, the work, and whether nothing is open."""

    ceiling: float
    found: Floats
    work: float
    last: bool


def new_state(aim: Aim) -> Floats:
    return np.array([aim.threshold, *aim, -np.inf, -np.inf, 0.0])


class Search(ABC):
    """An exact search for one subproblem."""

    def __init__(self, instance: Instance, team: Team, halt: Ints) -> None:
        self._instance, self._team, self._halt = instance, team, halt

    @abstractmethod
    def sweep(self, prices: Prices, aim: Aim) -> Iterator[Priced]:
        """As `Pricer.sweep`."""

    @abstractmethod
    def _run(self, job: Job) -> Answer:
        """Search a job's nodes in turn, until the work passes its budget."""

    def _slices(self, whole: Job) -> Iterator[Step]:
        """The budget is that of the first jobs. Between slices, the caller may raise the state's floor."""
        state, spent = whole.state, 0.0
        while len(whole.nodes) and not self._halt[0]:
            states, left, found = zip(*self._answers(whole, spent), strict=True)
            state[:WORK] = np.max(states, axis=0)[:WORK]
            nodes = np.concatenate(left)
            nodes = self._in_turn(nodes[~(nodes[:, BOUND] <= state[FLOOR])])
            ceiling = float(np.max([state[FLOOR], state[CEILING], nodes[:, BOUND].max(initial=0.0)]))
            work = _OVERHEAD + nodes.nbytes / 4 + sum(each[WORK] for each in states)
            yield Step(ceiling, np.concatenate(found), work, not len(nodes))
            whole, spent = whole._replace(nodes=nodes), spent + work

    def _answers(self, whole: Job, spent: float) -> list[Answer]:
        """One slice. They grow with the work that was `spent`."""
        threads, least = self._team.size, whole.budget
        count = min(len(whole.nodes), 1 if threads == 1 else 2 * threads)
        # A single node is only opened up, so that all threads get a part.
        budget = max(least * threads, min(spent, _LARGEST_SHARE * threads)) / count
        return self._team.map(self._run, whole.dealt(count, least if count < threads else budget))

    def _in_turn(self, nodes: Floats) -> Floats:
        """The highest first. That opens ever more, so of many the lowest go first."""
        order = np.argsort(-nodes[:, BOUND], kind="stable")
        return nodes[order[::-1] if nodes.nbytes > _OPEN_BYTES else order]
