"""What travels between a client and its job: the order goes out, and the answer comes back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mssc_dist.dataset import Dataset
from mssc_dist.result import Result
from mssc_dist.support.arrays import Ints
from mssc_dist.support.destinations import numbered
from mssc_dist.sweeps.result import Sweep

ORDER, ANSWER = "mssc-order", "mssc-answer"


@dataclass(frozen=True, eq=False)
class Order:
    """`last_k` makes it a sweep. `options` are the settings that the user chose.

    `checkpoint` is a folder of the head, as the user typed it.
    """

    job: str
    dataset: Dataset
    k: int
    last_k: int | None
    options: dict[str, Any]
    initial: Ints | None
    checkpoint: str | None


@dataclass(frozen=True, eq=False)
class Answer:
    """Its certificates are attached. With the dataset, any client can write the files of `mssc solve`."""

    dataset: Dataset
    value: Result | Sweep

    @property
    def attachments(self) -> dict[int, str]:
        """The name of the certificate for each k."""
        ks = self.value.solved if isinstance(self.value, Sweep) else [self.value.k]
        return {k: f"certificate-{k}" for k in ks}

    def certificates(self, path: Path) -> dict[str, Path]:
        """For each attachment, the file that `--certificate path` means."""
        many = isinstance(self.value, Sweep)
        return {name: numbered(path, k) if many else path for k, name in self.attachments.items()}
