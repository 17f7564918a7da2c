"""A step's certificate and checkpoint as bytes. Its worker may be on another machine."""

import os
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

from mssc_dist.search import checkpoint, history
from mssc_dist.support.destinations import make_folder, replacing
from mssc_dist.sweeps.step import Step

Files = dict[str, bytes]

# In the order of writing. A checkpoint names a part of its log, which only grows.
_SAVED = {
    "log": checkpoint.LOG,
    "checkpoint": checkpoint.FILE,
    "warm": checkpoint.WARM,
    "history": history.FILE,
}


def _paths(step: Step) -> dict[str, Path]:
    saved = {name: step.checkpoint / file for name, file in _SAVED.items()} if step.checkpoint else {}
    return ({"certificate": step.certificate} if step.certificate else {}) | saved


def pack(step: Step) -> Files:
    return {name: path.read_bytes() for name, path in reversed(_paths(step).items()) if path.exists()}


def unpack(step: Step, files: Files) -> None:
    for name, path in _paths(step).items():
        if name in files:
            make_folder(path.parent)
            with replacing(path) as draft, open(draft, "wb") as file:
                file.write(files[name])
                file.flush()
                os.fsync(file.fileno())


@dataclass(frozen=True)
class Save:
    """A checkpoint on its way home, without the first `start` bytes of its log, whose CRC is `checksum`."""

    files: Files
    start: int
    checksum: int

    def arrive(self, step: Step) -> None:
        """Nothing is written if a save was lost, or the log at home is from another copy of the call."""
        try:
            with open(_paths(step)["log"], "rb") as file:
                head = file.read(self.start)
        except OSError:
            head = b""
        if len(head) == self.start and zlib.crc32(head) == self.checksum:
            unpack(step, self.files | {"log": head + self.files["log"]})


class Saves:
    """Nothing tells whether a save got home. So they overlap, and the next few make up for a lost one.

    Save i starts where save i & (i - 1) ended, and of n saves each byte is in about log2(n).
    """

    def __init__(self, step: Step) -> None:
        self._step, self._ends = replace(step, certificate=None), [0]
        self._sent = self._last_saved()

    def if_new(self) -> Save | None:
        before, self._sent = self._sent, self._last_saved()
        return None if self._sent == before else self.next()

    def next(self) -> Save:
        files, number = pack(self._step), len(self._ends)
        log = files.get("log", b"")
        start = min(self._ends[number & (number - 1)], len(log))
        self._ends.append(len(log))
        return Save(files | {"log": log[start:]}, start, zlib.crc32(memoryview(log)[:start]))

    def _last_saved(self) -> int | None:
        path = _paths(self._step).get("checkpoint")
        return path.stat().st_mtime_ns if path and path.exists() else None
