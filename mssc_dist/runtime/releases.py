"""A client, a driver and its workers exchange this package's own classes, so they need one release of it."""

from pathlib import Path

from mssc_dist import __version__
from mssc_dist.errors import InputError


def mismatch(one: str, release: str, other: str, other_release: str) -> str:
    return f"{one} has mssc-dist {release} and {other} has {other_release}; install the same release on both"


def check_release(release: str, caller: str, here: str) -> None:
    if release != __version__:
        raise InputError(mismatch(caller, release, here, __version__))


class Installation:
    """The package's files as they are now. A process that lasts must not outlast an edit or an upgrade."""

    def __init__(self) -> None:
        self._files = {path: _stamp(path) for path in Path(__file__).parents[1].rglob("*.py")}

    def is_current(self) -> bool:
        return all(_stamp(path) == stamp for path, stamp in self._files.items())


def _stamp(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None
