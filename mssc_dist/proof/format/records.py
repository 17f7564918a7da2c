"""A node of a certificate's tree as bytes: a JSON entry, then a leaf's arrays. See docs/certificates.md."""

import json
import struct
import zlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from mssc_dist.model.witness import Tolls
from mssc_dist.proof.certificate import Certificate, Leaf, PairSplit, RegionSplit, SeatSplit, Split
from mssc_dist.proof.core.limits import kinds_of
from mssc_dist.proof.flaws import Malformed
from mssc_dist.proof.format import witness_format
from mssc_dist.proof.format.fields import Array, Count, Size, Strict, complaint

# The sizes of the entry and of the arrays.
HEADER = struct.Struct("<IQ")
_OWN = {
    "duals": Array("<f8"),
    "multipliers": Array("<f8"),
    "triples": Array("<i4", 3, of_points=True),
    "prices": Array("<f8"),
}
_OF_TOLLS = {"toll_names": Array("<i4", 3), "tolls": Array("<f8")}
ARRAYS = _OWN | _OF_TOLLS | witness_format.ARRAYS


class LeafEntry(Strict):
    kind: Literal["leaf"]
    cuts: Count = 0
    tolls: Count = 0
    witness: Annotated[witness_format.WitnessEntry, Field(discriminator="kind")] | None = None


class LeafRecord(LeafEntry):
    """`bytes` lists the arrays that follow. Those with `steps` are packed."""

    bytes: dict[str, Annotated[int, Field(ge=0)]]
    steps: dict[str, Size] = Field(default_factory=dict)


class PairEntry(Strict):
    kind: Literal["pair"]
    first: Count
    second: Count


class SeatEntry(Strict):
    kind: Literal["seat"]
    point: Count
    outlet: Count


class RegionEntry(Strict):
    kind: Literal["region"]
    lower: list[float | None]
    upper: list[float | None]
    count: Count


Entry = LeafRecord | PairEntry | RegionEntry | SeatEntry
_ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="kind")])


class Shape(NamedTuple):
    """The certificate's points, dimensions, kinds of cluster that have a multiplier, and outlets."""

    points: int
    d: int
    kinds: int
    outlets: int = 0

    @classmethod
    def of(cls, claim: Certificate) -> "Shape":
        kinds = sum(count > 0 for _, count in kinds_of(claim))
        outlets = len(claim.outlets.fixed) + 1 if claim.outlets else 0
        return cls(int(claim.groups.max(initial=-1)) + 1, len(claim.origin), kinds, outlets)


def encode(node: Leaf | Split, steps: Mapping[str, float] | None = None) -> bytes:
    """The arrays in `steps` are whole multiples of their step, below 2**53, and are packed."""
    entry: dict[str, Any]
    body = {}
    if isinstance(node, Leaf):
        parts = defaultdict(list)
        own = {name: getattr(node, name) for name in _OWN}
        own |= {"toll_names": node.tolls.names, "tolls": node.tolls.values}
        for share in (own, *witness_format.shares(node.witness)):
            for name, values in share.items():
                if values.size and steps and name in steps:
                    parts[name].append(_pack(np.rint(values.ravel() / steps[name]).astype(np.int64)))
                elif values.size:
                    parts[name].append(values.astype(ARRAYS[name].dtype, copy=False).tobytes())
        body = {name: b"".join(parts[name]) for name in parts}
        entry = {"kind": "leaf", "cuts": len(node.prices), "bytes": {name: len(body[name]) for name in body}}
        entry |= {"steps": {name: steps[name] for name in steps if name in body}} if steps else {}
        entry |= {"witness": witness_format.encode(node.witness)} if node.witness else {}
        entry |= {"tolls": len(node.tolls.values)} if len(node.tolls.values) else {}
    elif isinstance(node, SeatSplit):
        entry = {"kind": "seat", "point": node.point, "outlet": node.outlet}
    elif isinstance(node, PairSplit):
        entry = {"kind": "pair", "first": node.first, "second": node.second}
    else:
        lower = [None if edge == -np.inf else float(edge) for edge in node.lower]
        upper = [None if edge == np.inf else float(edge) for edge in node.upper]
        entry = {"kind": "region", "lower": lower, "upper": upper, "count": node.count}
    text = json.dumps(entry, allow_nan=False, separators=(",", ":")).encode()
    return b"".join([HEADER.pack(len(text), sum(map(len, body.values()))), text, *body.values()])


def entry_of(record: bytes) -> Entry:
    text, body = HEADER.unpack_from(record)
    try:
        entry = _ENTRY.validate_json(record[HEADER.size : HEADER.size + text])
    except ValidationError as error:
        raise Malformed(f"a node of its tree, {complaint(error)}") from None
    if body != (sum(entry.bytes.values()) if isinstance(entry, LeafRecord) else 0):
        raise Malformed("a node of its tree misstates the size of its arrays")
    return entry


def decode_leaf(record: bytes, shape: Shape, regions: int) -> Leaf:
    """`regions` is the number of region splits above it."""
    entry, arrays = entry_of(record), {}
    assert isinstance(entry, LeafRecord)
    if unknown := (entry.bytes.keys() | entry.steps.keys()) - ARRAYS.keys():
        raise Malformed(f"a leaf has the unknown array {min(unknown)!a:.40}")
    rest = memoryview(record)[HEADER.size + HEADER.unpack_from(record)[0] :]
    for name, size in entry.bytes.items():
        raw, rest = bytes(rest[:size]), rest[size:]
        if name in entry.steps:
            with np.errstate(over="ignore", invalid="ignore"):
                raw = (_unpack(raw, shape.points) * entry.steps[name]).astype(ARRAYS[name].dtype).tobytes()
        arrays[name] = array(name, ARRAYS[name], raw, shape.points)
    supply = Supply(arrays)
    leaf = supply.leaf(entry, shape, regions)
    supply.check_used()
    return leaf


def split(entry: PairEntry | RegionEntry | SeatEntry, shape: Shape) -> Split:
    if isinstance(entry, SeatEntry):
        if entry.point >= shape.points or entry.outlet >= shape.outlets:
            raise Malformed("a seat must name one of its points and one of its outlets")
        return SeatSplit(entry.point, entry.outlet)
    if isinstance(entry, PairEntry):
        if max(entry.first, entry.second) >= shape.points:
            raise Malformed(f"a pair must name points from 0 to {shape.points - 1}")
        return PairSplit(entry.first, entry.second)
    if not len(entry.lower) == len(entry.upper) == shape.d:
        raise Malformed(f"a region must have {shape.d} dimensions")
    lower = tuple(-np.inf if edge is None else edge for edge in entry.lower)
    upper = tuple(np.inf if edge is None else edge for edge in entry.upper)
    return RegionSplit(lower, upper, entry.count)


def array(name: str, kind: Array, raw: bytes, points: int = 0) -> np.ndarray:
    dtype = np.dtype(kind.dtype)
    if len(raw) % (dtype.itemsize * kind.width):
        raise Malformed(f"{name} ends in the middle of an entry")
    values = np.frombuffer(raw, dtype).reshape((-1, kind.width) if kind.width > 1 else -1)
    if not np.isfinite(values).all():
        raise Malformed(f"{name} holds a number that is not finite")
    if kind.of_points and not ((values >= 0) & (values < points)).all():
        raise Malformed(f"{name} must name points from 0 to {points - 1}")
    return values if dtype.kind == "f" else values.astype(np.int64)


class Supply:
    """Arrays, from which leaves take their shares in turn. One that is not given is empty."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._arrays = arrays

    def leaf(self, entry: LeafEntry, shape: Shape, regions: int) -> Leaf:
        take = self._take
        duals, multipliers = take("duals", shape.points), take("multipliers", shape.kinds + regions)
        cuts = take("triples", entry.cuts), take("prices", entry.cuts)
        witness = witness_format.decode(entry.witness, take, *shape[:2]) if entry.witness else None
        tolls = Tolls(take("toll_names", entry.tolls), take("tolls", entry.tolls))
        pairs = tolls.names[tolls.names[:, 1] >= 0, 1:]
        if not ((pairs >= 0) & (pairs < shape.points)).all():
            raise Malformed(f"a toll must name a limit, or points from 0 to {shape.points - 1}")
        return Leaf(duals, multipliers, *cuts, witness, tolls)

    def check_used(self) -> None:
        for name in self._arrays:
            if len(self._arrays[name]):
                raise Malformed(f"it has more {_spoken(name)} than its leaves use")

    def _take(self, name: str, count: int) -> np.ndarray:
        values = self._arrays[name] if name in self._arrays else array(name, ARRAYS[name], b"")
        if len(values) < count:
            raise Malformed(f"the {_spoken(name)} run out at a leaf")
        self._arrays[name] = values[count:]
        return values[:count]


def _spoken(name: str) -> str:
    if name in _OWN:
        return "cuts" if name in ("triples", "prices") else "duals or multipliers"
    return f"entries of {name}"


def _pack(numbers: np.ndarray) -> bytes:
    differences = np.diff(numbers, prepend=0)
    folded = ((differences << 1) ^ (differences >> 63)).astype("<i8")
    width = max(1, -(-int(folded.max()).bit_length() // 8))
    # A block for each byte of the numbers, since each has its own frequencies and none has repeats.
    deflate = zlib.compressobj(1, zlib.DEFLATED, -15, 9, zlib.Z_HUFFMAN_ONLY)
    planes = folded.view(np.uint8).reshape(-1, 8).T[:width]
    blocks = [deflate.compress(plane.tobytes()) + deflate.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join([bytes([width]), *blocks, deflate.flush()])


def _unpack(raw: bytes, most: int) -> np.ndarray:
    inflate, width = zlib.decompressobj(-15), raw[0] if raw else 0
    try:
        planes = inflate.decompress(raw[1:], width * most + 1)
    except zlib.error:
        planes = b""
    if not (1 <= width <= 8 and inflate.eof and len(planes) % width == 0 and len(planes) <= width * most):
        raise Malformed("a packed array is damaged, or has more numbers than there are points")
    digits = np.zeros((len(planes) // width, 8), np.uint8)
    digits[:, :width] = np.frombuffer(planes, np.uint8).reshape(width, -1).T
    folded = digits.view("<i8").ravel()
    return np.cumsum((folded >> 1) ^ -(folded & 1))
