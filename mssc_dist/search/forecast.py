"""How much of a tree is done, and whether a solve is on course to end."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from mssc_dist.result import Progress

_LEAST_BRANCHES, _REMEMBERED = 4, 200
# A solve is judged after this long, and is off course if it seems to need this much more.
_JUDGED_SECONDS, _HOPELESS_SECONDS = 45.0, 3600.0


class Forecast:
    """If each branch lifts a bound by the mean so far, a node that is j rises short takes 2^j - 1 nodes."""

    def __init__(self) -> None:
        self._rises: deque[float] = deque(maxlen=_REMEMBERED)
        self._known: tuple[int, float, float] | None = None

    def learn(self, rise: float) -> None:
        self._rises.append(max(rise, 0.0))

    def share_done(self, solved: int, cutoff: float, bounds: Iterable[float]) -> float | None:
        """None until there have been a few branches. `bounds` are those of the open nodes."""
        if len(self._rises) < _LEAST_BRANCHES:
            return None
        # A large queue changes little with one more node, and is slow to go through.
        if not (self._known and solved < 1.01 * self._known[0] and cutoff == self._known[1]):
            rise = max(sum(self._rises) / len(self._rises), 1e-15 * cutoff, 1e-300)
            levels = np.clip((cutoff - np.fromiter(bounds, float)) / rise, 1.0, 200.0)
            self._known = solved, cutoff, solved / (solved + float((2.0**levels - 1).sum()))
        return self._known[2]


def warning(history: list[Progress], now: Progress) -> str | None:
    """What to tell a user who set no limit, if the solve is not on course to close."""
    if now.seconds < _JUDGED_SECONDS or not now.gap:
        return None
    if now.done is not None:
        hopeless = now.seconds * (1 - now.done) > _HOPELESS_SECONDS * now.done
    else:
        halfway = next((then.gap for then in reversed(history) if then.seconds <= now.seconds / 2), None)
        hopeless = halfway is not None and now.gap > 0.7 * halfway
    if not hopeless:
        return None
    step = 10.0 ** (math.floor(math.log10(now.gap / 0.98)) - 1)
    enough = math.ceil(now.gap / 0.98 / step) * step
    advice = f", and --gap {enough:.2g} would have ended it by now" if enough < 1 else ""
    return (
        f"this solve is not on course to close: the gap is {now.gap:.4%} after {now.seconds:.0f} s. "
        f"Ctrl-C keeps the result{advice}"
    )
