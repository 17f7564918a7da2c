"""A cluster's jobs. The head's folder says what they are, and Ray says which of them run now."""

import json
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import IO, Any, TypeVar

from mssc_dist.batches.cases import slug
from mssc_dist.errors import InputError
from mssc_dist.jobs import store
from mssc_dist.jobs.dashboard import PATIENCE_SECONDS, Dashboard
from mssc_dist.jobs.errands import Errand
from mssc_dist.jobs.remote import POLL_SECONDS, STOP_SECONDS, Meter, Remote, Run, no_meter, polls
from mssc_dist.jobs.status import OVER, JobStatus, figures
from mssc_dist.jobs.store import JOB_ID, Pieces, Record

_READERS = 8


def new_job_id(name: str, k: str) -> str:
    """Readable in the dashboard, and safe as a file name, in a URL and on a command line."""
    return f"{slug(name) or 'job'}-k{slug(k.replace('.', '-'))}-{secrets.token_hex(3)}"


@dataclass(frozen=True)
class Job:
    """`started` is in seconds since the epoch. `error` is why it failed. `run` is its last Ray job."""

    id: str
    name: str
    k: str
    state: str
    started: float | None
    error: str | None
    run: str
    answer: Pieces | None = None

    @property
    def over(self) -> bool:
        return self.state in OVER


Listed = TypeVar("Listed", Job, JobStatus)


class Client:
    """For the dashboard at `address`; else the one that Ray's variables name, or `mssc cluster up`'s."""

    def __init__(
        self,
        address: str | None,
        token: str | None = None,
        *,
        meter: Meter = no_meter,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        dashboard = Dashboard(address, token, patience)
        self.url, self._remote, self._meter = dashboard.url, Remote(dashboard), meter
        self._settled: dict[tuple[str, Run | None], JobStatus] = {}

    def publish(self) -> None:
        """Have the head start what it runs for clients, if it has not yet."""
        self._remote.head()

    def page(self) -> str | None:
        return self._remote.page()

    def warm(self) -> str:
        """Start compiling on every node, and return the id of that run."""
        self._remote.head()
        self._remote.start(errand := Errand("warm", f"mssc_warm_{secrets.token_hex(3)}"))
        return errand.id

    def tail(self, id: str) -> Iterator[str]:
        """The lines of a run's output as they come, but for Ray's own. Raises if the run fails."""
        shown = 0
        for _ in polls():
            run = self._remote.wait(id, lambda: True)
            if run.state in ("failed", "stopped"):
                raise InputError(run.last_words)
            lines = [line for line in self._remote.output(id).split("\n")[:-1] if line.startswith("node ")]
            yield from lines[shown:]
            if run.over:
                return
            shown = len(lines)

    def submit(self, job: str, name: str, k: str, order: Path) -> None:
        """Returns once the head has the job on file."""
        self._launch(Errand("run", job, [job], name, k), order)

    def resume(self, job: Job, options: dict[str, Any]) -> None:
        """The new run takes the place of the last among Ray's jobs."""
        self._refuse_unfinished(job)
        self._remote.free_id(job.id)
        self._launch(Errand("resume", job.id, [job.id], job.name, job.k, options))

    def stop(self, job: Job) -> Job:
        """The job once it has ended."""
        return self.follow(job.id, lambda running: self._remote.stop(running.run))

    def follow(self, id: str, watch: Callable[[Job], object]) -> Job:
        """The job once it has ended. Until then `watch` is called with it."""
        turns = polls()
        next(turns)
        while not (job := self.job(id)).over:
            watch(job)
            next(turns)
        return job

    def delete(self, jobs: list[Job]) -> None:
        for job in jobs:
            self._refuse_unfinished(job)
        errand = Errand("delete", f"mssc_delete_{secrets.token_hex(3)}", [job.id for job in jobs])
        self._remote.start(errand)
        run = self._remote.wait(errand.id)
        self._remote.forget(run.id)
        if run.state != "succeeded":
            raise InputError(run.last_words)
        for run in self._remote.runs():
            if run.job in errand.jobs:
                self._remote.forget(run.id)

    def unfinished(self) -> int:
        """How many jobs run. This and `stop_all` work on a cluster of any release."""
        return sum(not run.over for run in self._remote.runs())

    def stop_all(self) -> None:
        """Returns once they have ended, or Ray should have killed them."""
        deadline = time.monotonic() + STOP_SECONDS + 10
        while time.monotonic() < deadline and (runs := [run for run in self._remote.runs() if not run.over]):
            for run in runs:
                self._remote.stop(run.id)
            time.sleep(2 * POLL_SECONDS)

    def jobs(self) -> list[Job]:
        """Oldest first."""
        return self._each(self._find)

    def statuses(self) -> list[JobStatus]:
        """Oldest first. Of a job that has ended, nothing is read again until it has another run."""

        def status(id: str, runs: dict[str, Run]) -> JobStatus | None:
            if not (known := self._settled.get(key := (id, runs.get(id)))):
                known = self.describe(job) if (job := self._find(id, runs)) else None
                if known and known.over:
                    self._settled[key] = known
            return known

        return self._each(status)

    def _each(self, read: Callable[[str, dict[str, Run]], Listed | None]) -> list[Listed]:
        runs = {run.id: run for run in self._remote.runs()}
        ids = {name.partition("/")[0] for name in self._remote.find(f"*/{store.RECORD}")}
        ids |= {run.id for run in runs.values() if run.id == run.job}
        with ThreadPool(_READERS) as readers:
            found = readers.map(lambda id: read(id, runs), sorted(ids))
        return sorted(filter(None, found), key=lambda job: job.started or 0)

    def job(self, id: str) -> Job:
        if job := self._find(id, {}):
            return job
        raise InputError(f"there is no job {id!r} at {self.url}; `mssc jobs list` shows them")

    def logs(self, job: Job) -> str:
        """Of all its runs."""
        content = self._remote.read(f"{job.id}/{store.LOG}")
        if content is None and job.over:
            return self._remote.output(job.run)
        return (content or b"").decode(errors="replace")

    def status(self, job: Job) -> dict[str, Any]:
        """The last that the job wrote of its progress."""
        try:
            return dict(json.loads(self._remote.read(f"{job.id}/{store.STATUS}") or "{}"))
        except json.JSONDecodeError:
            # A power cut can leave it empty.
            return {}

    def describe(self, job: Job, written: dict[str, Any] | None = None) -> JobStatus:
        """`written` is its `status`, if that has been read."""
        now = figures(self.status(job) if written is None else written, over=job.over)
        return JobStatus(job.id, job.name, job.k, job.state, job.started, job.error, **now)

    @contextmanager
    def answer(self, job: Job) -> Iterator[IO[bytes]]:
        """As a file. Only what is read of it is downloaded."""
        assert job.answer
        with self._meter("downloading", job.answer.size) as received:
            done = 0

            def fetch(name: str) -> bytes | None:
                nonlocal done
                piece = self._remote.read(f"{job.id}/{name}")
                received(done := done + len(piece or b""))
                return piece

            yield job.answer.opened(fetch)

    def verify(self, job: Job, options: dict[str, Any], progress: Callable[[int, int], None]) -> list[Any]:
        """The verdict on each of its certificates, as JSON data. The check ends with the wait for it."""
        self._refuse_unfinished(job)
        errand = Errand("verify", f"mssc_verify_{secrets.token_hex(3)}", [job.id], options=options)

        def news() -> dict[str, Any]:
            found = json.loads(self._remote.read(f"{job.id}/{store.AUDIT}") or "{}")
            return found if found.get("run") == errand.id else {}

        def follow() -> bool:
            if "done" in (now := news()):
                progress(now["done"], now["leaves"])
            return False

        self._remote.start(errand)
        try:
            run = self._remote.wait(errand.id, follow)
        except KeyboardInterrupt:
            self._remote.stop(errand.id)
            raise
        self._remote.forget(run.id)
        if "verdicts" not in (last := news()):
            raise InputError(run.last_words)
        return list(last["verdicts"])

    def _launch(self, errand: Errand, order: Path | None = None) -> None:
        def on_file() -> bool:
            content = self._remote.read(f"{errand.jobs[0]}/{store.RECORD}")
            return content is not None and errand.attempt.encode() in content

        # Before a long upload, a head of another release is refused.
        errand = replace(errand, attempt=secrets.token_hex(8), page=self._remote.head().page)
        self._remote.start(errand, order, self._meter)
        run = self._remote.wait(errand.id, on_file)
        if run.over and not on_file():
            raise InputError(f"job {errand.jobs[0]} did not start: {run.last_words}")

    def _find(self, id: str, runs: dict[str, Run]) -> Job | None:
        if not JOB_ID.fullmatch(id):
            return None
        if (content := self._remote.read(f"{id}/{store.RECORD}")) is None:
            run = runs.get(id) or self._remote.run(id)
            if run is None or run.job != id:
                return None
            # It may have been filed, and have ended, between the two questions.
            if run.over and self._remote.read(f"{id}/{store.RECORD}") is not None:
                return self._find(id, {})
            cause = run.last_words if run.state == "failed" else None
            return Job(id, run.name, run.k, run.state, run.started, cause, id)
        try:
            record = Record.parse(content)
        except InputError as error:
            return Job(id, "", "", "failed", None, str(error), id)
        run = runs.get(record.run) or self._remote.run(record.run)
        # A list of runs may be from before the job was resumed.
        if runs and run and run.over and record.state == "running":
            return self._find(id, {})
        # It may have ended between the two questions.
        cut_short = run and run.over and record.state == "running"
        if cut_short and self._remote.read(f"{id}/{store.RECORD}") != content:
            return self._find(id, {})
        return _combined(id, record, run)

    def _refuse_unfinished(self, job: Job) -> None:
        if not job.over:
            raise InputError(f"job {job.id} is still {job.state}; `mssc jobs stop` stops it")


def _combined(id: str, record: Record, run: Run | None) -> Job:
    state, error = str(record.state), record.error
    if run and not run.over:
        state, error = run.state, None
    elif state == "running":
        cause = "its cluster went down" if run is None else f"it was killed ({run.last_words})"
        state, error = "failed", f"{cause}; `mssc jobs resume {id}` carries on from its checkpoint"
    return Job(id, record.name, record.k, state, record.started, error, record.run, record.answer)
