"""What a sweep returns."""

from dataclasses import dataclass
from typing import Any

from mssc_dist.result import Result


@dataclass(frozen=True, eq=False)
class Sweep:
    """Results by rising k; their objectives never rise. It is not `complete` if it was interrupted."""

    results: tuple[Result, ...]
    complete: bool
    seconds: float
    notices: tuple[str, ...] = ()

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
