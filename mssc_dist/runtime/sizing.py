"""How many actors a pool should have, and how long it waits for one. It knows no Ray."""

import math
from dataclasses import dataclass

from mssc_dist.search.frontier import WARM_START_BUDGET

LINGER_SECONDS = 10.0
# A driver takes somewhat more than this many answers a second, and several times this many bytes.
_ANSWERS_A_SECOND, DRIVER_BYTES_A_SECOND = 500, 50e6
# The least hides the time of a call. The most is what a lost actor loses, beside the node that it was at.
_LEASE_SECONDS = 0.1, 2.0
# Ray sends a smaller value to the caller in any case.
_INLINE_BYTES = 100 << 10


def lease_seconds(actors: int) -> float:
    """Short leases cost the driver's time, and long ones keep good nodes waiting."""
    least = actors / _ANSWERS_A_SECOND
    # At twice the least, the driver has most of its time left for the nodes in the answers.
    return min(max(math.sqrt(least), 2 * least, _LEASE_SECONDS[0]), _LEASE_SECONDS[1])


@dataclass(frozen=True)
class Survey:
    """The cluster's CPUs, the actors that each other solve has or waits for, and the object stores.

    `largest` is the most CPUs that one machine has.
    """

    cpus: int
    rivals: tuple[int, ...] = ()
    store_bytes: int = 0
    largest: int = 0


class Sizing:
    """`most` is the user's limit. With `elastic`, actors that do not fit yet are asked for all the same."""

    def __init__(self, threads: int, most: int | None, *, elastic: bool) -> None:
        self.threads, self._most, self._elastic = threads, most or math.inf, elastic
        self._peak, self._peak_time = 0, -math.inf
        self._yielded = -math.inf

    def share(self, survey: Survey) -> int:
        """The actors that this solve may keep: an equal part of the cluster, and whatever others leave."""
        room = survey.cpus // self.threads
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


class Parking:
    """Whether warm starts stay in the cluster's object stores, because they would swamp the driver."""

    def __init__(self) -> None:
        self.room = 0
        self._bytes = self._seconds = 0.0

    def observe(self, sizes: list[int], seconds: float, actors: int, survey: Survey) -> None:
        """An actor made warm starts of these `sizes` in `seconds`."""
        self._bytes = 0.9 * self._bytes + sum(size for size in sizes if size > _INLINE_BYTES)
        self._seconds = 0.9 * self._seconds + seconds
        room = survey.store_bytes // (2 + 2 * len(survey.rivals))
        swamped = actors * self._bytes > DRIVER_BYTES_A_SECOND * self._seconds
        if self.room or (swamped and room >= WARM_START_BUDGET):
            self.room = room
