"""A search saved in a folder, so that a later run can go on with it."""

import hashlib
import logging
import os
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy, deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mssc_dist.errors import InputError
from mssc_dist.model.instance import Instance
from mssc_dist.model.limits import Limits
from mssc_dist.model.problem import Problem
from mssc_dist.model.task import Clustering, Effort, Pair, Region, Relaxed, WarmStart
from mssc_dist.search.state import State
from mssc_dist.search.tree import Node, Tree
from mssc_dist.support.destinations import remove_drafts, replacing
from mssc_dist.support.packing import pack, unpack

FORMAT = "mssc-checkpoint"
# What later versions added are fields with defaults.
VERSION = 3
FILE = "checkpoint.zip"
INTERVAL_SECONDS = 30.0
# Keeps the last save, which Ctrl-C waits for, short.
WARM_START_BYTES = 128 << 20

_DRAFT = ".checkpoint-"

_log = logging.getLogger("mssc_dist")


@dataclass(frozen=True, eq=False)
class Saved:
    """`problem` and `layout` are digests of the user's input and of the working copy that duals refer to."""

    problem: str
    layout: str
    k: int
    pricing: str
    nodes: list[Node]
    incumbent: Clustering | None
    warm: dict[int, WarmStart]
    effort: Effort
    nodes_by_worker: Counter[str]
    retried_nodes: int


class Checkpoint:
    def __init__(self, folder: Path, problem: Problem, instance: Instance, pricing: str) -> None:
        self.path = folder / FILE
        links = (
            np.unique(np.sort(pairs, axis=1), axis=0) for pairs in (problem.must_link, problem.cannot_link)
        )
        self._problem = _digest(problem.points, problem.weights, *links, *_numbers(problem.limits))
        self._layout = _digest(instance.points)
        self._instance, self._pricing = instance, pricing
        self._due = time.monotonic() + INTERVAL_SECONDS
        self._writer = ThreadPoolExecutor(1, "mssc-checkpoint")
        self._writing: Future[None] | None = None

    def open(self) -> State:
        """The saved search, or a new one. A file that does not fit is refused and left as it is."""
        folder = self.path.parent
        state = self._resume() if os.path.lexists(self.path) else State(Tree(keep_proofs=True))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            remove_drafts(folder, _DRAFT)
        except OSError as error:
            cause = "it is a file" if folder.is_file() else error.strerror
            raise InputError(f"cannot use {folder} as the checkpoint folder: {cause}") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"cannot use {folder} as the checkpoint folder: it is not writable")
        return state

    def save_if_due(self, snapshot: Callable[[], State]) -> None:
        """Write in the background, so that a slow disk does not hold up the search."""
        if time.monotonic() >= self._due and (self._writing is None or self._writing.done()):
            self._due = time.monotonic() + INTERVAL_SECONDS
            self._writing = self._writer.submit(self._write, self._freeze(snapshot()))

    def close(self, state: State) -> None:
        self._writer.shutdown()
        self._write(self._freeze(state))

    def _freeze(self, state: State) -> Saved:
        nodes, warm, room = state.tree.nodes, {}, WARM_START_BYTES
        for id in sorted(state.warm, key=lambda id: nodes[id].bound):
            if (room := room - state.warm[id].nbytes) >= 0:
                warm[id] = state.warm[id]
        return Saved(
            self._problem,
            self._layout,
            self._instance.k,
            self._pricing,
            [copy(node) for node in nodes],
            state.incumbent,
            warm,
            deepcopy(state.effort),
            state.nodes_by_worker.copy(),
            state.retried_nodes,
        )

    def _write(self, saved: Saved) -> None:
        try:
            with replacing(
                self.path, f"the checkpoint {self.path}", prefix=_DRAFT, follow_link=False
            ) as draft:
                pack(draft, FORMAT, saved, version=VERSION)
        except InputError as error:
            # A full disk must not cost the search, or its result.
            _log.warning(str(error))

    def _resume(self) -> State:
        try:
            saved = unpack(self.path, FORMAT, Saved, newest=VERSION)
            self._check(saved)
        except InputError as error:
            raise InputError(f"cannot resume from {self.path}: {error}") from None
        tree = Tree(keep_proofs=True)
        tree.nodes = saved.nodes
        state = State(
            tree, saved.incumbent, saved.warm, saved.effort, saved.nodes_by_worker, saved.retried_nodes
        )
        _log.info(f"resuming from {self.path}, after {state.nodes} node(s)")
        return state

    def _check(self, saved: Saved) -> None:
        if saved.problem != self._problem:
            raise InputError("it belongs to another problem (other points, weights, links or limits)")
        if saved.k != self._instance.k:
            raise InputError(f"it belongs to another problem (k = {saved.k}, not {self._instance.k})")
        if saved.layout != self._layout:
            raise InputError("the release that wrote it orders the points differently")
        # Not every pricer can honour every kind of decision in the tree.
        if saved.pricing != self._pricing:
            raise InputError(f"its tree was built with pricing = {saved.pricing}, not {self._pricing}")
        if not _is_tree(saved.nodes) or not _fits(saved, self._instance):
            raise InputError("it is damaged")


def _numbers(limits: Limits | None) -> list[np.ndarray]:
    if limits is None:
        return []
    ends = [limits.min_size, limits.max_size, limits.min_load, limits.max_load, *sorted(limits.sizes)]
    return [np.array(ends, float), *([limits.loads] if limits.on_loads else [])]


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _is_tree(nodes: list[Node]) -> bool:
    links = sorted((child, id) for id, node in enumerate(nodes) for child in node.children if child > id)
    return (
        bool(nodes)
        and nodes[0].parent is None
        and all(len(node.children) in (0, 2) for node in nodes)
        and links == [(id, node.parent) for id, node in enumerate(nodes) if node.decision]
        and len(links) == len(nodes) - 1
    )


def _fits(saved: Saved, instance: Instance) -> bool:
    """Kernels check no index, so whatever reaches one must have the instance's shape."""
    n, d = instance.points.shape
    duals = [warm.duals for warm in saved.warm.values()]
    for node in saved.nodes:
        duals += [node.proof.duals] if node.proof else []
        match node.decision:
            case Pair(first, second) if not (0 <= first < n and 0 <= second < n):
                return False
            case Region(lower, upper) if not len(lower) == len(upper) == d:
                return False
    labels = saved.incumbent.labels if saved.incumbent else np.zeros(n, np.int64)
    return (
        all(values.shape == (n,) for values in (labels, *duals))
        and all(warm.centres.shape[1:] == (d,) for warm in saved.warm.values())
        and bool(((labels >= 0) & (labels < instance.k)).all())
        and all(_is_whole(warm.relaxed, n) for warm in saved.warm.values() if warm.relaxed)
    )


def _is_whole(relaxed: Relaxed, n: int) -> bool:
    block = relaxed.block
    size = len(block.members)
    return (
        relaxed.weights.shape == relaxed.duals.shape == relaxed.factor.shape[:1] == (size,)
        and block.dominant.shape == (size * (size + 1) // 2,)
        and block.lifts.shape in ((0,), (size,))
        and block.corners.shape == (len(block.prices), 3)
        and bool(((block.members >= 0) & (block.members < n)).all())
        and bool(((block.corners >= 0) & (block.corners < size)).all())
    )
