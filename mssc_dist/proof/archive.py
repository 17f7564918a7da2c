"""The certificate as a file: a ZIP archive of one JSON document and raw arrays. See docs/certificates.md.

Reading checks the form alone. Whether the contents prove anything is the checker's business.
"""

import json
import os
import stat
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mssc_dist.errors import InputError
from mssc_dist.proof.certificate import Certificate, Leaf, PairSplit, RegionSplit
from mssc_dist.proof.outline import outline
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.destinations import replacing

FORMAT = "mssc-certificate"
VERSION = 1
# We store without compression, so what we write is always within the limit.
MAX_EXPANSION = 64 << 20

_CLAIM = "claim.json"
_ARRAYS = {
    "labels": "<i4",
    "groups": "<i4",
    "must_link": "<i4",
    "cannot_link": "<i4",
    "duals": "<f8",
    "multipliers": "<f8",
    "triples": "<i4",
    "prices": "<f8",
}
_OF_LEAVES = ("duals", "multipliers", "triples", "prices")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)

_Count = Annotated[int, Field(ge=0, lt=2**31)]
_Size = Annotated[float, Field(ge=0)]
_Exponent = Annotated[int, Field(ge=-1100, le=1100)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class _Leaf(_Strict):
    kind: Literal["leaf"]
    cuts: _Count = 0


class _Pair(_Strict):
    kind: Literal["pair"]
    first: _Count
    second: _Count


class _Region(_Strict):
    kind: Literal["region"]
    lower: list[float | None]
    upper: list[float | None]
    count: _Count


class _Claim(_Strict):
    k: Annotated[int, Field(ge=1, lt=2**31)]
    status: Literal["optimal", "time_limit", "node_limit", "interrupted", "infeasible"]
    tolerance: Annotated[float, Field(ge=0, lt=1)]
    objective: _Size | None
    lower_bound: _Size
    fingerprint: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    reading: dict[str, Any]
    origin: list[Annotated[float, Field(ge=-1e100, le=1e100)]]
    length_exponent: _Exponent
    weight_exponent: _Exponent
    tree: list[Annotated[_Leaf | _Pair | _Region, Field(discriminator="kind")]]


def write(path: str | PathLike[str], certificate: Certificate) -> None:
    """Replace `path` in one step, so that it never holds half a certificate."""
    claim: dict[str, Any] = {"format": FORMAT, "format_version": VERSION}
    claim |= {name: getattr(certificate, name) for name in _Claim.model_fields}
    claim |= {"origin": certificate.origin.tolist(), "tree": [_encode(node) for node in certificate.tree]}
    leaves = [node for node in certificate.tree if isinstance(node, Leaf)]
    with replacing(Path(path), f"the certificate to {path}") as draft, open(draft, "xb") as file:
        with zipfile.ZipFile(file, "w") as members:
            members.writestr(zipfile.ZipInfo(_CLAIM), json.dumps(claim, allow_nan=False))
            for name, dtype in _ARRAYS.items():
                with members.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                    for owner in leaves if name in _OF_LEAVES else [certificate]:
                        member.write(getattr(owner, name).astype(dtype).tobytes())
        file.flush()
        os.fsync(file.fileno())


def read(path: str | PathLike[str]) -> Certificate:
    """The certificate in `path`, or an `InputError` that says what is wrong with the file."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError("it is not a regular file")
        with zipfile.ZipFile(path) as members:
            if sum(info.file_size for info in members.infolist()) > os.path.getsize(path) + MAX_EXPANSION:
                raise InputError(f"it expands by more than the limit of {MAX_EXPANSION >> 20} MiB")
            claim = _claim(_member(members, _CLAIM))
            if sorted(members.namelist()) != sorted([_CLAIM, *_ARRAYS]):
                raise InputError(f"it must hold exactly {', '.join([_CLAIM, *_ARRAYS])}")
            return _assemble(claim, {name: _array(members, name) for name in _ARRAYS})
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = error.strerror or "it is damaged"
    except _DAMAGE:
        cause = "it is truncated, damaged or not a certificate"
    raise InputError(f"cannot read the certificate {path}: {cause}")


def _member(members: zipfile.ZipFile, name: str) -> bytes:
    if name not in members.namelist():
        raise InputError(f"it has no {name}")
    info = members.getinfo(name)
    # Only these two are unpacked piecemeal, so that a member which understates its size cannot fill memory.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} must be stored or deflated")
    with members.open(info) as member:
        return member.read(info.file_size)


def _array(members: zipfile.ZipFile, name: str) -> np.ndarray:
    raw, dtype = _member(members, name), np.dtype(_ARRAYS[name])
    width = {"must_link": 2, "cannot_link": 2, "triples": 3}.get(name, 1)
    if len(raw) % (dtype.itemsize * width):
        raise InputError(f"{name} ends in the middle of an entry")
    values = np.frombuffer(raw, dtype)
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds a number that is not finite")
    return values if dtype.kind == "f" else values.astype(np.int64).reshape((-1, width) if width > 1 else -1)


def _claim(text: bytes) -> _Claim:
    fields = json.loads(text)
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise InputError("it is not a certificate")
    version = fields.pop("format_version", None)
    if type(version) is not int or version != VERSION:
        raise InputError(f"its format version is {version!r:.20}, and this release reads version {VERSION}")
    try:
        return _Claim.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{_CLAIM}, {place!r:.60}: {ascii(first['msg'])[1:-1]:.120}") from None


def _encode(node: Leaf | PairSplit | RegionSplit) -> dict[str, Any]:
    if isinstance(node, Leaf):
        return {"kind": "leaf", "cuts": len(node.prices)}
    if isinstance(node, PairSplit):
        return {"kind": "pair", "first": node.first, "second": node.second}
    lower = [None if edge == -np.inf else float(edge) for edge in node.lower]
    upper = [None if edge == np.inf else float(edge) for edge in node.upper]
    return {"kind": "region", "lower": lower, "upper": upper, "count": node.count}


def _assemble(claim: _Claim, arrays: dict[str, np.ndarray]) -> Certificate:
    groups = arrays["groups"]
    n, points = len(groups), int(groups.max(initial=-1)) + 1
    if not 1 <= points <= n or groups.min() < -1:
        raise InputError("groups must number the points from 0")
    if len(arrays["labels"]) != (0 if claim.objective is None else n):
        raise InputError("it must have an objective and one label for each row, or neither")
    for name in ("must_link", "cannot_link"):
        if not ((arrays[name] >= 0) & (arrays[name] < n)).all():
            raise InputError(f"{name} must name rows from 0 to {n - 1}")
    if not ((arrays["triples"] >= 0) & (arrays["triples"] < points)).all():
        raise InputError(f"triples must name points from 0 to {points - 1}")
    tree = _tree(claim, points, *map(arrays.pop, _OF_LEAVES))
    fields: dict[str, Any] = dict(claim) | arrays | {"origin": np.array(claim.origin), "tree": tree}
    return Certificate(**fields)


def _tree(
    claim: _Claim, points: int, duals: Floats, multipliers: Floats, triples: Ints, prices: Floats
) -> tuple[Leaf | PairSplit | RegionSplit, ...]:
    """Hand each leaf its share of the arrays. A missing branch is left for the checker to refuse."""
    nodes = [_decode(node, index, points, len(claim.origin)) for index, node in enumerate(claim.tree)]
    shape = outline(nodes)
    tree: list[Leaf | PairSplit | RegionSplit] = []
    for index, (node, way) in enumerate(zip(nodes, shape.ways, strict=True)):
        if not isinstance(node, _Leaf):
            tree.append(node)
            continue
        if len(duals) < points or len(multipliers) < way.regions:
            raise InputError(f"the duals or multipliers run out at node {index}")
        if min(len(triples), len(prices)) < node.cuts:
            raise InputError(f"the cuts run out at node {index}")
        tree.append(
            Leaf(duals[:points], multipliers[: way.regions], triples[: node.cuts], prices[: node.cuts])
        )
        triples, prices = triples[node.cuts :], prices[node.cuts :]
        duals, multipliers = duals[points:], multipliers[way.regions :]
    if shape.covers and (len(duals) or len(multipliers)):
        raise InputError("it has more duals or multipliers than its leaves use")
    if shape.covers and (len(triples) or len(prices)):
        raise InputError("it has more cuts than its leaves use")
    return tuple(tree)


def _decode(
    node: _Leaf | _Pair | _Region, index: int, points: int, d: int
) -> _Leaf | PairSplit | RegionSplit:
    """A leaf stays as it is, since its share of the arrays depends on the splits above it."""
    if isinstance(node, _Leaf):
        return node
    if isinstance(node, _Pair):
        if max(node.first, node.second) >= points:
            raise InputError(f"node {index} must name points from 0 to {points - 1}")
        return PairSplit(node.first, node.second)
    if not len(node.lower) == len(node.upper) == d:
        raise InputError(f"the region of node {index} must have {d} dimensions")
    lower = tuple(-np.inf if edge is None else edge for edge in node.lower)
    upper = tuple(np.inf if edge is None else edge for edge in node.upper)
    return RegionSplit(lower, upper, node.count)
