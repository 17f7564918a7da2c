"""Where Numba keeps compiled kernels, and whose turn it is to write there. It does not import Numba."""

import os
import platform
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from mssc_dist.errors import InputError

NO_FOLDER = "there is no writable folder for compiled kernels; name one in NUMBA_CACHE_DIR"

_PACKAGE = Path(__file__).parents[1]
# Longer than any compilation: the holder has been suspended.
_PATIENCE_SECONDS = 600.0


def provide_folder() -> None:
    """Numba refuses to define a kernel that it cannot cache. If it would, give it a temporary folder."""
    if _folder() is None and (spare := _spare_folder()):
        os.environ["NUMBA_CACHE_DIR"] = str(spare)
        if numba := sys.modules.get("numba"):
            numba.config.reload_config()


@contextmanager
def one_compiler(folder: Path, name: str, *, wait: bool = True) -> Iterator[bool]:
    """The turn to read or write one kernel, and whether we got it.

    A caller is locked before its callees, so no wait is mutual.
    """
    with ExitStack() as held:
        ours = True
        # Some file systems have no locks, and compiling twice beats not solving.
        with suppress(OSError):
            file = held.enter_context(_lock_file(folder, name))
            ours = _try_lock(file)
            if wait and not ours:
                ours = True
                _wait_for_lock(file)
        try:
            yield ours
        except OSError as error:
            raise InputError(
                f"cannot keep compiled kernels in {folder}: {error.strerror or error}; "
                "name another folder in NUMBA_CACHE_DIR"
            ) from error


def free_seats(count: int) -> Iterator[IO[bytes]]:
    """Of this machine's first `count` seats for a compiler, the free ones. Each is held while it is open."""
    if sys.platform == "win32" or (folder := _folder()) is None:
        return
    # Without locks, compilers could not share out the work.
    with suppress(OSError):
        for number in range(count):
            with _lock_file(folder, f"seat-{platform.node()}-{number}") as seat:
                if _try_lock(seat):
                    yield seat


def _lock_file(folder: Path, name: str) -> IO[bytes]:
    folder.mkdir(parents=True, exist_ok=True)
    # NFS grants an exclusive lock only on a file that is open for writing.
    return open(folder / f"{name}.lock", "a+b")


def _try_lock(file: IO[bytes]) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _wait_for_lock(file: IO[bytes]) -> None:
    began = time.monotonic()
    while not _try_lock(file) and time.monotonic() - began < _PATIENCE_SECONDS:
        time.sleep(0.02)


def _folder() -> Path | None:
    """The first of Numba's own choices that it can write to."""
    if (named := os.environ.get("NUMBA_CACHE_DIR")) and _writable(Path(named)):
        return Path(named)
    if all(_writable(module.with_name("__pycache__")) for module in _PACKAGE.glob("[!_]*/__init__.py")):
        return _PACKAGE / "support" / "__pycache__"
    caches = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}.get(
        sys.platform, os.environ.get("XDG_CACHE_HOME")
    )
    users = Path(os.path.expanduser(caches or "~/.cache"), "numba")
    return users if _writable(users) else None


def _writable(folder: Path) -> bool:
    """Or can be made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def _spare_folder() -> Path | None:
    """The same for each run of a user, and no one else's: Numba runs what it finds there."""
    with suppress(OSError):
        if sys.platform != "win32":
            folder = Path(tempfile.gettempdir(), f"mssc-kernels-{os.getuid()}")
            with suppress(FileExistsError):
                folder.mkdir(0o700)
            found = folder.lstat()
            if found.st_uid == os.getuid() and found.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700:
                return folder
        return Path(tempfile.mkdtemp(prefix="mssc-kernels-"))
    return None
