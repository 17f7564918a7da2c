"""From a path to bytes, and from bytes to text. A data frame is a source too."""

import codecs
import gzip
import io
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from os import PathLike
from typing import Any, BinaryIO

import numpy as np

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.support.extras import missing_extra

Origin = Any  # a path, `-` for standard input, or a data frame

MAX_BYTES = 2**30
# Tables of numbers shrink about tenfold at most, so a bomb shows long before it has filled the memory.
MAX_EXPANSION = 200
EXPANSION_ALLOWANCE = 2**26

_BLOCK = 2**22
_MOST_LISTED = 50
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "big5", "cp850", "mac_roman"]
_STRAY = re.compile("[\udc80-\udcff]")
_WELL_FORMED = re.compile("[^\0-\x7f\udc80-\udcff]")
_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


@dataclass
class Source:
    """A file's unpacked content. Readers add to `notices` whatever they decide on the user's behalf.

    `respelled` leads from a cell that a reader has spelled anew back to the file's own spelling. `earlier`
    asks for the reading of release 0.2.0, which its certificates need: it saw no totals, sizes, pairs or
    nested fields, and took most maps for flat.
    """

    name: str
    data: bytes = field(repr=False)
    notices: list[str] = field(default_factory=list)
    respelled: dict[str, str] = field(default_factory=dict, repr=False)
    path: str | None = None
    earlier: bool = False
    frame: Any = field(default=None, repr=False)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")

    def note(self, notice: str) -> None:
        self.notices.append(f"{self.name}: {notice}")

    @contextmanager
    def parsing(self, what: str) -> Iterator[None]:
        """Around a library's work. A damaged file can fail in any of its layers, with any exception."""
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and the like
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise self.error(f"{what} is damaged ({excerpt(str(error) or type(error).__name__)})") from None

    def library(self, module: str, package: str, purpose: str) -> Any:
        """A module of one of the extras."""
        if advice := missing_extra(module, package, purpose):
            raise self.error(advice)
        return import_module(module)

    def choose(self, noun: str, names: Sequence[str], wanted: str | None) -> str:
        """The part of the file that --sheet names, or else the only one."""
        listed = ", ".join(name[:60] for name in names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)
        if wanted is None and len(names) > 1:
            raise self.error(f"several {noun}s hold data; choose one with --sheet: {listed}")
        if wanted is None or wanted in names:
            return names[0] if wanted is None else wanted
        for name in names:
            if name.casefold() == wanted.casefold():
                return name
        raise self.error(f"no {noun} {wanted!r}; the {noun}s are {listed}")

    def check_expansion(self, packed: int, unpacked: int) -> None:
        if unpacked > MAX_BYTES:
            raise self.error(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
        if unpacked > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
            raise self.error(f"it unpacks to more than the limit of {MAX_EXPANSION} times its size")


def excerpt(text: str) -> str:
    """A piece of the user's text, quoted and short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def is_frame(value: object) -> bool:
    """Whether `value` is a table of pandas, Polars, PyArrow or the like. None of them is imported."""
    if isinstance(value, str | PathLike | list | tuple | np.ndarray | Dataset | None):
        return False
    import narwhals as nw

    return isinstance(nw.from_native(value, pass_through=True), nw.DataFrame | nw.LazyFrame)


def load(path: Origin, frame_name: str = "the frame") -> Source:
    """Read a file, or standard input for `-`, and unpack it if it is gzipped."""
    if is_frame(path):
        return Source(frame_name, b"", frame=path)
    if not isinstance(path, str | bytes | PathLike):
        raise InputError(f"expected the path of a file or a data frame, got {type(path).__name__}")
    source = Source("standard input" if path == "-" else os.fsdecode(path), b"")
    try:
        if path == "-":
            source.data = _read(source, sys.stdin.buffer)
        else:
            source.path = source.name
            with open(path, "rb") as file:
                _check_size(source, os.fstat(file.fileno()).st_size)
                source.data = _read(source, file)
    except OSError as error:
        raise source.error((error.strerror or str(error)).lower()) from None
    if source.data.startswith(b"\x1f\x8b"):
        source.data = _gunzip(source)
    return source


def _check_size(source: Source, size: int) -> None:
    if size > MAX_BYTES:
        raise source.error(f"it is larger than the limit of {MAX_BYTES:,} bytes")


def _read(source: Source, file: BinaryIO) -> bytes:
    content = io.BytesIO()
    while block := file.read(_BLOCK):
        content.write(block)
        _check_size(source, content.tell())
    return content.getvalue()


def _gunzip(source: Source) -> bytes:
    content, packed = io.BytesIO(), io.BytesIO(source.data)
    try:
        with gzip.open(packed) as file:
            while block := file.read(_BLOCK):
                content.write(block)
                source.check_expansion(packed.tell(), content.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise source.error(f"the gzip data is damaged or cut short ({error})") from None
    return content.getvalue()


def decode(source: Source, encoding: str | None = None) -> str:
    """The text, with every line ending as a line feed. A byte-order mark outranks `encoding`."""
    data = source.data
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _declared(data) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise source.error(f"byte {error.start:,} is not {encoding} text") from None
        text = _decode_legacy(source, error.start)
    except (LookupError, ValueError):
        raise InputError(f"there is no text encoding called {encoding!r}") from None
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise source.error("it is not text, nor one of the binary formats that are read")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")


def _declared(data: bytes) -> str | None:
    found = _XML_ENCODING.match(data[:200])
    return found[1].decode() if found else None


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def legacy_encoding(source: Source, data: bytes, first_foreign_byte: int) -> str:
    """The likeliest encoding of text that is not UTF-8 throughout. It may be UTF-8 with stray bytes."""
    from charset_normalizer import from_bytes

    head = data[max(0, first_foreign_byte - 2**19) :][: 2**20].decode("utf-8", "surrogateescape")
    # Double-byte code pages are well-formed by chance for about half of their length.
    if len(_WELL_FORMED.findall(head)) >= 2 * len(_STRAY.findall(head)):
        return "utf-8"
    start = data.rfind(b"\n", 0, first_foreign_byte) + 1
    lines = data[start : start + 2**16].splitlines()
    sample = b"\n".join(line for line in lines[:-1] or lines if not line.isascii())
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    # A few names fit many code pages equally well. Among those, the most common one is the best bet.
    least = min((match.chaos for match in matches), default=0.0)
    plausible = {name for match in matches if match.chaos <= least for name in match.could_be_from_charset}
    for encoding in [*(name for name in _CODE_PAGES if name in plausible), "cp1252", "latin-1"]:
        with suppress(UnicodeDecodeError):
            data.decode(encoding)
            break
    source.note(f"not UTF-8, so read as {encoding}; if names look wrong, give --encoding")
    return encoding


def _decode_legacy(source: Source, first_foreign_byte: int) -> str:
    if (encoding := legacy_encoding(source, source.data, first_foreign_byte)) != "utf-8":
        return source.data.decode(encoding)
    line = source.data.count(b"\n", 0, first_foreign_byte) + 1
    source.note(f"read as UTF-8, with stray bytes as cp1252; the first is on line {line}")
    text = source.data.decode("utf-8", "surrogateescape")
    return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252", "replace"), text)
