"""A witness in a certificate: its entry in the JSON document, and its shares of the arrays."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mssc_dist.errors import InputError
from mssc_dist.model.witness import Block, Blocks, Cylinders, Projection, Witness
from mssc_dist.proof.fields import Array, Count, Size, Strict

_OF_BLOCKS = {
    "members": Array("<i4", of_points=True),
    "dominant": Array("<f4"),
    "corners": Array("<i4", 3),
    "corner_prices": Array("<f8"),
    "lifts": Array("<f8"),
}
_OF_PROJECTIONS = {"axes": Array("<f8"), "head_duals": Array("<f8")}
ARRAYS = _OF_BLOCKS | _OF_PROJECTIONS


class CylindersEntry(Strict):
    kind: Literal["cylinders"]


class BlockEntry(Strict):
    size: Annotated[int, Field(ge=1, lt=2**31)]
    cuts: Count
    level: Size
    unit: Size
    lifts: bool = False


class BlocksEntry(Strict):
    kind: Literal["blocks"]
    blocks: list[BlockEntry]


class ProjectionEntry(Strict):
    kind: Literal["projection"]
    axes: Annotated[int, Field(ge=1, lt=2**31)]
    head: Count
    level: Size


WitnessEntry = CylindersEntry | BlocksEntry | ProjectionEntry


def encode(witness: Witness) -> dict[str, Any]:
    if isinstance(witness, Cylinders):
        return {"kind": "cylinders"}
    if isinstance(witness, Projection):
        return {
            "kind": "projection",
            "axes": witness.axes.shape[1],
            "head": witness.head,
            "level": witness.level,
        }
    blocks = [
        {
            "size": len(block.members),
            "cuts": len(block.prices),
            "level": block.level,
            "unit": block.unit,
            "lifts": len(block.lifts) > 0,
        }
        for block in witness.blocks
    ]
    return {"kind": "blocks", "blocks": blocks}


def shares(witness: Witness | None) -> Iterator[dict[str, np.ndarray]]:
    if isinstance(witness, Projection):
        yield {"axes": witness.axes, "head_duals": witness.duals}
    for block in witness.blocks if isinstance(witness, Blocks) else ():
        yield dict(
            zip(
                _OF_BLOCKS,
                (block.members, block.dominant, block.corners, block.prices, block.lifts),
                strict=True,
            )
        )


def decode(entry: WitnessEntry, take: Callable[[str, int], np.ndarray], points: int, d: int) -> Witness:
    if isinstance(entry, ProjectionEntry):
        if not entry.head <= entry.axes <= d:
            raise InputError(f"a projection must have the axes of its head, and at most {d}")
        axes = take("axes", d * entry.axes).reshape(d, entry.axes)
        return Projection(axes, entry.head, take("head_duals", points), entry.level)
    if not isinstance(entry, BlocksEntry):
        return Cylinders()
    blocks = []
    for block in entry.blocks:
        members, dominant = take("members", block.size), take("dominant", block.size * (block.size + 1) // 2)
        corners, prices = take("corners", block.cuts), take("corner_prices", block.cuts)
        if not ((corners >= 0) & (corners < block.size)).all():
            raise InputError(f"corners must name places in their block, from 0 to {block.size - 1}")
        blocks.append(
            Block(
                members,
                block.level,
                block.unit,
                dominant,
                corners.astype(np.int32),
                prices,
                take("lifts", block.size * block.lifts),
            )
        )
    return Blocks(tuple(blocks))
