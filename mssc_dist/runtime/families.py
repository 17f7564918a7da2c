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

from mssc_dist.ascent.cuts import renewed
from mssc_dist.ascent.guess import Guess
from mssc_dist.ascent.proximal import multiplier_terms, price_terms
from mssc_dist.ascent.scout import Scout
from mssc_dist.ascent.smoothed_dual import Pool, SmoothedDual, Smoothing
from mssc_dist.ascent.stiffness import stiffness_of
from mssc_dist.ascent.strips import TiledStrip, strip_for
from mssc_dist.branching.regions import fractional_regions
from mssc_dist.incumbent.blobs import Blobs
from mssc_dist.master.columns import Batch
from mssc_dist.model.bench import Bench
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
    smoothing = Smoothing(1.0, ones, ones, 1.0, ones, ones)
    dual = SmoothedDual(subproblem, ones, 1.0, *start, pool, smoothing, Team(1), strip)
    dual.maximise(2, 0.0, np.zeros(1, np.int64))


def _rest(subproblem: Subproblem, pricer: Pricer) -> None:
    ones, centres = np.ones(_POINTS), subproblem.positions
    if not pricer.supports.limits:
        Batch.at(subproblem, ones, centres, np.empty((_POINTS, 0), bool)).groups(_POINTS)
    Blobs(centres, ones, ones).rounded(1, 0.0, np.random.default_rng(0))
    _branching(subproblem, pricer)


def _branching(subproblem: Subproblem, pricer: Pricer) -> None:
    centres, ones, rng = subproblem.positions, np.ones(subproblem.instance.n), np.random.default_rng(0)
    price_terms(*np.ones((4, 1)))
    multiplier_terms(ones, ones, ones, ones, ones, ones, 1.0, ones.copy())
    Blobs.sample(centres, ones, 1)
    if pricer.supports.regions:
        fractional_regions(Blobs(centres, ones / 2, 1e-9 * ones), 2, rng)
    if pricer.supports.cuts and centres.shape[1] == 2:
        renewed(subproblem, _guess(subproblem), centres, ones, rng)


def _preconditioner(subproblem: Subproblem, pricer: Pricer) -> None:
    centres, ones = subproblem.positions, np.ones(subproblem.instance.n)
    if strip_for(subproblem.instance, pricer.supports) is TiledStrip:
        points = np.column_stack([ones, ones, ones, centres])
        stiffness_of(points, ones, NO_CUTS.triples, NO_CUTS.prices, centres, ones)


def _scout(subproblem: Subproblem, pricer: Pricer) -> None:
    if pricer.supports.cuts and subproblem.positions.shape[1] == 2:
        bench = Bench(Team(1), np.zeros(1, np.int64), np.random.default_rng(0))
        Scout(subproblem, 1.0, bench)(_guess(subproblem), Aim(9.0, 1.0, 1.0), 9.0, 0.0)


def _guess(subproblem: Subproblem) -> Guess:
    ones = np.ones(subproblem.instance.n)
    return Guess(ones, np.empty(0), subproblem.positions, 1.0, 1.0, 1.0, ones)


Family = Callable[[Subproblem, Pricer], None]
_ALWAYS: dict[str, Family] = {"pricing": _pricing, "ascent": _ascent, "rest": _rest}
_IF_LARGE: dict[str, Family] = {"scout": _scout, "preconditioner": _preconditioner}


def rehearse_rest(subproblem: Subproblem, pricer: Pricer, large: bool) -> None:
    """Call the kernels that a small solve may not reach."""
    pricer.rehearse()
    for family in (_branching, *(_IF_LARGE.values() if large else ())):
        family(subproblem, pricer)


@contextmanager
def compiling_aside(d: int, method: str, limited: bool, large: bool) -> Iterator[None]:
    """Other processes compile all but the incumbent search. The end of the block waits for them."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet = subprocess.DEVNULL
    helpers: list[subprocess.Popen[bytes]] = []
    try:
        for family in _ALWAYS | _IF_LARGE if large else _ALWAYS:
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
    pricer = pricer_for(subproblem, method)(instance, Team(1), np.zeros(1, np.int64))
    (_ALWAYS | _IF_LARGE)[family](subproblem, pricer)


if __name__ == "__main__":
    _main(*sys.argv[1:])
