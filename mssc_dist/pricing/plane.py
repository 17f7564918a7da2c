"""Exact pricing in the plane: on corners, which are quicker, and else on boxes, which are surer."""

import math
from dataclasses import replace
from functools import cached_property

from mssc_dist.pricing.boxes import BoxPricer
from mssc_dist.pricing.corners.sweep import CornerSearch
from mssc_dist.pricing.pricer import Aim, Priced, Pricer, Prices, Supports, rounding_margin

# With an infinite spacing, corners would report only the centres that beat all before them.
_WIDE = 1e200
# A ceiling that is more than so many rounding margins too high shows that corners ran out of digits.
_MARGINS = 64


class PlanePricer(Pricer):
    """Boxes take conflicts, the master's columns, other dimensions, and clusters too tight for corners."""

    supports = Supports(regions=True, cuts=True, cells=True)

    @property
    def takes_cuts(self) -> bool:
        return self._instance.points.shape[1] == 2 and not len(self._instance.conflicts)

    @cached_property
    def _boxes(self) -> BoxPricer:
        return BoxPricer(self._instance, self._team, self._halt, self._regions)

    @cached_property
    def _corners(self) -> CornerSearch:
        return CornerSearch(self._instance, self._team, self._halt, self._regions, None)

    def __call__(self, prices: Prices, aim: Aim) -> Priced:
        if not (self.takes_cuts and (aim.spacing > 0 or prices.cuts)):
            return self._boxes(prices, aim)
        steps = list(self._corners.scout(prices, aim._replace(spacing=min(aim.spacing, _WIDE)), exact=True))
        if not steps:
            return self.nothing
        spacing = aim.spacing if aim.spacing < math.inf else aim.tolerance
        found = self._corners.gathered(prices, aim._replace(spacing=spacing), steps)
        # The checker needs no witness in the plane, and the ascent's work there is counted without pricing.
        found = replace(found, ceiling=steps[-1].ceiling, witness=None, work=0.0)
        best = found.gains.max(initial=max(aim.threshold, 0.0))
        close = found.ceiling <= best * (1 + _MARGINS * rounding_margin(self._instance.n)) + 2 * aim.tolerance
        if close or self._halt[0]:
            return found
        # Boxes know no cuts, so their ceiling holds under those but their centres' gains do not.
        boxed = self._boxes(Prices(prices.duals, prices.multipliers), aim)
        return replace(found if prices.cuts else boxed, ceiling=min(found.ceiling, boxed.ceiling))
