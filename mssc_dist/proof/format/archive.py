"""The certificate as a file: a ZIP archive of a claim, its rows and its tree. See docs/certificates.md.

Reading checks the form alone. Whether the contents prove anything is the checker's business.
"""

import json
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
from pydantic import ValidationError

from mssc_dist.errors import InputError
from mssc_dist.proof.certificate import Certificate, Node
from mssc_dist.proof.core.tree import Walk
from mssc_dist.proof.flaws import Malformed
from mssc_dist.proof.format import records
from mssc_dist.proof.format.claim_format import Claim, ClaimWithTree
from mssc_dist.proof.format.fields import Array, complaint
from mssc_dist.proof.format.records import HEADER, LeafEntry, Shape, Supply
from mssc_dist.support.destinations import replacing

FORMAT = "mssc-certificate"
VERSION = 4
# We do not deflate members, so what we write is always within the limit.
MAX_EXPANSION = 64 << 20

_CLAIM, _TREE = "claim.json", "tree"
_OF_ROWS = {
    "labels": Array("<i4"),
    "groups": Array("<i4"),
    "must_link": Array("<i4", 2),
    "cannot_link": Array("<i4", 2),
}
_OF_RULES = {"loads": Array("<f8"), "fixed_centers": Array("<f8")}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


def write(path: str | PathLike[str], certificate: Certificate) -> None:
    """Replace `path` in one step, so that it never holds half a certificate."""
    with replacing(Path(path), f"the certificate to {path}") as draft:
        _write(draft, certificate)


def amend(path: str | PathLike[str], **changes: Any) -> None:
    """Change what a certificate claims, and keep its tree."""
    with replacing(Path(path), f"the certificate to {path}") as draft, opened(path) as certificate:
        _write(draft, replace(certificate, **changes))


def read(path: str | PathLike[str]) -> Certificate:
    """All of the certificate in memory, with a tuple of nodes for its tree."""
    with opened(path) as certificate:
        shape = Shape.of(certificate)
        tree = (
            records.decode_leaf(node, shape, way.regions) if isinstance(node, bytes) else node
            for node, way in Walk(certificate.tree)
        )
        return replace(certificate, tree=tuple(tree))


@contextmanager
def opened(path: str | PathLike[str], file: IO[bytes] | None = None) -> Iterator[Certificate]:
    """The certificate in `path`, or in `file` under that name. Its tree is read anew for each pass over it.

    Whenever the file is found to be malformed, an `InputError` says how.
    """
    try:
        with ExitStack() as cleanup:
            with _reading():
                if file is None:
                    if not stat.S_ISREG(os.stat(path).st_mode):
                        raise Malformed("it is not a regular file")
                    file = cleanup.enter_context(open(path, "rb"))
                size, members = file.seek(0, os.SEEK_END), cleanup.enter_context(zipfile.ZipFile(file))
                if sum(info.file_size for info in members.infolist()) > size + MAX_EXPANSION:
                    raise Malformed(f"it expands by more than the limit of {MAX_EXPANSION >> 20} MiB")
                certificate = _assemble(members)
            yield certificate
    except Malformed as error:
        raise InputError(f"cannot read the certificate {path}: {error}") from None


def _write(path: Path, certificate: Certificate) -> None:
    claim: dict[str, Any] = {"format": FORMAT, "format_version": VERSION}
    claim |= {name: getattr(certificate, name) for name in Claim.model_fields if name != "outlets"}
    claim["origin"] = certificate.origin.tolist()
    arrays = {name: getattr(certificate, name) for name in _OF_ROWS}
    if limits := certificate.limits:
        claim["limits"] = limits.to_dict()
        arrays |= {"loads": limits.loads} if limits.on_loads else {}
    if outlets := certificate.outlets:
        claim["outlets"], arrays["fixed_centers"] = outlets.to_dict(), outlets.fixed
    with open(path, "xb") as file:
        with zipfile.ZipFile(file, "w") as members:
            members.writestr(zipfile.ZipInfo(_CLAIM), json.dumps(claim, allow_nan=False))
            for name, values in arrays.items():
                dtype = (_OF_ROWS | _OF_RULES)[name].dtype
                members.writestr(zipfile.ZipInfo(name), values.astype(dtype).tobytes())
            with members.open(zipfile.ZipInfo(_TREE), "w", force_zip64=True) as member:
                for node in certificate.tree:
                    member.write(node if isinstance(node, bytes) else records.encode(node))
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except Malformed:
        raise
    except OSError as error:
        raise Malformed(error.strerror or "it is damaged") from None
    except _DAMAGE:
        raise Malformed("it is truncated, damaged or not a certificate") from None


def _open_member(members: zipfile.ZipFile, name: str) -> IO[bytes]:
    if name not in members.namelist():
        raise Malformed(f"it has no {name}")
    # Only these two are unpacked piecemeal, so that a member which understates its size cannot fill memory.
    if members.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Malformed(f"{name} must be stored or deflated")
    return members.open(name)


def _content(members: zipfile.ZipFile, name: str) -> bytes:
    with _open_member(members, name) as member:
        return member.read(members.getinfo(name).file_size)


def _arrays(members: zipfile.ZipFile, kinds: dict[str, Array], points: int = 0) -> dict[str, np.ndarray]:
    """One that the file lacks is empty."""
    names = members.namelist()
    return {
        name: records.array(name, kind, _content(members, name) if name in names else b"", points)
        for name, kind in kinds.items()
    }


def _claim(text: bytes) -> Claim:
    fields = json.loads(text)
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise Malformed("it is not a certificate")
    version = fields.pop("format_version", None)
    if type(version) is not int or not 1 <= version <= VERSION:
        raise Malformed(f"its format version is {version!r:.20}, and this release reads up to {VERSION}")
    try:
        return (ClaimWithTree if version < 3 else Claim).model_validate(fields)
    except ValidationError as error:
        raise Malformed(f"{_CLAIM}, {complaint(error)}") from None


def _assemble(members: zipfile.ZipFile) -> Certificate:
    claim, names = _claim(_content(members, _CLAIM)), members.namelist()
    of_tree = records.ARRAYS if isinstance(claim, ClaimWithTree) else [_TREE]
    if unknown := set(names) - {_CLAIM, *_OF_ROWS, *_OF_RULES, *of_tree}:
        raise Malformed(f"it has the unknown member {min(unknown)!a:.40}")
    if len(set(names)) < len(names):
        raise Malformed("it has two members of one name")
    rows = _arrays(members, _OF_ROWS)
    n, points = len(rows["groups"]), int(rows["groups"].max(initial=-1)) + 1
    if not 1 <= points <= n or rows["groups"].min() < -1:
        raise Malformed("groups must number the points from 0")
    if len(rows["labels"]) != (0 if claim.objective is None else n):
        raise Malformed("it must have an objective and one label for each row, or neither")
    for name in ("must_link", "cannot_link"):
        if not ((rows[name] >= 0) & (rows[name] < n)).all():
            raise Malformed(f"{name} must name rows from 0 to {n - 1}")
    of_rules = _arrays(members, _OF_RULES, points)
    fields: dict[str, Any] = {
        "origin": np.array(claim.origin),
        "tree": (),
        "outlets": claim.decoded_outlets(n, of_rules["fixed_centers"]),
        "limits": claim.decoded_limits(n, of_rules["loads"]),
    }
    certificate = Certificate(**{**dict(claim), **rows, **fields})
    shape = Shape.of(certificate)
    if isinstance(claim, ClaimWithTree):
        return replace(certificate, tree=tuple(_early_tree(members, claim, shape)))
    return replace(certificate, tree=_Tree(members, shape))


class _Tree:
    """Its leaves stay records, for whoever checks each to decode."""

    def __init__(self, members: zipfile.ZipFile, shape: Shape) -> None:
        self._members, self._shape = members, shape

    def __iter__(self) -> Iterator[Node]:
        with _reading(), _open_member(self._members, _TREE) as member:
            left = self._members.getinfo(_TREE).file_size
            while left:
                record = member.read(HEADER.size)
                size = HEADER.size + sum(HEADER.unpack(record.ljust(HEADER.size)))
                if size > left or len(record := record + member.read(size - HEADER.size)) < size:
                    raise EOFError
                left -= size
                entry = records.entry_of(record)
                yield record if isinstance(entry, LeafEntry) else records.split(entry, self._shape)


def _early_tree(members: zipfile.ZipFile, claim: ClaimWithTree, shape: Shape) -> Iterator[Node]:
    """Versions 1 and 2 have one member for each array of all leaves. The checker refuses a missing branch."""
    supply = Supply(_arrays(members, records.ARRAYS, shape.points))
    walk = Walk(one if isinstance(one, LeafEntry) else records.split(one, shape) for one in claim.tree)
    for node, way in walk:
        yield supply.leaf(node, shape, way.regions) if isinstance(node, LeafEntry) else node
    if walk.covers:
        supply.check_used()
