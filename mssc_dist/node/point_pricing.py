"""Pricing by a search on points, whose cost does not grow exponentially with the dimension."""

import math

import numpy as np

from mssc_dist.arrays import Bools, Floats, Ints
from mssc_dist.kernels.points import climb, search_anchor
from mssc_dist.node.instance import Instance
from mssc_dist.node.pricing import Priced
from mssc_dist.node.team import Team

# A fixed number, so that the answer does not depend on the number of threads.
_JOBS = 8
_FRESH_STARTS = 256
# Work is counted in pairs of candidates visited, a few nanoseconds each.
_FIRST_BUDGET = 1e5


class PointSearch:
    """The alternating heuristic and the exact search of one subproblem."""

    def __init__(self, instance: Instance, team: Team, halt: Ints) -> None:
        self._instance, self._team, self._halt = instance, team, halt
        self._positions = instance.positions
        self.ends = np.unique(instance.conflicts)
        arcs = np.r_[instance.conflicts, instance.conflicts[:, ::-1]]
        arcs = arcs[np.argsort(arcs[:, 0], kind="stable")]
        self._rivals = np.searchsorted(arcs[:, 0], np.arange(instance.n + 1)), arcs[:, 1].copy()
        # Each set is searched under its first point, its anchor. Outer points first leaves few candidates
        # for each; heavy ones first keeps rounding small, since it is relative to the anchor's weight.
        spread = ((self._positions - np.median(self._positions, axis=0)) ** 2).sum(axis=1)
        self._order = np.lexsort((-spread, np.log2(instance.weights.max() / instance.weights) // 6))

    def climb(self, duals: Floats, starts: Floats, allowed: Bools | None = None) -> Priced:
        """Local maxima reached from `starts` (M, d), without a ceiling."""
        centres = starts.copy()
        taken = np.ones((len(starts), len(self.ends)), bool) if allowed is None else allowed.copy()
        arrays = self._positions, self._instance.weights, duals, *self._rivals, self.ends
        step = len(starts) // _JOBS + 1
        gains = self._team.map(
            lambda row: climb(*arrays, centres[row : row + step], taken[row : row + step], self._halt),
            range(0, len(starts) + 1, step),
            parallel=len(starts) * self._positions.size > 100_000,
        )
        return Priced(math.inf, centres, np.concatenate(gains), ~taken)

    def prove(self, duals: Floats, level: float, tolerance: float, *, patient: bool = True) -> Priced:
        """Dinkelbach's search for sets that gain more than `level`.

        It goes in rounds of growing budget. Each leaves a valid ceiling, so a halt loses only the last.
        Unless `patient`, there is one round.
        """
        instance, slack = self._instance, tolerance / 2
        order = self._order[duals[self._order] > 0]
        ceilings = np.full(len(order), (instance.weights[order] @ duals[order]) * (1 + 2.0**-50 * len(order)))
        settled = np.zeros(len(order), bool)
        arrays = instance.points, instance.residuals, instance.weights, duals, *self._rivals
        level, budget = max(level, 0.0), _FIRST_BUDGET
        sets: list[Ints] = []

        def search(ranks: Ints) -> tuple[float, list[Ints]]:
            best, found, members = level, [], np.empty(instance.n, bool)
            # The ceiling is the highest of all, so a round need go no lower than its worst anchor so far.
            excused = 0.0
            for rank in ranks:
                if self._halt[0]:
                    break
                target = max(best + slack, excused)
                ceiling, gain, work = search_anchor(
                    *arrays, order[rank], order[rank + 1 :], target, slack, budget, members, self._halt
                )
                ceilings[rank] = min(ceilings[rank], ceiling)
                exact = work <= budget and ceiling <= max(target, gain + slack) * 1.001
                settled[rank] = exact and target == best + slack
                if not exact:
                    excused = max(excused, 0.5 * (best + ceilings[rank]))
                if gain > level:
                    best = max(best, gain)
                    found.append(np.flatnonzero(members))
            return best, found

        while not self._halt[0] and len(pending := np.flatnonzero(~settled & (ceilings > level + slack))):
            answers = self._team.map(search, [pending[job::_JOBS] for job in range(_JOBS)])
            level = max(best for best, _ in answers)
            sets += [members for _, found in answers for members in found]
            budget *= 8
            if not patient or budget > 1e18:
                break
        return self._columns(duals, sets, float(ceilings.max(initial=0.0)))

    def _columns(self, duals: Floats, sets: list[Ints], ceiling: float) -> Priced:
        centres = np.empty((len(sets), self._positions.shape[1]))
        allowed = np.empty((len(sets), len(self.ends)), bool)
        for row, members in enumerate(sets):
            centres[row] = np.average(self._positions[members], 0, self._instance.weights[members])
            allowed[row] = np.isin(self.ends, members)
        found = self.climb(duals, centres, allowed)
        return Priced(ceiling, found.centres, found.gains, found.banned)


def distinct(ceiling: float, threshold: float, *parts: Priced) -> Priced:
    """The centres of `parts` above the threshold, best first and each once."""
    centres = np.concatenate([part.centres for part in parts])
    gains = np.concatenate([part.gains for part in parts])
    banned = np.concatenate([part.banned for part in parts])
    order = np.lexsort((*centres.T[:2], -gains))
    order = order[gains[order] > threshold]
    fresh = np.ones(len(order), bool)
    fresh[1:] = (np.diff(centres[order], axis=0) != 0).any(axis=1) | np.diff(banned[order], axis=0).any(
        axis=1
    )
    return Priced(ceiling, centres[order[fresh]], gains[order[fresh]], banned[order[fresh]])


class PointPricer:
    """Climbs from points and from earlier centres, and searches exactly when that finds nothing new."""

    def __init__(self, instance: Instance, team: Team, halt: Ints) -> None:
        self._search = PointSearch(instance, team, halt)
        self._positions = instance.positions
        self._remembered = self._positions[:0]
        self._memory = 64 + 4 * instance.k
        self._calls = 0

    def __call__(
        self, duals: Floats, multipliers: Floats, *, threshold: float, spacing: float, tolerance: float
    ) -> Priced:
        stride = 1 + len(duals) // _FRESH_STARTS
        self._calls += 1
        starts = np.r_[self._remembered, self._positions[self._calls % stride :: stride]]
        climbed = self._search.climb(duals, starts)
        best = float(climbed.gains.max(initial=0.0))
        proved = self._search.prove(
            duals, max(threshold, best), tolerance, patient=best <= threshold + tolerance
        )
        self._remembered = distinct(0.0, 0.0, climbed, proved).centres[: self._memory]
        return distinct(proved.ceiling, threshold, climbed, proved)
