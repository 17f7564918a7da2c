"""One job of the search on corners, in this process or on another machine."""

from typing import NamedTuple

import numpy as np

from mssc_dist.model.instance import Adjacency
from mssc_dist.pricing.corners.rivals import rivals_for
from mssc_dist.pricing.corners.search import Workspace, search_boxes, workspace
from mssc_dist.pricing.corners.shortlist import list_all
from mssc_dist.pricing.corners.tiles import POSITION
from mssc_dist.pricing.slices import Answer, Job
from mssc_dist.support.arrays import Floats, Ints


class Terms(NamedTuple):
    """The tables of the free points and of the cuts, and the rows of the ends of conflicts."""

    free: Floats
    cuts: Floats
    ends: Floats
    rivals: Adjacency
    n: int
    most_centres: int


def run_job(job: Job, halt: Ints, spare: list[tuple[Terms, Workspace]] | None = None) -> Answer:
    """`spare` keeps memory from one job to the next, each with the terms that it holds."""
    terms, state, spare = job.terms, job.state.copy(), [] if spare is None else spare
    try:
        loaded, space = spare.pop()
    except IndexError:
        loaded = None
        space = workspace(terms.n, len(terms.free) - POSITION, len(terms.ends), terms.most_centres)
    if loaded is not terms:
        list_all(space.lists, terms.free, terms.cuts, len(terms.ends))
    rule = rivals_for(terms.ends, *terms.rivals)
    begun, top, found = search_boxes(rule, job.nodes, state, job.budget, space, halt)
    answer = Answer(state, np.concatenate([space.stack[:top], job.nodes[begun:]]), space.found[:found].copy())
    spare.append((terms, space))
    return answer
