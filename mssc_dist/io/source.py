"""From a path to bytes, and from bytes to text. A data frame is a source too."""

import codecs
import gzip
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from importlib import import_module
from os import PathLike
from typing import Any

from mssc_dist.errors import InputError
from mssc_dist.support.extras import missing_extra

Origin = Any  # a path, `-` for standard input, or a data frame

MAX_BYTES = 2**30
# Tables of numbers shrink about tenfold at most, so a bomb shows long before it has filled the memory.
MAX_EXPANSION = 200
EXPANSION_ALLOWANCE = 2**26

_BLOCK = 2**22
_MOST_LISTED = 50
_FENCE = re.compile(r"^[ \t]*(```+|~~~+)[ \t]*[\w-]*[ \t]*$", re.MULTILINE)
_MARKED = ("utf-8-sig", "utf-16", "utf-32")
_USUAL = ("ascii", "utf-8", "utf-16-le", "utf-16-be", "iso-8859-2", "mac_roman", "gb18030", "big5")
_ENCODINGS = (*_USUAL, *(f"cp{page}" for page in (*range(1250, 1258), 850, 932, 949)))


@dataclass
class Source:
    """A file's unpacked content. Readers add to `notices` whatever they decide on the user's behalf.

    `respelled` leads from a cell that a reader has spelled anew back to the file's own spelling. `earlier`
    asks for the reading of earlier releases, which their certificates need: docs/data.md lists their faults.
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
        except NotImplementedError as error:
            raise self.error(f"{what} holds something that is not read ({error})") from None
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
        for spelled in (str, str.casefold):
            if found := [name for name in names if wanted is None or spelled(name) == spelled(wanted)]:
                return found[0]
        raise self.error(f"no {noun} {wanted!r}; the {noun}s are {listed}")

    def check_size(self, size: int) -> None:
        if size > MAX_BYTES:
            raise self.error(f"it is larger than the limit of {MAX_BYTES:,} bytes, packed or not")

    def check_expansion(self, packed: int, unpacked: int) -> None:
        self.check_size(unpacked)
        if unpacked > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
            raise self.error(f"it unpacks to more than the limit of {MAX_EXPANSION} times its size")


def excerpt(text: str) -> str:
    """A piece of the user's text, quoted and short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def is_frame(value: object) -> bool:
    """Whether `value` is a table of pandas, Polars, PyArrow or the like. None of them is imported."""
    if hasattr(value, "iloc"):  # Narwhals refuses the repeated names that pandas allows
        return getattr(value, "ndim", 0) == 2
    if not hasattr(type(value), "schema"):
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
    source.path = None if path == "-" else source.name
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            source.check_size(0 if path == "-" else os.fstat(file.fileno()).st_size)
            source.data = _read(file, source.check_size)
    except OSError as error:
        raise source.error((error.strerror or str(error)).lower()) from None
    if source.data.startswith(b"\x1f\x8b"):
        with source.parsing("the gzip data"), gzip.open(packed := io.BytesIO(source.data)) as unpacked:
            source.data = _read(unpacked, lambda size: source.check_expansion(packed.tell(), size))
    return source


def _read(file: Any, check: Callable[[int], None]) -> bytes:
    content = io.BytesIO()
    while block := file.read(_BLOCK):
        content.write(block)
        check(content.tell())
    return content.getvalue()


def encoding_of(source: Source, data: bytes, given: str | None) -> str:
    """What chardet finds among the usual encodings, or between a `given` one and a byte-order mark."""
    from chardet import detect

    among = [*_MARKED, *([given] if given else _ENCODINGS)]
    try:
        found = detect(data, max_bytes=len(data) + 1, include_encodings=among, no_match_encoding=given)
    except ValueError:
        raise InputError(f"there is no text encoding called {given!r}") from None
    name = codecs.lookup(found["encoding"] or given or "utf-8").name
    if not (given or name.startswith(("utf", "ascii"))):
        source.note(f"not UTF-8, so read as {name}; if names look wrong, give --encoding")
    return name


def decode(source: Source, encoding: str | None = None) -> str:
    """The text, with every line ending as a line feed."""
    text = source.data.decode(encoding_of(source, source.data, encoding), "replace").rstrip("\x1a")
    if "\0" in text:
        raise source.error("it is not text, nor one of the binary formats that are read")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _unfenced(source, text.replace("\ufeff", ""))


def _unfenced(source: Source, text: str) -> str:
    """`text` without the Markdown fences around it, on the same lines."""
    if not (opening := _FENCE.search(text[:4096])):
        return text
    last = text.rfind("\n", 0, len(text.rstrip())) + 1
    closing = _FENCE.match(text, last) if last > opening.start() else None
    if not closing:
        return text
    lines = [text.count("\n", 0, fence.start()) + 1 for fence in (opening, closing)]
    source.note(f"skipped the Markdown fences on lines {lines[0]} and {lines[1]}")
    return text[: opening.start()] + text[opening.end() : last]
