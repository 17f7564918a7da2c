"""What a sweep returns."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mssc_dist.result import Result
from mssc_dist.support.destinations import numbered


@dataclass(frozen=True, eq=False)
class Sweep:
    """Results by rising k. It is not `complete` if it was interrupted.

    Objectives never rise, unless clusters are limited. `ruled_out` holds each k for which the limits plainly
    cannot hold: its result is `infeasible` without a solve, and has no certificate.
    """

    results: tuple[Result, ...]
    complete: bool
    seconds: float
    notices: tuple[str, ...] = ()
    ruled_out: tuple[int, ...] = ()

    @property
    def solved(self) -> list[int]:
        """The values of k that have a certificate, if any was asked for."""
        return [result.k for result in self.results if result.k not in self.ruled_out]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "format_version": 1,
            "complete": self.complete,
            "seconds": self.seconds,
            "results": [result.to_dict() for result in self.results],
            "notices": list(self.notices),
        }

    def __str__(self) -> str:
        return "\n".join(map(str, self.results))


def remove_stale(swept: Sweep, certificate: Path) -> None:
    """Delete an earlier sweep's proof for each k that is ruled out. It would pass for this one's."""
    for k in swept.ruled_out:
        with suppress(OSError):
            numbered(certificate, k).unlink()
