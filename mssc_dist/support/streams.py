"""Files that are not on the disk as one: a part of another, or many pieces."""

import io
import os
from collections.abc import Callable
from typing import IO, Any


def readable(size: int, read_at: Callable[[int, int], bytes]) -> IO[bytes]:
    """A seekable file. `read_at(place, count)` gives some of the next `count` bytes."""
    return io.BufferedReader(_Readable(size, read_at))


def writable(take: Callable[[bytes], None]) -> IO[bytes]:
    """A file that hands on what it is given, and cannot seek."""
    return io.BufferedWriter(_Writable(take))


class _Readable(io.RawIOBase):
    def __init__(self, size: int, read_at: Callable[[int, int], bytes]) -> None:
        self._size, self._read_at, self._place = size, read_at, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (place := offset + (0, self._place, self._size)[whence]) < 0:
            raise OSError("it is damaged")
        self._place = place
        return place

    def readinto(self, buffer: Any) -> int:
        count = min(len(buffer), self._size - self._place)
        content = self._read_at(self._place, count) if count > 0 else b""
        buffer[: len(content)] = content
        self._place += len(content)
        return len(content)


class _Writable(io.RawIOBase):
    def __init__(self, take: Callable[[bytes], None]) -> None:
        self._take = take

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self._take(bytes(content))
        return len(content)
