"""A client, a driver and its workers exchange this package's own classes, so they need one release of it."""

from mssc_dist import __version__
from mssc_dist.errors import InputError


def mismatch(one: str, release: str, other: str, other_release: str) -> str:
    return f"{one} has mssc-dist {release} and {other} has {other_release}; install the same release on both"


def check_release(release: str, caller: str, here: str) -> None:
    if release != __version__:
        raise InputError(mismatch(caller, release, here, __version__))
