"""A witness in a certificate: its entry in the JSON document, and its shares of the arrays."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mssc_dist.errors import InputError
from mssc_dist.model.witness import Block, Blocks, Corners, Cylinders, Factored, Projection, Remote, Witness
from mssc_dist.proof.fields import Array, Count, Size, Strict

_OF_BLOCKS = {
    "members": Array("<i4", of_points=True),
    "dominant": Array("<f4"),
    "corners": Array("<i4", 3),
    "corner_prices": Array("<f8"),
    "lifts": Array("<f8"),
    "limit_prices": Array("<f8"),
}
_OF_PROJECTIONS = {"axes": Array("<f8"), "head_duals": Array("<f8")}
_OF_SHARES = {"shares": Array("<f8"), "block_duals": Array("<f8")}
_OF_PARTS = {
    "parts": Array("<i4"),
    "part_centres": Array("<f8"),
    "part_lifts": Array("<f8"),
    "part_pairs": Array("<i4", 2),
    "pair_prices": Array("<f8"),
    "directions": Array("<f8"),
}
ARRAYS = _OF_BLOCKS | _OF_PROJECTIONS | _OF_SHARES | _OF_PARTS | {"remote": Array("<i4", of_points=True)}


class CylindersEntry(Strict):
    kind: Literal["cylinders"]


class BlockEntry(Strict):
    size: Annotated[int, Field(ge=1, lt=2**31)]
    cuts: Count
    level: Size
    unit: Size
    lifts: bool = False
    shares: bool = False
    limits: bool = False


class BlocksEntry(Strict):
    kind: Literal["blocks"]
    blocks: list[BlockEntry]


class ProjectionEntry(Strict):
    kind: Literal["projection"]
    axes: Annotated[int, Field(ge=1, lt=2**31)]
    head: Count
    level: Size


class CornersEntry(Strict):
    kind: Literal["corners"]
    rotated: bool


class FactoredEntry(Strict):
    kind: Literal["factored"]
    parts: Annotated[int, Field(ge=1, lt=2**31)]
    pairs: Count
    directions: Count
    level: Size


_PlainEntry = CylindersEntry | CornersEntry | BlocksEntry | ProjectionEntry | FactoredEntry


class RemoteEntry(Strict):
    kind: Literal["remote"]
    points: Count
    rest: Annotated[_PlainEntry, Field(discriminator="kind")] | None


WitnessEntry = _PlainEntry | RemoteEntry


def encode(witness: Witness) -> dict[str, Any]:
    if isinstance(witness, Cylinders):
        return {"kind": "cylinders"}
    if isinstance(witness, Corners):
        return {"kind": "corners", "rotated": witness.axes.size > 0}
    if isinstance(witness, Remote):
        return {
            "kind": "remote",
            "points": len(witness.points),
            "rest": encode(witness.rest) if witness.rest else None,
        }
    if isinstance(witness, Projection):
        return {
            "kind": "projection",
            "axes": witness.axes.shape[1],
            "head": witness.head,
            "level": witness.level,
        }
    if isinstance(witness, Factored):
        return {
            "kind": "factored",
            "parts": len(witness.centres),
            "pairs": len(witness.pairs),
            "directions": witness.directions.shape[1],
            "level": witness.level,
        }
    blocks = [
        {
            "size": len(block.members),
            "cuts": len(block.prices),
            "level": block.level,
            "unit": block.unit,
            "lifts": len(block.lifts) > 0,
            "shares": len(block.shares) > 0,
            "limits": block.limit_prices.size > 0,
        }
        for block in witness.blocks
    ]
    return {"kind": "blocks", "blocks": blocks}


def shares(witness: Witness | None) -> Iterator[dict[str, np.ndarray]]:
    if isinstance(witness, Remote):
        yield {"remote": witness.points}
        witness = witness.rest
    if isinstance(witness, Corners):
        yield {"axes": witness.axes}
    if isinstance(witness, Projection):
        yield {"axes": witness.axes, "head_duals": witness.duals}
    if isinstance(witness, Factored):
        yield {
            "parts": witness.labels,
            "part_centres": witness.centres,
            "part_lifts": witness.lifts,
            "part_pairs": witness.pairs,
            "pair_prices": witness.prices,
            "directions": witness.directions,
        }
    for block in witness.blocks if isinstance(witness, Blocks) else ():
        yield {
            "members": block.members,
            "dominant": block.dominant,
            "corners": block.corners,
            "corner_prices": block.prices,
            "lifts": block.lifts,
            "shares": block.shares,
            "block_duals": block.duals,
            "limit_prices": block.limit_prices,
        }


def decode(entry: WitnessEntry, take: Callable[[str, int], np.ndarray], points: int, d: int) -> Witness:
    if isinstance(entry, RemoteEntry):
        remote, rest = (
            take("remote", entry.points),
            decode(entry.rest, take, points, d) if entry.rest else None,
        )
        assert not isinstance(rest, Remote)
        return Remote(remote, rest)
    if isinstance(entry, CornersEntry):
        return Corners(take("axes", d * d * entry.rotated).reshape(d, d * entry.rotated))
    if isinstance(entry, ProjectionEntry):
        if not entry.head <= entry.axes <= d:
            raise InputError(f"a projection must have the axes of its head, and at most {d}")
        axes = take("axes", d * entry.axes).reshape(d, entry.axes)
        return Projection(axes, entry.head, take("head_duals", points), entry.level)
    if isinstance(entry, FactoredEntry):
        return _factored(entry, take, points, d)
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
                take("shares", block.size * block.shares),
                take("block_duals", block.size * block.shares),
                take("limit_prices", 4 * block.size * block.limits).reshape(-1, block.size),
            )
        )
    return Blocks(tuple(blocks))


def _factored(entry: FactoredEntry, take: Callable[[str, int], np.ndarray], points: int, d: int) -> Factored:
    count, labels, pairs = entry.parts, take("parts", points), take("part_pairs", entry.pairs)
    if not (((labels >= -1) & (labels < count)).all() and ((pairs >= 0) & (pairs < count)).all()):
        raise InputError(f"parts must be numbered from 0 to {count - 1}")
    width = d + 2 * count + 2 * entry.pairs
    if entry.directions > width:
        raise InputError(f"a factor of {width} columns has at most as many directions")
    return Factored(
        labels,
        take("part_centres", count * d).reshape(count, d),
        take("part_lifts", count),
        pairs,
        take("pair_prices", entry.pairs),
        take("directions", width * entry.directions).reshape(width, entry.directions),
        entry.level,
    )
