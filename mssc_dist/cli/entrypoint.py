"""The program that Ray starts on the head for each of a client's errands."""

import logging
import math
import sys
from pathlib import Path

from mssc_dist.cli.progress import number, percent
from mssc_dist.cli.terminal import NoticeHandler, say
from mssc_dist.errors import InputError
from mssc_dist.result import Progress
from mssc_dist.runtime.signals import stop_requests

_LOG_SECONDS = 5.0

_log = logging.getLogger("mssc_dist")


def main() -> int:
    _log.addHandler(NoticeHandler())
    _log.setLevel(logging.INFO)
    logged: dict[int, float] = {}

    def watch(k: int, now: Progress) -> None:
        if now.objective is not None and now.seconds - logged.get(k, -math.inf) > _LOG_SECONDS:
            logged[k] = now.seconds
            # Named values, not columns: the dashboard shows a run of spaces as one.
            _log.info(
                f"k={k} at {now.seconds:.0f} s: incumbent {number(now.objective)}, "
                f"bound {number(now.lower_bound)}, gap {percent(now.gap)}, "
                f"nodes {now.nodes} (+{now.open_nodes} open)"
            )

    # Before the slow imports, so that a job stopped in its first seconds still leaves a result.
    with stop_requests():
        from mssc_dist.jobs.errands import ERRAND_FILE, Errand
        from mssc_dist.jobs.runner import carry_out

        try:
            carry_out(Errand.parse(Path(ERRAND_FILE).read_text()), watch)
        except InputError as error:
            say(f"error: {error}")
            return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
