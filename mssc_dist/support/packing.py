"""Dataclasses as a versioned ZIP archive without pickles: one JSON document, and the bytes of its arrays.

Fields are stored by name, so a later release that adds one with a default still reads the file.
"""

import json
import math
import os
import shutil
import struct
import types
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.support.streams import readable

T = TypeVar("T")

_DOCUMENT, _ARRAYS = "document.json", "arrays"
_DAMAGE = (zipfile.BadZipFile, OverflowError, EOFError, LookupError, RuntimeError, TypeError, ValueError)

_hints = cache(get_type_hints)


def pack(
    path: Path, format: str, value: Any, attachments: Mapping[str, Path] | None = None, *, version: int = 1
) -> None:
    """Write `value`, and copies of the files in `attachments`, through to the disk."""
    with open(path, "wb") as file:
        pack_into(file, format, value, attachments, version=version)
        file.flush()
        os.fsync(file.fileno())


def pack_into(
    file: IO[bytes],
    format: str,
    value: Any,
    attachments: Mapping[str, Path] | None = None,
    *,
    version: int = 1,
) -> None:
    """`file` need not be seekable."""
    encoder = _Encoder()
    document = {"format": format, "format_version": version, "value": encoder.encode(value)}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), json.dumps(document, allow_nan=False))
        with archive.open(zipfile.ZipInfo(_ARRAYS), "w", force_zip64=True) as member:
            for array in encoder.arrays:
                member.write(array.tobytes())
        for name, source in (attachments or {}).items():
            archive.write(source, name)


def unpack(source: Path | IO[bytes], format: str, kind: type[T], *, newest: int = 1) -> T:
    """The value in `source`, of any version up to `newest`; or an `InputError` that gives the cause alone."""
    with _opened(source) as archive:
        document = json.loads(archive.read(_DOCUMENT))
        if document["format"] != format:
            raise InputError("it is another kind of file")
        if (version := document["format_version"]) not in range(1, newest + 1):
            raise InputError(f"its format version is {version!r:.20}, and this release reads up to {newest}")
        value: T = _decode(document["value"], kind, archive.read(_ARRAYS))
        return value


def attachment(source: IO[bytes], name: str) -> IO[bytes]:
    """An attachment as a file, where it lies."""
    with _opened(source) as archive:
        info = archive.getinfo(name)
        # The member's own header ends with the lengths of its name and of its extra fields.
        source.seek(info.header_offset + 26)
        start = info.header_offset + 30 + sum(struct.unpack("<HH", source.read(4).ljust(4)))

    def read_at(place: int, count: int) -> bytes:
        source.seek(start + place)
        return source.read(count)

    return readable(info.file_size, read_at)


def extract(source: Path | IO[bytes], name: str, target: Path) -> None:
    with _opened(source) as archive, archive.open(name) as member, open(target, "wb") as copy:
        shutil.copyfileobj(member, copy)


@contextmanager
def _opened(source: Path | IO[bytes]) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(source) as archive:
            if any(info.compress_type != zipfile.ZIP_STORED for info in archive.infolist()):
                raise ValueError("a compressed member could fill memory")
            yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(error.strerror or "it is damaged") from None
    except _DAMAGE:
        raise InputError("it is damaged") from None


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._size = 0
        self._offsets: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, np.ndarray):
            # An array that several values share is stored once.
            if id(value) not in self._offsets:
                self.arrays.append(value)
                self._offsets[id(value)], self._size = self._size, self._size + value.nbytes
            return {"dtype": value.dtype.str, "shape": value.shape, "offset": self._offsets[id(value)]}
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {str(key): self.encode(item) for key, item in value.items()}
        # A subclass that adds no field may ask to be stored as its base.
        return {"@": getattr(value, "_STORED_AS", type(value).__name__)} | {
            f.name: self.encode(getattr(value, f.name)) for f in fields(value)
        }


def _decode(data: Any, kind: Any, arrays: bytes) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if kind is Any:
        return data
    if origin in (Union, types.UnionType):
        if data is None and type(None) in parts:
            return None
        named = [part for part in parts if is_dataclass(part) and _is_a(data, part)]
        return _decode(data, (named or parts)[0], arrays)
    if kind is float and type(data) in (int, float, str):
        return float(data)
    if type(data) is kind or (origin is Literal and data in parts):
        return data
    if origin in (tuple, list) and isinstance(data, list):
        kinds = parts[:1] * len(data) if origin is list or parts[-1] is Ellipsis else parts
        return origin(_decode(item, part, arrays) for item, part in zip(data, kinds, strict=True))
    if origin in (dict, defaultdict, Counter) and isinstance(data, dict):
        key, item = (*parts, int)[:2]
        items = {key(name): _decode(entry, item, arrays) for name, entry in data.items()}
        return defaultdict(item, items) if origin is defaultdict else origin(items)
    if isinstance(kind, type) and is_dataclass(kind) and _is_a(data, kind):
        hints = _hints(kind)
        if unknown := data.keys() - hints.keys() - {"@"}:
            raise InputError(f"it has the field {min(unknown)!r:.40}, which needs a later release")
        return kind(**{name: _decode(data[name], hints[name], arrays) for name in data if name != "@"})
    if getattr(origin, "__name__", "").lower() == "ndarray":
        dtype, shape = np.dtype(data["dtype"]), data["shape"]
        if dtype.kind in "biuf":
            stored = np.frombuffer(arrays, dtype, math.prod(shape), data["offset"])
            return stored.reshape(shape).astype(dtype.newbyteorder("="))
    raise ValueError(f"expected {kind}")


def _is_a(data: Any, kind: Any) -> bool:
    return isinstance(data, dict) and data.get("@") == kind.__name__
