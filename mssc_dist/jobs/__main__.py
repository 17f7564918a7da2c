"""What Ray starts for an errand. It hands the errand to the head's standby, and shares its fate.

It imports next to nothing: that is the point of it. Without a standby it becomes the errand's program.
"""

import json
import os
import signal
import socket
import sys
from contextlib import suppress

from mssc_dist.jobs import PROGRAM, STANDBY_VARIABLE

# The standby may still be importing.
_PATIENCE_SECONDS = 30.0


def _connect(path: str) -> socket.socket | None:
    with suppress(OSError):
        # The environment holds the cluster's token.
        if path and os.stat(path).st_uid == os.getuid():
            line = socket.socket(socket.AF_UNIX)
            line.settimeout(_PATIENCE_SECONDS)
            line.connect(path)
            if line.recv(1):
                line.settimeout(None)
                return line
    return None


def _relay(line: socket.socket) -> int:
    def pass_on(*_: object) -> None:
        with suppress(OSError):
            line.send(b"stop\n")

    socket.send_fds(line, [b"."], [sys.stdout.fileno(), sys.stderr.fileno()])
    line.sendall(json.dumps([os.getcwd(), dict(os.environ)]).encode() + b"\n")
    signal.signal(signal.SIGTERM, pass_on)
    with suppress(OSError):
        if code := line.recv(1):
            return code[0]
    print("error: its driver died, perhaps for lack of memory", file=sys.stderr)
    return 1


if __name__ == "__main__":
    if line := _connect(os.environ.get(STANDBY_VARIABLE, "")):
        sys.exit(_relay(line))
    os.execv(sys.executable, [sys.executable, "-m", PROGRAM])
