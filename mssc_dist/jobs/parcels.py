"""What travels between a client and its job: the order goes out, and the answer comes back."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

from mssc_dist.batches.cases import CASE_NAME, Batch, Cases
from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.result import Result
from mssc_dist.settings import Settings
from mssc_dist.support.arrays import Ints
from mssc_dist.support.destinations import numbered
from mssc_dist.support.packing import unpack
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

    @staticmethod
    def of(
        dataset: Dataset, k: int | range, settings: Settings, initial: Ints | None, checkpoint: str | None
    ) -> "Order":
        """It gets its job's id when it is sent."""
        first, last = (k, None) if isinstance(k, int) else (k[0], k[-1])
        return Order("", dataset, first, last, settings.model_dump(exclude_unset=True), initial, checkpoint)

    @property
    def datasets(self) -> list[Dataset]:
        return [self.dataset]

    def without_tables(self) -> "Order":
        return replace(self, dataset=replace(self.dataset, table=()))


@dataclass(frozen=True, eq=False)
class BatchOrder:
    """`options` are the settings that say where the cases run."""

    job: str
    given: Cases
    options: dict[str, Any]
    checkpoint: str | None

    @property
    def datasets(self) -> list[Dataset]:
        return self.given.datasets

    def without_tables(self) -> "BatchOrder":
        return replace(self, given=Cases(self.given.cases, [replace(one, table=()) for one in self.datasets]))


class Proof(NamedTuple):
    """A certificate among an answer's attachments. `data` is the number of its dataset."""

    attachment: str
    name: str
    k: int
    data: int


@dataclass(frozen=True, eq=False)
class Answer:
    """Its certificates are attached. With the dataset, any client can write the files of `mssc solve`."""

    dataset: Dataset
    value: Result | Sweep

    @property
    def proofs(self) -> list[Proof]:
        ks = self.value.solved if isinstance(self.value, Sweep) else [self.value.k]
        return [Proof(f"certificate-{k}", f"k = {k}", k, 0) for k in ks]

    def certificates(self, path: Path) -> dict[str, Path]:
        """For each attachment, the file that `--certificate path` means."""
        many = isinstance(self.value, Sweep)
        return {proof.attachment: numbered(path, proof.k) if many else path for proof in self.proofs}


@dataclass(frozen=True, eq=False)
class BatchAnswer:
    given: Cases
    value: Batch

    @property
    def proofs(self) -> list[Proof]:
        return [
            Proof(f"certificate-{row.name}", row.name, row.result.k, case.data)
            for case, row in zip(self.given.cases, self.value.rows, strict=True)
            if row.result and case.data is not None
        ]

    def certificates(self, path: Path) -> dict[str, Path]:
        return {proof.attachment: named(path, proof.name) for proof in self.proofs}


def named(path: Path, case: str) -> Path:
    """The name that a batch gives to the file of one case."""
    return path.parent / f"{path.stem}-{case}{path.suffix}"


def read_order(source: Path) -> Order | BatchOrder:
    kind: Any = Order | BatchOrder
    return unpack(source, ORDER, kind)


def read_answer(parcel: IO[bytes], job: str) -> Answer | BatchAnswer:
    kind: Any = Answer | BatchAnswer
    try:
        answer = unpack(parcel, ANSWER, kind)
    except InputError as error:
        raise InputError(f"cannot read the result of job {job}: {error}") from None
    if isinstance(answer, BatchAnswer):
        # They become the names of files.
        names = [case.name for case in answer.given.cases]
        if names != [row.name for row in answer.value.rows] or not all(map(CASE_NAME.fullmatch, names)):
            raise InputError(f"cannot read the result of job {job}: it is damaged")
    return answer
