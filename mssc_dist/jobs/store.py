"""The folder on the head in which jobs outlast their cluster.

Ray's dashboard serves only its log folder. A link from there lets clients read this one.
"""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, BinaryIO, Literal

from pydantic import TypeAdapter

from mssc_dist import __version__
from mssc_dist.errors import InputError
from mssc_dist.runtime.head import state_folder
from mssc_dist.support.destinations import make_folder, replacing
from mssc_dist.support.locks import locked
from mssc_dist.support.streams import readable, writable

# Among Ray's logs.
LINK, GREETING = "mssc-jobs", "mssc-head.json"
# In a job's folder.
RECORD, ORDER_FILE, STATUS, LOG, CHECKPOINT = "job.json", "order.zip", "status.json", "log.txt", "checkpoint"
AUDIT = "audit.json"

JOB_ID = re.compile(r"[A-Za-z0-9-]{1,200}")
# The dashboard ends any download after five minutes, and cannot start in the middle of a file.
PIECE_BYTES = 1 << 20

_FORMAT, _VERSION = "mssc-job", 1
_LOCK = "lock"


@dataclass(frozen=True)
class Pieces:
    """An answer of `size` bytes, cut into files in `folder`."""

    folder: str
    size: int

    def name(self, number: int) -> str:
        return f"{self.folder}/{number:06}"

    def opened(self, fetch: Callable[[str], bytes | None]) -> IO[bytes]:
        """As one file, which fetches a piece by its name when it is read."""

        @lru_cache(4)
        def piece(number: int) -> bytes:
            content = fetch(self.name(number))
            if content is None or len(content) != min(PIECE_BYTES, self.size - number * PIECE_BYTES):
                raise InputError("it is damaged, or has just been replaced")
            return content

        def read_at(place: int, count: int) -> bytes:
            number, start = divmod(place, PIECE_BYTES)
            return piece(number)[start : start + count]

        return readable(self.size, read_at)


@dataclass(frozen=True)
class Record:
    """`run` is Ray's id for the job's last run. If that was killed, `state` still says running.

    `options` are those changed by `mssc jobs resume`. `answer` may be that of an earlier run.
    `attempt` tells the runs apart.
    """

    id: str
    name: str
    k: str
    started: float
    run: str
    state: Literal["running", "succeeded", "stopped", "failed"] = "running"
    error: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    answer: Pieces | None = None
    attempt: str = ""

    @staticmethod
    def parse(content: bytes) -> "Record":
        try:
            document = json.loads(content)
            if (document["format"], document["format_version"]) == (_FORMAT, _VERSION):
                return TypeAdapter(Record).validate_python(document)
        except (ValueError, LookupError, TypeError):
            raise InputError("its record is damaged") from None
        raise InputError(f"its record is in a format that mssc-dist {__version__} does not read")


def publish(logs: Path) -> None:
    """Let the dashboard that serves `logs` serve the jobs."""
    jobs = _private("jobs")
    try:
        (logs / LINK).unlink(missing_ok=True)
        (logs / LINK).symlink_to(jobs, target_is_directory=True)
    except OSError as error:
        raise InputError(f"cannot write {logs / LINK}: {error.strerror}") from None
    greet(logs)


def greet(logs: Path, page: str | None = None, standby: str | None = None) -> None:
    """Tell clients which release this head has, and what it runs for them."""
    with replacing(logs / GREETING) as draft:
        facts = {"release": __version__, "page": page, "standby": standby}
        draft.write_text(json.dumps({"format_version": _VERSION} | facts))


def named_checkpoint(name: str) -> Path:
    """The head's folder for `mssc submit --checkpoint name`."""
    if name.partition("/")[0] == "~" and os.name == "posix":
        import pwd

        # The head of `mssc cluster up` runs in a home that goes with it.
        with suppress(KeyError):
            name = pwd.getpwuid(os.getuid()).pw_dir + name[1:]
    name, home = os.path.expanduser(name), _private("checkpoints")
    if not os.path.isabs(name) and os.path.normpath(name).split(os.sep)[0] == os.pardir:
        raise InputError(f"a relative --checkpoint must stay inside {home}, and {name} does not")
    if Path(os.path.realpath(home / name)).is_relative_to(os.path.realpath(_private("jobs"))):
        raise InputError(f"--checkpoint {name} lies among the jobs' own folders; use `mssc jobs resume`")
    return home / name


class JobFolder:
    def __init__(self, job: str) -> None:
        if not JOB_ID.fullmatch(job):
            raise InputError(f"{job!r} is not a job's id")
        self.id, self.path = job, _private("jobs") / job

    @contextmanager
    def held(self) -> Iterator[None]:
        """One run at a time, even where two clusters share the folder."""
        make_folder(self.path)
        with ExitStack() as turn:
            try:
                turn.enter_context(locked(self.path / _LOCK, 5))
            except TimeoutError:
                raise InputError(f"job {self.id} is still running, perhaps on another cluster") from None
            except OSError as error:
                raise InputError(f"cannot write to the folder {self.path}: {error.strerror}") from None
            yield

    def record(self) -> Record:
        try:
            return Record.parse((self.path / RECORD).read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {self.path / RECORD}: {error.strerror}") from None

    def save(self, record: Record) -> None:
        with self._durably(RECORD) as file:
            file.write(json.dumps({"format": _FORMAT, "format_version": _VERSION} | asdict(record)).encode())
        for old in self.path.glob("answer-*"):
            if not (record.answer and record.answer.folder == old.name):
                shutil.rmtree(old, ignore_errors=True)

    def keep_order(self, order: IO[bytes]) -> None:
        with self._durably(ORDER_FILE) as file:
            shutil.copyfileobj(order, file)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """In here, so that what a killed run leaves goes with the job."""
        path = self.path / "scratch"
        shutil.rmtree(path, ignore_errors=True)
        make_folder(path)
        try:
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)

    def keep_answer(self, write: Callable[[IO[bytes]], None]) -> Pieces:
        """What `write` writes. The earlier answer stays until a record names this one."""
        pieces, waiting = Pieces(f"answer-{os.urandom(4).hex()}", 0), bytearray()

        def take(content: bytes, least: int = PIECE_BYTES) -> None:
            nonlocal pieces
            waiting.extend(content)
            while len(waiting) >= least:
                with self._durably(pieces.name(pieces.size // PIECE_BYTES)) as file:
                    written = file.write(waiting[:PIECE_BYTES])
                pieces = Pieces(pieces.folder, pieces.size + written)
                del waiting[:written]

        make_folder(self.path / pieces.folder)
        with writable(take) as file:
            write(file)
        take(b"", 1)
        return pieces

    def piece(self, name: str) -> bytes | None:
        with suppress(OSError):
            return (self.path / name).read_bytes()
        return None

    def delete(self) -> None:
        try:
            with self.held():
                # The record last, so that a job is listed for as long as it takes up space.
                for path in sorted(self.path.iterdir(), key=lambda path: path.name == RECORD):
                    if path.is_dir():
                        shutil.rmtree(path)
                    elif path.name != _LOCK:
                        path.unlink()
        except OSError as error:
            raise InputError(f"cannot delete {error.filename}: {error.strerror}") from None
        shutil.rmtree(self.path, ignore_errors=True)

    @contextmanager
    def _durably(self, name: str) -> Iterator[BinaryIO]:
        with replacing(self.path / name) as draft, open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())


def _private(name: str) -> Path:
    folder = state_folder() / name
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"the head cannot keep {name} in {folder}: {error.strerror}; start it with another XDG_STATE_HOME"
        ) from None
    return folder
