"""The certificate as a file: a ZIP archive of one JSON document and raw arrays. See docs/certificates.md.

Reading checks the form alone. Whether the contents prove anything is the checker's business.
"""

import json
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mssc_dist.errors import InputError
from mssc_dist.proof import limits_format, witness_format
from mssc_dist.proof.certificate import Certificate, Leaf, PairSplit, RegionSplit
from mssc_dist.proof.fields import Array
from mssc_dist.proof.outline import outline
from mssc_dist.proof.schema import (
    Claim,
    LeafEntry,
    PairEntry,
    RegionEntry,
)
from mssc_dist.support.destinations import replacing

FORMAT = "mssc-certificate"
VERSION = 3
# We store without compression, so what we write is always within the limit.
MAX_EXPANSION = 64 << 20

_CLAIM = "claim.json"
_OF_ROWS = {
    "labels": Array("<i4"),
    "groups": Array("<i4"),
    "must_link": Array("<i4", 2),
    "cannot_link": Array("<i4", 2),
}
_OF_LEAVES = {
    "duals": Array("<f8"),
    "multipliers": Array("<f8"),
    "triples": Array("<i4", 3, of_points=True),
    "prices": Array("<f8"),
}
# An array that a file lacks is empty.
_ARRAYS = _OF_ROWS | _OF_LEAVES | witness_format.ARRAYS | limits_format.ARRAYS
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


def write(path: str | PathLike[str], certificate: Certificate) -> None:
    """Replace `path` in one step, so that it never holds half a certificate."""
    claim: dict[str, Any] = {"format": FORMAT, "format_version": VERSION}
    claim |= {name: getattr(certificate, name) for name in Claim.model_fields}
    claim |= {"origin": certificate.origin.tolist(), "tree": [_encode(node) for node in certificate.tree]}
    shares = [{name: getattr(certificate, name) for name in _OF_ROWS}, *_shares(certificate)]
    if limits := certificate.limits:
        claim["limits"] = limits.to_dict()
        shares.append(limits_format.shares(limits))
    with replacing(Path(path), f"the certificate to {path}") as draft, open(draft, "xb") as file:
        with zipfile.ZipFile(file, "w") as members:
            members.writestr(zipfile.ZipInfo(_CLAIM), json.dumps(claim, allow_nan=False))
            for name, (dtype, *_) in _ARRAYS.items():
                with members.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                    for share in shares:
                        member.write(share[name].astype(dtype).tobytes() if name in share else b"")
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
            claim, names = _claim(_member(members, _CLAIM)), members.namelist()
            if unknown := set(names) - {_CLAIM, *_ARRAYS}:
                raise InputError(f"it has the unknown member {min(unknown)!a:.40}")
            if len(set(names)) < len(names):
                raise InputError("it has two members of one name")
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
    raw = _member(members, name) if name in members.namelist() else b""
    dtype, width = np.dtype(_ARRAYS[name].dtype), _ARRAYS[name].width
    if len(raw) % (dtype.itemsize * width):
        raise InputError(f"{name} ends in the middle of an entry")
    values = np.frombuffer(raw, dtype)
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds a number that is not finite")
    return (values if dtype.kind == "f" else values.astype(np.int64)).reshape(
        (-1, width) if width > 1 else -1
    )


def _claim(text: bytes) -> Claim:
    fields = json.loads(text)
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise InputError("it is not a certificate")
    version = fields.pop("format_version", None)
    if type(version) is not int or not 1 <= version <= VERSION:
        raise InputError(f"its format version is {version!r:.20}, and this release reads up to {VERSION}")
    try:
        return Claim.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{_CLAIM}, {place!r:.60}: {ascii(first['msg'])[1:-1]:.120}") from None


def _encode(node: Leaf | PairSplit | RegionSplit) -> dict[str, Any]:
    if isinstance(node, Leaf):
        witness = {"witness": witness_format.encode(node.witness)} if node.witness else {}
        return {"kind": "leaf", "cuts": len(node.prices)} | witness
    if isinstance(node, PairSplit):
        return {"kind": "pair", "first": node.first, "second": node.second}
    lower = [None if edge == -np.inf else float(edge) for edge in node.lower]
    upper = [None if edge == np.inf else float(edge) for edge in node.upper]
    return {"kind": "region", "lower": lower, "upper": upper, "count": node.count}


def _shares(certificate: Certificate) -> Iterator[dict[str, np.ndarray]]:
    """What each leaf, block and projection adds to the arrays."""
    for leaf in certificate.tree:
        if isinstance(leaf, Leaf):
            yield {name: getattr(leaf, name) for name in _OF_LEAVES}
            yield from witness_format.shares(leaf.witness)


def _assemble(claim: Claim, arrays: dict[str, np.ndarray]) -> Certificate:
    groups = arrays["groups"]
    n, points = len(groups), int(groups.max(initial=-1)) + 1
    if not 1 <= points <= n or groups.min() < -1:
        raise InputError("groups must number the points from 0")
    if len(arrays["labels"]) != (0 if claim.objective is None else n):
        raise InputError("it must have an objective and one label for each row, or neither")
    for name in ("must_link", "cannot_link"):
        if not ((arrays[name] >= 0) & (arrays[name] < n)).all():
            raise InputError(f"{name} must name rows from 0 to {n - 1}")
    for name in (name for name, array in _ARRAYS.items() if array.of_points):
        if not ((arrays[name] >= 0) & (arrays[name] < points)).all():
            raise InputError(f"{name} must name points from 0 to {points - 1}")
    limits = limits_format.decode(
        claim.limits, n, claim.k, {name: arrays.pop(name) for name in limits_format.ARRAYS}
    )
    kinds = len(limits.counted_kinds(claim.k)) if limits else 0
    tree = _tree(claim, points, kinds, {name: arrays.pop(name) for name in arrays.keys() - _OF_ROWS.keys()})
    fields: dict[str, Any] = (
        dict(claim) | arrays | {"origin": np.array(claim.origin), "tree": tree, "limits": limits}
    )
    return Certificate(**fields)


def _tree(
    claim: Claim, points: int, kinds: int, arrays: dict[str, np.ndarray]
) -> tuple[Leaf | PairSplit | RegionSplit, ...]:
    """Hand each leaf its share of the arrays. A missing branch is left for the checker to refuse."""
    nodes = [_decode(node, index, points, len(claim.origin)) for index, node in enumerate(claim.tree)]
    shape = outline(nodes)
    tree: list[Leaf | PairSplit | RegionSplit] = []

    def take(name: str, count: int) -> np.ndarray:
        if len(arrays[name]) < count:
            raise InputError(f"the {_spoken(name)} run out at node {len(tree)}")
        share, arrays[name] = arrays[name][:count], arrays[name][count:]
        return share

    for node, way in zip(nodes, shape.ways, strict=True):
        if isinstance(node, LeafEntry):
            duals, multipliers = take("duals", points), take("multipliers", kinds + way.regions)
            cuts = take("triples", node.cuts), take("prices", node.cuts)
            witness = (
                witness_format.decode(node.witness, take, points, len(claim.origin)) if node.witness else None
            )
            tree.append(Leaf(duals, multipliers, *cuts, witness))
        else:
            tree.append(node)
    for name in _ARRAYS if shape.covers else ():
        if len(arrays.get(name, ())):
            raise InputError(f"it has more {_spoken(name)} than its leaves use")
    return tuple(tree)


def _spoken(name: str) -> str:
    if name in _OF_LEAVES:
        return "cuts" if name in ("triples", "prices") else "duals or multipliers"
    return f"entries of {name}"


def _decode(
    node: LeafEntry | PairEntry | RegionEntry, index: int, points: int, d: int
) -> LeafEntry | PairSplit | RegionSplit:
    """A leaf stays as it is, since its share of the arrays depends on the splits above it."""
    if isinstance(node, LeafEntry):
        return node
    if isinstance(node, PairEntry):
        if max(node.first, node.second) >= points:
            raise InputError(f"node {index} must name points from 0 to {points - 1}")
        return PairSplit(node.first, node.second)
    if not len(node.lower) == len(node.upper) == d:
        raise InputError(f"the region of node {index} must have {d} dimensions")
    lower = tuple(-np.inf if edge is None else edge for edge in node.lower)
    upper = tuple(np.inf if edge is None else edge for edge in node.upper)
    return RegionSplit(lower, upper, node.count)
