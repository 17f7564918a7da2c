"""How many actors a pool should have, and how long it waits for one. It knows no Ray."""

import math
from dataclasses import dataclass

LINGER_SECONDS = 10.0
# After this long without a report, another worker gets the same work, up to so many in all.
SILENCE_SECONDS = 10.0
MAX_COPIES = 3


@dataclass(frozen=True)
class Survey:
    """The cluster's CPUs, and how many actors each other solve on it has or waits for."""

    cpus: int
    rivals: tuple[int, ...] = ()


class Sizing:
    """`most` is the user's limit. With `elastic`, actors that do not fit yet are asked for all the same."""

    def __init__(self, threads: int, most: int | None, *, elastic: bool) -> None:
        self._threads, self._most, self._elastic = threads, most or math.inf, elastic
        self._peak, self._peak_time = 0, -math.inf
        self._yielded = -math.inf

    def share(self, survey: Survey) -> int:
        """The actors that this solve may keep: an equal part of the cluster, and whatever others leave."""
        room = survey.cpus // self._threads
        fair = max(1, room // (1 + len(survey.rivals)), room - sum(survey.rivals))
        return int(min(fair, self._most))

    def target(self, demand: int, ready: int, survey: Survey, now: float) -> int:
        """How many actors to have, started or not, for `demand` open nodes."""
        # The queue's length jumps about, and an actor takes seconds to start.
        if demand >= self._peak or now - self._peak_time > LINGER_SECONDS:
            self._peak, self._peak_time = demand, now
        limit = self.share(survey)
        if survey.rivals and ready > limit:
            self._yielded = now
        # An autoscaler reacts to actors that wait for CPUs. They must not win back what was just yielded.
        if self._elastic and now - self._yielded > LINGER_SECONDS:
            limit += 1 if survey.rivals else limit
        return int(min(self._peak, limit, self._most))
