"""Byte strings, appended once to a file and found again by their place."""

import os
import struct
import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

from mssc_dist.errors import InputError

# What waits in memory before a write, and the most that may while the disk is full.
BUFFER_BYTES, MOST_WAITING = 4 << 20, 256 << 20

# An entry's size and CRC-32.
_FRAME = struct.Struct("<QI")


class Log:
    """What the disk does not take waits in memory, and `failure` says why. The file opens on first use.

    The bytes of a `durable` log wait until they are synced. After a failed fsync the system may drop them,
    and the next one would still succeed.
    """

    def __init__(
        self, opener: Callable[[], BinaryIO], name: str, length: int = 0, durable: bool = True
    ) -> None:
        self.name, self.length = name, length
        self.failure: str | None = None
        self._opener, self._written, self._waiting = opener, length, bytearray()
        self._file: BinaryIO | None = None
        self._lock, self._syncing = threading.Lock(), threading.Lock()
        self._durable = durable
        # The search waits for the disk less often where that takes longer.
        self._due = self._buffer = BUFFER_BYTES * (4 if durable else 1)

    @classmethod
    def at(cls, path: Path, length: int) -> Self:
        """Goes on after the first `length` bytes. Any others are those of a save that never ended."""
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        return cls(lambda: open(os.open(path, flags, 0o666), "r+b", 0), str(path), length)

    @classmethod
    def temporary(cls, folder: Path) -> Self:
        """Nothing is left of it, however the process ends."""
        return cls(lambda: tempfile.TemporaryFile("w+b", 0, dir=folder), f"a file in {folder}", durable=False)

    @property
    def overflows(self) -> bool:
        return len(self._waiting) > MOST_WAITING

    def append(self, entry: bytes) -> int:
        with self._lock:
            place = self.length
            self._waiting += _FRAME.pack(len(entry), zlib.crc32(entry))
            self._waiting += entry
            self.length += _FRAME.size + len(entry)
        if len(self._waiting) >= self._due and not self._syncing.locked():
            with suppress(OSError):
                self.sync()
            self._due = len(self._waiting) + self._buffer
        return place

    def read(self, place: int) -> bytes:
        try:
            size, checksum = _FRAME.unpack(self._bytes(place, _FRAME.size))
            entry = self._bytes(place + _FRAME.size, size)
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None
        if not size or zlib.crc32(entry) != checksum:
            raise InputError(f"{self.name} is damaged")
        return entry

    def check(self, limit: int) -> None:
        """Read the entries in the first `limit` bytes."""
        place = 0
        while place < min(limit, self.length):
            place += _FRAME.size + len(self.read(place))

    def sync(self) -> None:
        """Put all that has been appended on the disk, or raise `OSError`."""
        with self._syncing:
            try:
                count = self._write()
                if self._durable:
                    os.fsync(self._opened().fileno())
            except OSError as error:
                self.failure = f"cannot write to {self.name}: {error.strerror}"
                raise
            with self._lock:
                del self._waiting[:count]
                self._written += count
            self.failure = None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _opened(self) -> BinaryIO:
        self._file = self._file or self._opener()
        return self._file

    def _write(self) -> int:
        """Write all that waits, over whatever a failed attempt has left, and give its length."""
        with self._lock:
            file, count = self._opened(), 0
            if file.seek(0, os.SEEK_END) > self._written:
                file.truncate(self._written)
            file.seek(self._written)
            while count < len(self._waiting):
                count += file.write(self._waiting[count : count + BUFFER_BYTES])
            return count

    def _bytes(self, place: int, size: int) -> bytes:
        with self._lock:
            content = bytearray()
            if 0 <= place <= self.length - size:
                if (stored := min(size, self._written - place)) > 0:
                    self._opened().seek(place)
                    while part := self._opened().read(stored - len(content)):
                        content += part
                start = place + len(content) - self._written
                content += self._waiting[start : start + size - len(content)] if start >= 0 else b""
        if len(content) < size:
            raise InputError(f"{self.name} is damaged")
        return bytes(content)
