"""How a check fails."""

from mssc_dist.errors import InputError

# The reasons that leave a claim undecided begin with one of these.
OUT_OF_TIME = "the check ran out of time; raise the time limit"
NOT_COVERED = "the exact check does not cover"


class Malformed(InputError):
    """The file is no certificate. The message is the cause alone."""


class Unsupported(Exception):
    """The certificate is well formed, but is no proof."""


class OutOfTime(Unsupported):
    def __init__(self) -> None:
        super().__init__(OUT_OF_TIME)


class NotCovered(Unsupported):
    """The exact check is not made for this, so the claim is neither supported nor refuted."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{NOT_COVERED} {what}; the default check does")


def require(holds: object, flaw: str) -> None:
    if not holds:
        raise Unsupported(flaw)
