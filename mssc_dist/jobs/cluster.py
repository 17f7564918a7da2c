"""Jobs from Python."""

import math
import numbers
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from mssc_dist.answers.solution import presented
from mssc_dist.answers.statement import Given, prepared
from mssc_dist.batches.cases import Case, Cases
from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.jobs import client
from mssc_dist.jobs.orders import fetch, send
from mssc_dist.jobs.parcels import BatchAnswer, BatchOrder, Order
from mssc_dist.jobs.request import Request
from mssc_dist.jobs.status import JobStatus
from mssc_dist.keywords import Keywords
from mssc_dist.model.problem import Problem, dense
from mssc_dist.settings import Settings, with_options
from mssc_dist.support.arrays import Ints

_ELSEWHERE = {
    "certificate": "give it to the job's result or wait",
    "progress": "give it to the job's wait",
    "stop": "call the job's stop",
    "address": "give it to Cluster",
    "backend": "a job runs on its cluster",
    "dashboard": "a cluster has its own",
}


class Job:
    """A job on a cluster. It goes on if this program ends, and `Cluster.job(id)` finds it again."""

    def __init__(self, head: client.Client, id: str, given: Sequence[Given | None] = ()) -> None:
        self.id, self._client, self._given = id, head, given

    def __repr__(self) -> str:
        return f"Job({self.id!r})"

    def status(self) -> JobStatus:
        return self._client.describe(self._client.job(self.id))

    def wait(
        self,
        timeout: float | None = None,
        *,
        progress: Callable[[JobStatus], None] | None = None,
        certificate: str | PathLike[str] | None = None,
    ) -> Any:
        """Its `result`, once it has ended. After `timeout` seconds it raises `TimeoutError`, and runs on."""
        give_up = time.monotonic() + (math.inf if timeout is None else timeout)

        def watch(running: client.Job) -> None:
            if progress:
                progress(self._client.describe(running))
            if time.monotonic() > give_up:
                raise TimeoutError(f"job {self.id} is still {running.state}")

        self._client.follow(self.id, watch)
        return self.result(certificate=certificate)

    def result(self, *, certificate: str | PathLike[str] | None = None) -> Any:
        """The `Result`, `Sweep` or `Batch` of a job that has ended. `certificate` is a path for its proof."""
        if not (job := self._client.job(self.id)).over:
            raise InputError(f"job {self.id} is still {job.state}; wait for it, or stop it")
        request = Request(1, Settings(), certificate=None if certificate is None else Path(certificate))
        answer = fetch(self._client, job, request)
        if not isinstance(answer, BatchAnswer):
            return presented(answer.value, self._about(0) or Given(answer.dataset))
        rows, datasets = list(answer.value.rows), answer.given.datasets
        for at, (case, row) in enumerate(zip(answer.given.cases, rows, strict=True)):
            if row.result:
                about = self._about(at) or Given(datasets[case.data or 0])
                rows[at] = replace(row, result=presented(row.result, about))
        return replace(answer.value, rows=tuple(rows))

    def stop(self) -> JobStatus:
        """Returns once it has ended. Its best result so far is kept."""
        return self._client.describe(self._client.stop(self._client.job(self.id)))

    def resume(
        self, *, gap: float | None = None, time_limit: float | None = None, node_limit: int | None = None
    ) -> "Job":
        """Carry on from its checkpoint. Limits count from now."""
        given = {"gap": gap, "time_limit": time_limit, "node_limit": node_limit}
        changed = with_options(None, {name: value for name, value in given.items() if value is not None})
        self._client.resume(self._client.job(self.id), changed.model_dump(exclude_unset=True))
        return self

    def delete(self) -> None:
        """Remove it from the head, with its input, checkpoint and result."""
        self._client.delete([self._client.job(self.id)])

    def _about(self, case: int) -> Given | None:
        """What was submitted, if that was through this object: the head does not have a frame's index."""
        return self._given[case] if self._given else None


class Cluster:
    """The cluster whose dashboard is at `address`. Both it and `token` are found as `mssc submit` does."""

    def __init__(self, address: str | None = None, token: str | None = None) -> None:
        self._client = client.Client(address, token)

    def __repr__(self) -> str:
        return f"Cluster({self._client.url!r})"

    def submit(self, X: Any, k: int | range, *, name: str | None = None, **keywords: Any) -> Job:
        """Start `solve(X, k, **keywords)` as a job, or `sweep` for a range. A `checkpoint` is on the head."""
        checkpoint = _text(keywords.pop("checkpoint", None))
        dataset, request, given = _statement(X, k, keywords)
        order = Order.of(dataset, request.k, request.settings, request.initial, checkpoint)
        return Job(self._client, send(self._client, order, name), [given])

    def submit_batch(
        self, cases: Iterable[Sequence[Any]], *, name: str | None = None, **keywords: Any
    ) -> Job:
        """One job for many cases, each `(X, k)` or `(X, k, keywords)`. Its own keywords override the others.

        Among them, `name` names the instance. Bad input in a case is the error of that case's row.
        """
        checkpoint, batch, about = _text(keywords.pop("checkpoint", None)), Cases(), list[Given | None]()
        where = _settings(
            {key: keywords[key] for key in keywords.keys() & {"settings", *Settings.model_fields}}
        )
        for number, case in enumerate(cases, 1):
            if not isinstance(case, tuple | list) or len(case) not in (2, 3) or not _is_whole(case[1]):
                raise InputError(
                    f"case {number} must be (X, k) or (X, k, keywords), with a whole number for k"
                )
            X, k, own = case[0], int(case[1]), keywords | dict(*case[2:])
            path = X.name if isinstance(X, Dataset) else X if isinstance(X, str | PathLike) else ""
            instance = str(own.pop("name", None) or Path(path).name or f"case {number}")
            planned = Case(batch.new_name(instance, k), instance, k)
            try:
                dataset, request, given = _statement(X, k, own)
            except InputError as error:
                batch.cases.append(replace(planned, error=str(error)))
                about.append(None)
                continue
            options = request.settings.model_dump(exclude_unset=True)
            batch.cases.append(
                replace(planned, data=batch.number(dataset), options=options, initial=request.initial)
            )
            about.append(given)
        if not any(about):
            raise InputError(f"no case can be solved: {batch.cases[0].error}" if about else "cases is empty")
        order = BatchOrder("", batch, where.model_dump(exclude_unset=True), checkpoint)
        return Job(self._client, send(self._client, order, name), about)

    def job(self, id: str) -> Job:
        return Job(self._client, self._client.job(id).id)

    def jobs(self) -> list[JobStatus]:
        """Oldest first."""
        return self._client.statuses()


def _statement(X: Any, k: int | range, keywords: Mapping[str, Any]) -> tuple[Dataset, Request, Given]:
    """All that states the problem as a dataset that can travel. What `solve` would refuse is refused."""
    if isinstance(k, range) and (not k or k.step != 1 or k.start < 1):
        raise InputError(
            f"a range of k must rise from 1 or more in steps of 1, got {k!r}; or use submit_batch"
        )
    X, rest, given = prepared(X, keywords)
    statement, options = Keywords.among(rest)
    labels = options.pop("initial", None)
    settings = _settings(options)
    try:
        problem, parts = statement.stated(X, k[0] if isinstance(k, range) else k)
    except InputError:
        if not isinstance(k, range):
            raise
        # A sweep starts at the number of fixed centres.
        problem, parts = statement.stated(X, k[-1])
    weighted = statement.weights is not None or getattr(X, "weights", None) is not None
    initial = None if labels is None else _numbered(labels, problem)
    dataset = replace(
        X if isinstance(X, Dataset) else parts,
        weights=parts.weights if weighted else None,
        must_link=parts.must_link,
        cannot_link=parts.cannot_link,
        loads=parts.loads,
        limits=_plain(parts.limits),
        outlets=_plain(parts.outlets),
        initial=initial,
    )
    request = Request(k if isinstance(k, range) else problem.k, settings, initial)
    request.check(dataset)
    # The user may change their arrays while the job runs.
    own = {"weights": dataset.weights, "initial": initial}
    return (
        dataset,
        request,
        replace(given, X=X if isinstance(X, Dataset) else parts.points, keywords=rest | own),
    )


def _numbered(initial: Any, problem: Problem) -> Ints:
    """Labels of any kind as numbers. Those of outliers and of fixed centres keep theirs."""
    given, n = np.asarray(dense(initial, "initial")), len(problem.points)
    if given.shape != (n,):
        raise InputError(
            f"the initial clustering needs one label for each of {n} rows, got shape {given.shape}"
        )
    names, codes = np.unique(given.astype(str), return_inverse=True)
    fixed = len(problem.outlets.fixed) if problem.outlets else 0
    kept = {str(label): label for label in range(-1, fixed)} if problem.outlets else {}
    return np.array([kept.get(name.removesuffix(".0"), fixed + at) for at, name in enumerate(names)])[codes]


def _settings(keywords: dict[str, Any]) -> Settings:
    for name in keywords.keys() & _ELSEWHERE.keys():
        raise InputError(f"a job takes no {name}: {_ELSEWHERE[name]}")
    return with_options(keywords.pop("settings", None), keywords)


def _plain(keywords: dict[str, Any]) -> dict[str, Any]:
    """As JSON data. A maximum of infinity is no maximum."""

    def plain(value: Any) -> Any:
        if value is None or isinstance(value, str | bool | np.bool_):
            return value if value is None or isinstance(value, str) else bool(value)
        if np.ndim(value := value.toarray() if hasattr(value, "toarray") else value):
            return [plain(one) for one in np.asarray(value, object)]
        return int(value) if _is_whole(value) else None if value == math.inf else float(value)

    found = {name: plain(value) for name, value in keywords.items()}
    none_more = {"outliers": 0} if found.get("outlier_distance", 0) is None else {}
    return none_more | {name: value for name, value in found.items() if value is not None}


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _text(path: str | PathLike[str] | None) -> str | None:
    return None if path is None else fspath(path)
