"""Compile every kernel ahead, on all cores. `python -m` of this module does so at a low priority."""

import os
from collections.abc import Callable

from mssc_dist.support import kernel_crew
from mssc_dist.support.kernel_list import Entry, entries


def warm(progress: Callable[[int, int], None] = lambda done, total: None) -> int:
    """Returns how many kernels were missing. `progress` is told how many are on disk, and of how many.

    Several processes may do this at once, beside solves: each kernel is compiled by one of them.
    """
    calls = {entry: entry.call for entry in entries() if entry.call}
    plan = missing = sorted(filter(Entry.is_missing, calls), key=_urgency)
    progress(len(calls) - len(missing), len(calls))
    with kernel_crew.helped():
        kernel_crew.assign(plan[1:])
        for wait in False, True:
            for entry in plan:
                kernel, arguments = calls[entry]
                if entry in missing and kernel.compile_ahead(arguments, wait=wait):
                    missing = list(filter(Entry.is_missing, missing))
                    progress(len(calls) - len(missing), len(calls))
    return len(plan)


def _urgency(entry: Entry) -> tuple[bool, int]:
    """What a solve in the plane needs comes first. The slowest come early, so that no core ends alone."""
    return not {"plane", "plane, many", "plane, large"}.intersection(entry.uses), -entry.size


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    warm(lambda done, total: print(f"{done} of {total} kernels are compiled", flush=True))
