"""One solve's time: the seconds of solving, and beside them those of everything else."""

from collections import defaultdict

from mssc_dist.result import Overhead, Phase
from mssc_dist.support import clock


class Stopwatch:
    """It stands still while no node can run, and while kernels are compiled here or on the workers."""

    def __init__(self) -> None:
        self._began = self._entered = clock.now()
        self._lost_before = clock.lost()
        self._phase: Phase = "solving"
        self._aside: defaultdict[Phase, float] = defaultdict(float)
        self._seconds = 0.0

    @property
    def phase(self) -> Phase:
        return "compiling" if clock.is_compiling() else self._phase

    def enter(self, phase: Phase) -> None:
        self._book()
        self._phase = phase

    def credit(self, seconds: float) -> None:
        """Workers have spent so much of the time that passed on their kernels."""
        self._aside["compiling"] += seconds

    def seconds(self) -> float:
        # A credit comes after the time that it is for, and seconds must not run backwards.
        self._seconds = max(self._seconds, self._book() - self._began - sum(self._aside.values()))
        return self._seconds

    def overhead(self) -> Overhead:
        self._book()
        here = clock.lost() - self._lost_before
        return Overhead(self._aside["starting"], self._aside["waiting"], self._aside["compiling"] + here)

    def _book(self) -> float:
        now = clock.now()
        if self._phase in ("starting", "waiting"):
            self._aside[self._phase] += now - self._entered
        self._entered = now
        return now
