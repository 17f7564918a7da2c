"""Some boxes and some work to spend on them: plain data, for a thread or for another machine."""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Adjacency
from mssc_dist.pricing.corners.rivals import rivals_for
from mssc_dist.pricing.corners.search import Room, room_for, search_boxes
from mssc_dist.pricing.corners.shortlist import list_all
from mssc_dist.pricing.corners.tiles import POSITION
from mssc_dist.support.arrays import Floats, Ints


class Terms(NamedTuple):
    """The tables of the free points and of the cuts, and the rows of the ends of conflicts."""

    free: Floats
    cuts: Floats
    ends: Floats
    rivals: Adjacency
    n: int
    rounding: float
    most_centres: int


class Job(NamedTuple):
    terms: Terms
    state: Floats
    boxes: Floats
    budget: float


class Answer(NamedTuple):
    """The state afterwards, the boxes that are still open, and rows (gain, weight, centre)."""

    state: Floats
    left: Floats
    found: Floats


def unanswered(job: Job) -> Answer:
    return Answer(job.state, job.boxes, np.empty((0, len(job.terms.free))))


def run_job(job: Job, halt: Ints, rooms: list[tuple[Terms, Room]] | None = None) -> Answer:
    """`rooms` keeps memory from one job to the next, each with the terms that it holds."""
    terms, state, rooms = job.terms, job.state.copy(), [] if rooms is None else rooms
    try:
        loaded, room = rooms.pop()
    except IndexError:
        loaded, room = (
            None,
            room_for(terms.n, len(terms.free) - POSITION, len(terms.ends), terms.most_centres),
        )
    if loaded is not terms:
        list_all(room.lists, terms.free, terms.cuts, len(terms.ends))
    rule = rivals_for(terms.ends, *terms.rivals)
    begun, top, found = search_boxes(rule, job.boxes, state, terms.rounding, job.budget, room, halt)
    answer = Answer(state, np.concatenate([room.stack[:top], job.boxes[begun:]]), room.found[:found].copy())
    rooms.append((terms, room))
    return answer
