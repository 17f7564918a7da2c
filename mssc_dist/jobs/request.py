"""A solve or a sweep with the files that it writes. The command line and cluster jobs both run one."""

import logging
import os
import shutil
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mssc_dist.dataset import Dataset, stated_outlets
from mssc_dist.errors import InputError
from mssc_dist.export.files import check_export, destinations, write_export
from mssc_dist.export.results import EXTRAS, FILES, FOR_EACH_K, write_folder
from mssc_dist.io.links import check_links, row_name
from mssc_dist.jobs.parcels import named
from mssc_dist.model.problem import MAX_CLUSTERS, Problem, checked_outlets
from mssc_dist.model.stated_limits import HeavyRow, ImpossibleLimits, with_limits
from mssc_dist.plots import check_plot, write_plot
from mssc_dist.report import check_report, write_report
from mssc_dist.result import Progress, Result
from mssc_dist.settings import Settings
from mssc_dist.support.arrays import Ints
from mssc_dist.support.destinations import check_file, check_folder, make_folder, numbered, replacing
from mssc_dist.sweeps.result import Sweep, remove_stale

CERTIFICATE = "certificate.zip"

_log = logging.getLogger("mssc_dist")


@dataclass(frozen=True, eq=False)
class Request:
    """A range for `k` asks for a sweep, which adds -k2, -k3, ... to the names of the files for one k."""

    k: int | range
    settings: Settings
    initial: Ints | None = None
    output: Path | None = None
    certificate: Path | None = None
    checkpoint: Path | None = None
    plot: Path | None = None
    exports: tuple[Path, ...] = ()
    report: Path | None = None
    spared: tuple[Path, ...] = ()

    @property
    def proof(self) -> Path | None:
        """Where the certificate is written first."""
        return self.output / CERTIFICATE if self.output else self.certificate

    @property
    def writes_files(self) -> bool:
        return bool(self.output or self.certificate or self.plot or self.exports or self.report)

    def sparing(self, inputs: Iterable[Path]) -> "Request":
        """With a notice for each file of the output folder that is not written, since it is an input."""
        real = set(map(os.path.realpath, inputs))
        paths = [self.output / FILES[name] for name in EXTRAS] if self.output else []
        spared = tuple(path for path in paths if os.path.realpath(path) in real and path not in self.spared)
        for path in spared:
            _log.warning(f"{path} is an input, so it is not written")
        return replace(self, spared=self.spared + spared)

    def of_case(self, name: str, k: int) -> "Request":
        """For a case of a batch: it has a folder in the output, and its name in those of other files."""
        return replace(
            self,
            k=k,
            output=self.output and self.output / name,
            certificate=self.certificate and named(self.certificate, name),
            plot=self.plot and named(self.plot, name),
            exports=tuple(named(path, name) for path in self.exports),
            report=self.report and named(self.report, name),
        )

    def check(self, dataset: Dataset, inputs: Iterable[Path] = ()) -> None:
        """Refuse now what would fail later, or would overwrite one of `inputs`."""
        ks = self.ks(dataset)
        fewest = (self._first_possible(dataset, ks) if dataset.limits else None) or ks.start
        if self.initial is not None and (used := len(np.unique(self.initial[self.initial >= 0]))) > fewest:
            raise InputError(f"the initial clustering has {used} clusters, more than k = {fewest}")
        check_links(dataset, fewest, self.initial)
        self.check_files(dataset, set(map(os.path.realpath, inputs)))

    def check_files(self, dataset: Dataset, inputs: Container[str] = ()) -> None:
        """`inputs` are real paths."""
        if self.plot:
            check_plot(self.plot)
        for path in self.exports:
            check_export(path, dataset)
        if self.report:
            check_report(self.report, dataset)
        for folder in filter(None, (self.output, self.checkpoint)):
            check_folder(folder)
        taken = {os.path.realpath(self.output): "the output folder"} if self.output else {}
        for what, path in self._destinations(dataset, self.ks(dataset)):
            real = os.path.realpath(path)
            if path in self.spared and what.removeprefix("the ") in EXTRAS:
                continue
            if taken.setdefault(real, "an input" if real in inputs else what) != what:
                raise InputError(f"cannot write {what} to {path}: that is also {taken[real]}")
            check_file(path, what, folder_to_come=self.output)

    def ks(self, dataset: Dataset) -> range:
        """The values of k that the points and the fixed centres allow."""
        first, last = (self.k, self.k) if isinstance(self.k, int) else (self.k[0], self.k[-1])
        outlets = checked_outlets(dataset.points, **stated_outlets(dataset))
        n, fixed = len(dataset.points), len(outlets.fixed) if outlets else 0
        if last < fixed:
            raise InputError(f"there are {fixed} fixed centres, more than k = {last}; k counts them too")
        if first > n + fixed:
            more = " and the fixed centres" * bool(fixed)
            raise InputError(f"k = {first} is more than the {n} points of {dataset.name}{more}")
        return range(max(first, fixed), min(last, n + fixed, MAX_CLUSTERS) + 1)

    def _first_possible(self, dataset: Dataset, ks: range) -> int | None:
        """The least k that the limits may allow. A sweep passes over the others, but not over a heavy row."""
        plain = Problem.checked(dataset.points, ks.start, dataset.weights, **stated_outlets(dataset))
        for k in ks:
            try:
                with_limits(replace(plain, k=k), load=dataset.loads, **dataset.limits)
                return k
            except HeavyRow as error:
                raise InputError(f"row {row_name(dataset, error.row)} {error.cause}") from None
            except ImpossibleLimits:
                if isinstance(self.k, int):
                    raise
        return None

    def _destinations(self, dataset: Dataset, ks: range) -> Iterator[tuple[str, Path]]:
        for_each_k = [("the certificate", self.certificate)]
        if self.output:
            yield "the result", self.output / FILES["result"]
            if dataset.table:
                yield "the table", self.output / FILES["table"]
            for_each_k += [(f"the {name}", self.output / FILES[name]) for name in FOR_EACH_K]
            for_each_k.append(("the certificate", self.output / CERTIFICATE))
        for what, path in for_each_k:
            if path and isinstance(self.k, int):
                yield what, path
            elif path and isinstance(self.k, range):
                yield from ((what, numbered(path, k)) for k in ks)
        if self.plot:
            yield "the plot", self.plot
        for export in self.exports:
            yield from ((f"the export {export.name}", path) for path in destinations(export))
        if self.report:
            yield "the report", self.report


def compute(
    dataset: Dataset,
    request: Request,
    progress: Callable[[int, Progress], None] | None = None,
    ended: Callable[[Result], None] = lambda result: None,
) -> Result | Sweep:
    """Solve, and write the certificates. `progress` is called with k and the state of its solve.

    A sweep calls `ended` with each result as it comes.
    """
    from mssc_dist.api import solve
    from mssc_dist.sweeps.run import sweep

    if request.output:
        make_folder(request.output)
    method: Callable[..., Result | Sweep] = (
        partial(sweep, ended=ended) if isinstance(request.k, range) else solve
    )
    return method(
        dataset,
        request.k,
        initial=request.initial,
        certificate=request.proof,
        checkpoint=request.checkpoint,
        progress=progress if isinstance(request.k, range) or not progress else partial(progress, request.k),
        settings=request.settings,
    )


def save(dataset: Dataset, request: Request, answer: Result | Sweep) -> None:
    """Write the rest of the files."""
    if isinstance(answer, Sweep):
        for path in filter(None, (request.output and request.output / CERTIFICATE, request.certificate)):
            remove_stale(answer, path)
    if request.output:
        write_folder(request.output, dataset, answer, request.spared)
    if request.output and request.certificate:
        copies = [(request.output / CERTIFICATE, request.certificate)]
        if isinstance(answer, Sweep):
            copies = [(numbered(old, k), numbered(new, k)) for old, new in copies for k in answer.solved]
        for source, target in copies:
            with replacing(target) as draft:
                shutil.copyfile(source, draft)
    if request.plot:
        write_plot(request.plot, dataset, answer)
    for path in request.exports:
        write_export(path, dataset, answer)
    if request.report:
        for notice in check_report(request.report, dataset):
            _log.warning(notice)
        write_report(request.report, dataset, answer)
