"""Whether `top` is at most a limit, by the argument that a leaf's witness names."""

from fractions import Fraction

from mssc_dist.model.witness import Corners, Cylinders, Witness
from mssc_dist.proof.core.boxes import search_boxes
from mssc_dist.proof.core.leaf import Gain
from mssc_dist.proof.core.problem import Tick
from mssc_dist.proof.flaws import NotCovered


def top_is_at_most(limit: Fraction, gain: Gain, witness: Witness | None, tick: Tick) -> bool:
    # These only name a quicker search.
    if witness is None or isinstance(witness, Corners | Cylinders):
        search = search_boxes(limit, gain)
        try:
            while True:
                tick()
                next(search)
        except StopIteration as end:
            return bool(end.value)
    raise NotCovered(f"a witness of the kind {type(witness).__name__.lower()}")
