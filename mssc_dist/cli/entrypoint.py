"""The program that carries out a client's errand on the head. With `standby`, it waits for errands."""

import logging
import sys
from pathlib import Path

from mssc_dist.cli.terminal import NoticeHandler, say
from mssc_dist.errors import InputError
from mssc_dist.runtime.signals import stop_requests

_log = logging.getLogger("mssc_dist")


def main() -> int:
    _log.addHandler(NoticeHandler())
    _log.setLevel(logging.INFO)
    # Before the slow imports, so that a job stopped in its first seconds still leaves a result.
    with stop_requests():
        from mssc_dist.jobs.errands import ERRAND_FILE, Errand
        from mssc_dist.jobs.runner import carry_out

        try:
            carry_out(Errand.parse(Path(ERRAND_FILE).read_text()))
        except InputError as error:
            say(f"error: {error}")
            return 2
    return 0


if __name__ == "__main__":
    if sys.argv[1:2] == ["standby"]:
        from mssc_dist.jobs.standby import stand_by

        stand_by(int(sys.argv[2]), main)
    else:
        sys.exit(main())
