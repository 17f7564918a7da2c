"""A search saved in a folder, so that a later run can go on with it.

A save appends to the log, syncs it, and then replaces one small file that says how much of the log counts.
So whenever the process dies, the folder holds the last save.
"""

import hashlib
import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from pathlib import Path

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import WarmStart
from mssc_dist.search.journal import Journal
from mssc_dist.search.log import Log
from mssc_dist.search.saved import Saved, WarmStarts, fits, replant, suits
from mssc_dist.search.state import State
from mssc_dist.search.tickets import Inheritance, Warm
from mssc_dist.support.destinations import remove_drafts, replacing
from mssc_dist.support.locks import locked
from mssc_dist.support.packing import pack, unpack

FORMAT = "mssc-checkpoint"
VERSION = 4
FILE, LOG, WARM = "checkpoint.zip", "checkpoint.proofs", "checkpoint.warm"
INTERVAL_SECONDS = 30.0
# Keeps the last save, which Ctrl-C waits for, short.
WARM_START_BYTES = 128 << 20
LOCK_SECONDS = 5.0

_DRAFT, _LOCK, _WARM_FORMAT = ".checkpoint-", "checkpoint.lock", "mssc-warm-starts"
# A resumed search reads this much of its log. The certificate reads the rest.
_CHECKED_BYTES = 256 << 20

_log = logging.getLogger("mssc_dist")


class Checkpoint:
    def __init__(self, folder: Path, problem: Problem, instance: Instance, pricing: str) -> None:
        self.path = folder / FILE
        self._problem = _digest(*problem.defining_arrays())
        self._layout = _digest(instance.points)
        self._instance, self._pricing = instance, pricing
        self._due = time.monotonic() + INTERVAL_SECONDS
        self._writer = ThreadPoolExecutor(1, "mssc-checkpoint")
        self._writing: Future[None] | None = None
        self._saved_length: int | None = None

    @contextmanager
    def opened(self) -> Iterator[State]:
        """The saved search, or a new one. A checkpoint that does not fit is refused and left as it is."""
        with ExitStack() as cleanup:
            self._claim_folder(cleanup)
            try:
                state = self._resume(cleanup)
            except InputError as error:
                raise InputError(f"cannot resume from {self.path}: {error}") from None
            cleanup.callback(self._writer.shutdown)
            yield state

    def save_if_due(self, state: State) -> None:
        """Wait for the disk in the background, so that it does not hold up the search."""
        if time.monotonic() >= self._due and (self._writing is None or self._writing.done()):
            self._due = time.monotonic() + INTERVAL_SECONDS
            saved = self._freeze(state)
            if saved.length != self._saved_length:
                self._writing = self._writer.submit(self._write, saved)

    def save_last(self, state: State) -> None:
        """Only this one holds warm starts: they are far larger than proofs, and soon out of date."""
        self._writer.shutdown()
        self._write(saved := self._freeze(state))
        starts, room, counted = {}, WARM_START_BYTES, set[Inheritance]()
        for id in sorted(state.warm, key=state.tree.bounds.__getitem__):
            inheritance, side = state.warm[id]
            if (room := room - (0 if inheritance in counted else inheritance.nbytes)) < 0:
                break
            counted.add(inheritance)
            if start := inheritance.start(side):
                starts[id] = start
        path = self.path.with_name(WARM)
        # They name nodes, which a later run would number otherwise if the save has failed.
        with suppress(InputError, OSError):
            if starts and saved.length == self._saved_length:
                with replacing(path, prefix=_DRAFT, follow_link=False) as draft:
                    pack(draft, _WARM_FORMAT, WarmStarts(starts))
            elif saved.length == self._saved_length:
                path.unlink()

    def _claim_folder(self, cleanup: ExitStack) -> None:
        folder = self.path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK | os.X_OK):
                raise InputError(f"cannot use {folder} as the checkpoint folder: it is not writable")
            cleanup.enter_context(locked(folder / _LOCK, LOCK_SECONDS))
            remove_drafts(folder, _DRAFT)
            if not os.path.lexists(self.path):
                (folder / WARM).unlink(missing_ok=True)
        except TimeoutError:
            raise InputError(
                f"cannot use {folder} as the checkpoint folder: another solve is using it"
            ) from None
        except OSError as error:
            cause = "it is a file" if folder.is_file() else error.strerror
            raise InputError(f"cannot use {folder} as the checkpoint folder: {cause}") from None

    def _freeze(self, state: State) -> Saved:
        self._journal.record(state.incumbent)
        return Saved(
            *(self._problem, self._layout, self._instance.k, self._pricing),
            *(deepcopy(state.effort), state.nodes_by_worker.copy(), state.retried_nodes),
            self._proofs.length,
            self._journal.last,
            {id: np.frombuffer(proof, np.uint8) for id, proof in state.tree.loose.items()},
        )

    def _write(self, saved: Saved) -> None:
        try:
            with replacing(
                self.path, f"the checkpoint {self.path}", prefix=_DRAFT, follow_link=False
            ) as draft:
                self._proofs.sync()
                pack(draft, FORMAT, saved, version=VERSION)
            self._saved_length = saved.length
        except InputError as error:
            # A full disk must not cost the search, or its result.
            _log.warning(f"{error}; the last save stays as it is")

    def _resume(self, cleanup: ExitStack) -> State:
        saved = unpack(self.path, FORMAT, Saved, newest=VERSION) if os.path.lexists(self.path) else None
        if saved:
            self._check(saved)
        path, length = self.path.with_name(LOG), saved.length if saved else 0
        if length > (path.stat().st_size if path.is_file() else 0):
            raise InputError(f"{path} is missing or cut short")
        self._proofs = Log.at(path, length)
        cleanup.callback(self._proofs.close)
        self._proofs.check(_CHECKED_BYTES)
        self._journal = Journal(self._proofs, saved.journal) if saved else Journal(self._proofs)
        tree = self._journal.tree
        if saved is None:
            return State(tree)
        if saved.nodes is not None:
            replant(saved.nodes, tree, self._instance.n)
        tree.loose = {id: proof.tobytes() for id, proof in saved.loose.items()}
        starts = saved.warm if saved.nodes is not None else self._warm_starts()
        warm = {
            id: Warm(Inheritance((start,)), 0) for id, start in starts.items() if suits(start, self._instance)
        }
        incumbent = saved.incumbent or self._journal.incumbent
        state = State(tree, incumbent, warm, saved.effort, saved.nodes_by_worker, saved.retried_nodes)
        if not fits(state, self._instance):
            raise InputError("it is damaged")
        _log.info(f"resuming from {self.path}, after {state.nodes} node(s)")
        return state

    def _warm_starts(self) -> dict[int, WarmStart]:
        """They save time and nothing else, so a search can do without."""
        with suppress(InputError):
            return unpack(self.path.with_name(WARM), _WARM_FORMAT, WarmStarts).starts
        return {}

    def _check(self, saved: Saved) -> None:
        if saved.problem != self._problem:
            raise InputError(
                "it belongs to another problem (other points, weights, links or limits); "
                "fixed centres and outliers count too"
            )
        if saved.k != self._instance.k:
            raise InputError(f"it belongs to another problem (k = {saved.k}, not {self._instance.k})")
        if saved.layout != self._layout:
            raise InputError("the release that wrote it orders the points differently")
        # Not every pricer can honour every kind of decision in the tree.
        if saved.pricing != self._pricing:
            raise InputError(f"its tree was built with pricing = {saved.pricing}, not {self._pricing}")


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
