"""How a check fails."""


class Unsupported(Exception):
    """The certificate is well formed, but is no proof."""


def require(holds: object, flaw: str) -> None:
    if not holds:
        raise Unsupported(flaw)
