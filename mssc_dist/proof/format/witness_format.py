"""A witness in a certificate: its entry in the JSON document, and its shares of the arrays."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mssc_dist.model.witness import Block, Blocks, Corners, Cylinders, Factored, Projection, Remote, Witness
from mssc_dist.proof.flaws import Malformed
from mssc_dist.proof.format.fields import Array, Count, Positive, Size, Strict

_FLOATS, _POINTS = Array("<f8"), Array("<i4", of_points=True)
# For each part of a witness: the name of each array in the file, the field that holds it, and its type.
_LAYOUTS: dict[type, list[tuple[str, str, Array]]] = {
    Remote: [("remote", "points", _POINTS)],
    Corners: [("axes", "axes", _FLOATS)],
    Projection: [("axes", "axes", _FLOATS), ("head_duals", "duals", _FLOATS)],
    Factored: [
        ("parts", "labels", Array("<i4")),
        ("part_centres", "centres", _FLOATS),
        ("part_lifts", "lifts", _FLOATS),
        ("part_pairs", "pairs", Array("<i4", 2)),
        ("pair_prices", "prices", _FLOATS),
        ("directions", "directions", _FLOATS),
    ],
    Block: [
        ("members", "members", _POINTS),
        ("dominant", "dominant", Array("<f4")),
        ("corners", "corners", Array("<i4", 3)),
        ("corner_prices", "prices", _FLOATS),
        ("lifts", "lifts", _FLOATS),
        ("shares", "shares", _FLOATS),
        ("block_duals", "duals", _FLOATS),
        ("limit_prices", "limit_prices", _FLOATS),
    ],
}
ARRAYS = {name: kind for layout in _LAYOUTS.values() for name, _, kind in layout}
# Given the name of an array and a count, it returns so many of its next entries.
Take = Callable[[str, int], np.ndarray]


class CylindersEntry(Strict):
    kind: Literal["cylinders"]


class BlockEntry(Strict):
    size: Positive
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
    axes: Positive
    head: Count
    level: Size


class CornersEntry(Strict):
    kind: Literal["corners"]
    rotated: bool


class FactoredEntry(Strict):
    kind: Literal["factored"]
    parts: Positive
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
        rest = encode(witness.rest) if witness.rest else None
        return {"kind": "remote", "points": len(witness.points), "rest": rest}
    if isinstance(witness, Projection):
        axes = witness.axes.shape[1]
        return {"kind": "projection", "axes": axes, "head": witness.head, "level": witness.level}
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


def shares(witness: Witness | Block | None) -> Iterator[dict[str, np.ndarray]]:
    yield {name: getattr(witness, field) for name, field, _ in _LAYOUTS.get(type(witness), ())}
    if isinstance(witness, Remote):
        yield from shares(witness.rest)
    for block in witness.blocks if isinstance(witness, Blocks) else ():
        yield from shares(block)


def decode(entry: WitnessEntry, take: Take, points: int, d: int) -> Witness:
    if isinstance(entry, RemoteEntry):
        rest = decode(entry.rest, take, points, d) if entry.rest else None
        assert not isinstance(rest, Remote)
        return Remote(take("remote", entry.points), rest)
    if isinstance(entry, CornersEntry):
        return Corners(take("axes", d * d * entry.rotated).reshape(d, d * entry.rotated))
    if isinstance(entry, ProjectionEntry):
        if not entry.head <= entry.axes <= d:
            raise Malformed(f"a projection must have the axes of its head, and at most {d}")
        axes = take("axes", d * entry.axes).reshape(d, entry.axes)
        return Projection(axes, entry.head, take("head_duals", points), entry.level)
    if isinstance(entry, FactoredEntry):
        return _factored(entry, take, points, d)
    if isinstance(entry, BlocksEntry):
        return Blocks(tuple(_block(block, take) for block in entry.blocks))
    return Cylinders()


def _block(entry: BlockEntry, take: Take) -> Block:
    size = entry.size
    members, dominant = take("members", size), take("dominant", size * (size + 1) // 2)
    corners, prices = take("corners", entry.cuts), take("corner_prices", entry.cuts)
    if not ((corners >= 0) & (corners < size)).all():
        raise Malformed(f"corners must name places in their block, from 0 to {size - 1}")
    lifts, of_limits = take("lifts", size * entry.lifts), take("limit_prices", 4 * size * entry.limits)
    own = take("shares", size * entry.shares), take("block_duals", size * entry.shares)
    cuts = corners.astype(np.int32), prices
    return Block(members, entry.level, entry.unit, dominant, *cuts, lifts, *own, of_limits.reshape(-1, size))


def _factored(entry: FactoredEntry, take: Take, points: int, d: int) -> Factored:
    count, labels, pairs = entry.parts, take("parts", points), take("part_pairs", entry.pairs)
    if not (((labels >= -1) & (labels < count)).all() and ((pairs >= 0) & (pairs < count)).all()):
        raise Malformed(f"parts must be numbered from 0 to {count - 1}")
    width = d + 2 * count + 2 * entry.pairs
    if entry.directions > width:
        raise Malformed(f"a factor of {width} columns has at most as many directions")
    centres, lifts = take("part_centres", count * d).reshape(count, d), take("part_lifts", count)
    directions = take("directions", width * entry.directions).reshape(width, entry.directions)
    return Factored(labels, centres, lifts, pairs, take("pair_prices", entry.pairs), directions, entry.level)
