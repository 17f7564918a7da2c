"""Groups of kernels that separate processes can compile side by side, into Numba's cache.

This only saves time: whatever a process fails to compile, the solve's own rehearsal does.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from mssc_dist.ascent.smoothed_dual import Pool, SmoothedDual, Smoothing
from mssc_dist.ascent.strips import strip_for
from mssc_dist.ascent.triples import separate
from mssc_dist.branching.regions import fractional_regions
from mssc_dist.incumbent.blobs import Blobs
from mssc_dist.master.columns import Batch
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import Limits
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import NO_CUTS
from mssc_dist.pricing.choice import pricer_for
from mssc_dist.pricing.pricer import Aim, Pricer, Prices
from mssc_dist.support.team import Team

_POINTS = 4
_PATIENCE_SECONDS = 300


def _pricing(subproblem: Subproblem, pricer: Pricer) -> None:
    pricer(Prices(np.ones(_POINTS), np.zeros(subproblem.kinds)), Aim(9.0, 1.0, 1.0))
    pricer.rehearse()


def _ascent(subproblem: Subproblem, pricer: Pricer) -> None:
    ones, pool = np.ones(_POINTS), Pool(subproblem.positions, np.ones((_POINTS, subproblem.kinds), bool))
    start, strip = (
        (ones, np.zeros(subproblem.kinds), NO_CUTS),
        strip_for(subproblem.instance, pricer.supports),
    )
    dual = SmoothedDual(
        subproblem, ones, 1.0, *start, pool, Smoothing(1.0, ones, ones, 1.0, ones), Team(1), strip
    )
    dual.maximise(2, 0.0, np.zeros(1, np.int64))


def _rest(subproblem: Subproblem, pricer: Pricer) -> None:
    ones, centres = np.ones(_POINTS), subproblem.positions
    if not pricer.supports.limits:
        Batch.at(subproblem, ones, centres, np.empty((_POINTS, 0), bool)).groups(_POINTS)
    blobs = Blobs(centres, ones, ones)
    blobs.rounded(1, 0.0, np.random.default_rng(0))
    fractional_regions(blobs, 1)
    rehearse_cuts(pricer, centres.shape[1])


def rehearse_cuts(pricer: Pricer, d: int) -> None:
    """Only larger instances get cuts."""
    if pricer.supports.cuts and d == 2:
        separate(np.zeros(1, np.int64), np.empty(0, np.int32), 1, np.zeros(1, np.int64), np.ones(1, bool))


_FAMILIES: dict[str, Callable[[Subproblem, Pricer], None]] = {
    "pricing": _pricing,
    "ascent": _ascent,
    "rest": _rest,
}


@contextmanager
def compiling_aside(d: int, method: str, limited: bool) -> Iterator[None]:
    """Other processes compile all but the incumbent search. The end of the block waits for them."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet = subprocess.DEVNULL
    helpers: list[subprocess.Popen[bytes]] = []
    try:
        for family in _FAMILIES:
            command = [sys.executable, "-P", "-m", __name__, family, str(d), method, str(int(limited))]
            with suppress(OSError):
                helpers.append(
                    subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
                )
        yield
        for helper in helpers:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_PATIENCE_SECONDS)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _main(family: str, d: str, method: str, limited: str) -> None:
    points, ones = np.random.default_rng(0).random((_POINTS, int(d))), np.ones(_POINTS)
    instance = Instance(points, np.zeros_like(points), ones, np.empty((0, 2), np.int64), 0.0, 2)
    if int(limited):
        instance = replace(instance, limits=Limits(ones.astype(np.int64), ones, 2, 2))
    subproblem = Subproblem(instance, ())
    _FAMILIES[family](subproblem, pricer_for(subproblem, method)(instance, Team(1), np.zeros(1, np.int64)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
