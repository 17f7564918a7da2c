"""One solve of a sweep or of a batch."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mssc_dist.api import solve
from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.result import Progress, Result
from mssc_dist.settings import Settings

IN_PROCESS = {"backend": "local", "address": None, "dashboard": False, "workers": None}


@dataclass(frozen=True, eq=False)
class Step:
    """`title` names it in logs and in Ray's dashboard."""

    title: str
    dataset: Dataset
    k: int
    settings: Settings
    initial: ArrayLike | None = None
    certificate: Path | None = None
    checkpoint: Path | None = None

    def __str__(self) -> str:
        return self.title

    def solve(
        self, progress: Callable[[Progress], None], stop: threading.Event, **options: Any
    ) -> Result | InputError:
        try:
            return solve(
                self.dataset,
                self.k,
                initial=self.initial,
                certificate=self.certificate,
                checkpoint=self.checkpoint,
                progress=progress,
                stop=stop,
                settings=self.settings,
                **options,
            )
        except InputError as error:
            return error
        except MemoryError:
            return InputError("there is not enough memory for this input")


Watcher = Callable[[Step, Progress], None]
Outcome = tuple[Step, Result | InputError]
