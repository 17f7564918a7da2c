"""How a check fails."""

from mssc_dist.errors import InputError


class Malformed(InputError):
    """The file is no certificate. The message is the cause alone."""


class Unsupported(Exception):
    """The certificate is well formed, but is no proof."""


def require(holds: object, flaw: str) -> None:
    if not holds:
        raise Unsupported(flaw)
