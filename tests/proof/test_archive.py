"""The file: what is written is read, and anything malformed is refused in one line."""

import json
import os
import struct
import tracemalloc
import zipfile
import zlib
from dataclasses import asdict, fields, replace

import numpy as np
import pytest

from mssc_dist import InputError
from mssc_dist.proof.certificate import Certificate, Leaf, PairSplit, RegionSplit, fingerprint
from mssc_dist.proof.checker import verify
from mssc_dist.proof.format import archive, records
from mssc_dist.support.destinations import check_file

SAMPLE = Certificate(
    k=2,
    status="optimal",
    tolerance=1e-4,
    objective=0.1 + 0.2,
    lower_bound=0.3,
    labels=np.array([0, 1, 1]),
    fingerprint="0" * 64,
    reading={"columns": ["länge", "y"]},
    must_link=np.array([[1, 2]]),
    cannot_link=np.array([[0, 1]]),
    origin=np.array([1e9, 0]),
    length_exponent=-3,
    weight_exponent=1,
    groups=np.array([0, 1, 1]),
    tree=(
        PairSplit(0, 1),
        RegionSplit((-np.inf, 0.1), (0.5, np.inf), 1),
        Leaf(np.array([1.0, 2]), np.array([-0.5])),
        Leaf(np.array([3.0, 4]), np.array([0.25]), np.array([[0, 1, 1]]), np.array([0.125])),
        Leaf(np.array([5.0, 6]), np.empty(0)),
    ),
)


@pytest.fixture
def path(tmp_path):
    archive.write(tmp_path / "certificate.zip", SAMPLE)
    return tmp_path / "certificate.zip"


def rewrite(path, claim=None, compression=zipfile.ZIP_DEFLATED, **changes):
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    members["claim.json"] = json.dumps(json.loads(members["claim.json"]) | (claim or {}))
    with zipfile.ZipFile(path, "w", compression) as file:
        for name, content in (members | changes).items():
            if content is not None:
                file.writestr(name, content)


def as_version_2(path):
    """The sample as the releases before version 3 wrote it."""
    tree = [
        {"kind": "pair", "first": 0, "second": 1},
        {"kind": "region", "lower": [None, 0.1], "upper": [0.5, None], "count": 1},
        *({"kind": "leaf", "cuts": cuts} for cuts in (0, 1, 0)),
    ]
    arrays = {"duals": struct.pack("<6d", *range(1, 7)), "multipliers": struct.pack("<2d", -0.5, 0.25)}
    arrays |= {"triples": struct.pack("<3i", 0, 1, 1), "prices": struct.pack("<d", 0.125)}
    rewrite(path, {"format_version": 2, "tree": tree}, tree=None, **arrays)


def record(entry, **arrays):
    sizes = {"bytes": {name: len(content) for name, content in arrays.items()}} if arrays else {}
    text, body = json.dumps({"kind": "leaf"} | sizes | entry).encode(), b"".join(arrays.values())
    return struct.pack("<IQ", len(text), len(body)) + text + body


def packed(*planes):
    return bytes([len(planes)]) + zlib.compress(b"".join(planes), wbits=-15)


def refusal(path):
    with pytest.raises(InputError) as caught:
        archive.read(path)
    assert str(path) in str(caught.value)
    assert str(caught.value).isprintable()
    return str(caught.value)


def assert_is_the_sample(read):
    for field in fields(Certificate)[:-3]:
        np.testing.assert_equal(getattr(read, field.name), getattr(SAMPLE, field.name))
    assert read.limits is None and read.outlets is None
    np.testing.assert_equal(list(map(asdict, read.tree)), list(map(asdict, SAMPLE.tree)))


def test_what_is_written_is_read_even_after_zipping_it_again(path):
    assert_is_the_sample(archive.read(path))
    rewrite(path)
    assert_is_the_sample(archive.read(path))


def test_version_1_as_the_manual_gives_it(tmp_path):
    """Built without the writer, so that no later change to both can go unnoticed."""
    claim = """{"format": "mssc-certificate", "format_version": 1, "k": 1, "status": "optimal",
        "tolerance": 1e-8, "objective": 2, "lower_bound": 1.99999999999, "reading": {},
        "fingerprint": "707a1d03a60627cf08b3fc5d7c23b410f657fa461a0c39819fc6a8fa20576d63",
        "origin": [0], "length_exponent": 0, "weight_exponent": 0, "tree": [{"kind": "leaf"}]}"""
    with zipfile.ZipFile(tmp_path / "v1.zip", "w") as file:
        file.writestr("claim.json", claim)
        file.writestr("labels", struct.pack("<2i", 0, 0))
        file.writestr("groups", struct.pack("<2i", 0, 1))
        file.writestr("duals", struct.pack("<2d", 4, 4))
        for name in ("must_link", "cannot_link", "multipliers", "triples", "prices"):
            file.writestr(name, b"")
    assert verify([0, 2], tmp_path / "v1.zip")


def test_an_array_that_a_file_lacks_is_empty(path):
    as_version_2(path)
    assert_is_the_sample(archive.read(path))
    rewrite(path, prices=None)
    assert "cuts run out" in refusal(path)


def test_a_packed_leaf_as_the_manual_gives_it(path):
    # The differences 300 and -2 fold to 600 and 3.
    rewrite(path, tree=record({"steps": {"duals": 0.5}}, duals=packed(bytes([88, 3]), bytes([2, 0]))))
    assert archive.read(path).tree[0].duals.tolist() == [150, 149]


@pytest.mark.parametrize("bits", [0, 7, 8, 23, 52])
def test_packing_loses_nothing(bits):
    duals = np.random.default_rng(bits).integers(-(2**bits) + 1, 2**bits, 500) / 64
    content = records.encode(Leaf(duals, np.empty(0)), {"duals": 1 / 64})
    assert (records.decode_leaf(content, records.Shape(500, 2, 0), 0).duals == duals).all()
    assert len(content) < 250 + 500 * (bits + 4) / 8


def test_a_tree_is_written_amended_and_checked_without_being_held(tmp_path):
    points, path, leaves = np.arange(4000.0)[:, None], tmp_path / "proof", 600
    claim = Certificate(
        2, "time_limit", 1e-4, None, 0.0, np.empty(0), fingerprint(points, np.ones(4000)), {},
        np.empty((0, 2)), np.empty((0, 2)), np.zeros(1), 0, 0, np.arange(4000), (),
    )  # fmt: skip
    nodes = (PairSplit(0, 1), Leaf(np.ones(4000), np.empty(0)))
    seen = []
    archive.write(path, replace(claim, tree=nodes[1:]))
    assert verify(points, path)
    tracemalloc.start()
    try:
        archive.write(path, replace(claim, tree=nodes * (leaves - 1) + nodes[1:]))
        archive.amend(path, status="node_limit")
        verdict = verify(points, path, progress=lambda *counts: seen.append(counts))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (verdict.verified, verdict.status, verdict.leaves) == (True, "node_limit", leaves)
    assert seen == [(done + 1, leaves) for done in range(leaves)]
    assert peak < path.stat().st_size / 2


TWO = struct.pack("<2d", 1, 2)


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        (None, "no tree"),
        (record({}, duals=TWO)[:-1], "truncated"),
        (record({}, duals=TWO) + b"x", "truncated"),
        (struct.pack("<IQ", 2, 2**63), "truncated"),
        (record({"kind": "cut\n"}), "a node of its tree"),
        (record({"kind": "pair", "first": 0, "second": 2}), "points from 0 to 1"),
        (record({"bytes": {"duals": 8}}, duals=TWO), "misstates"),
        (record({}, duals=TWO, novelty=TWO), "unknown array"),
        (record({}, duals=TWO[:8]), "run out"),
        (record({}, duals=TWO, prices=TWO), "more cuts"),
        (record({"steps": {"duals": 1}}, duals=packed(bytes(1 << 20))), "more numbers than"),
        (record({"steps": {"duals": 1}}, duals=packed(b"ab")[:-1]), "packed array is damaged"),
        (record({"steps": {"duals": 1}}, duals=b""), "packed array is damaged"),
        (record({"steps": {"duals": 1e308}}, duals=packed(b"\x08\x08")), "not finite"),
        (record({"cuts": 1}, duals=TWO, triples=struct.pack("<3i", 0, 1, 2)), "points from 0 to 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_tree(path, tree, cause):
    rewrite(path, tree=tree)
    assert cause in refusal(path)


def test_a_truncated_file(path):
    content = path.read_bytes()
    for length in [*range(0, len(content), 37), len(content) - 1]:
        path.write_bytes(content[:length])
        assert "truncated" in refusal(path)


def test_a_changed_byte_is_refused_or_changes_nothing(path):
    content = path.read_bytes()
    for place in range(0, len(content), 3):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0xFF]) + content[place + 1 :])
        try:
            read = archive.read(path)
        except InputError:
            continue
        assert_is_the_sample(read)


@pytest.mark.parametrize("version", [0, 5, "1", True, None])
def test_an_unknown_version(path, version):
    rewrite(path, {"format_version": version, "new": 1}, duals=None)
    assert "this release reads up to 4" in refusal(path)


def test_an_archive_that_expands_past_the_limit(path):
    rewrite(path, duals=bytes(archive.MAX_EXPANSION + (1 << 20)))
    assert "limit of 64 MiB" in refusal(path)


def test_a_member_that_understates_its_size(path):
    rewrite(path, tree=record({}, duals=bytes(1 << 20)).ljust(2 << 20))
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 2 << 20), struct.pack("<I", 48)))
    assert "damaged" in refusal(path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"claim": {"format": "other"}}, "not a certificate"),
        ({"claim": {"k": 0}}, "'k'"),
        ({"claim": {"k": "2"}}, "'k'"),
        ({"claim": {"lower_bound": float("nan")}}, "finite"),
        ({"claim": {"objective": None}}, "one label for each row"),
        ({"claim": {"\x1b[2J\n": 1}}, "not permitted"),
        ({"claim": {"tree": [{"kind": "cut\n"}]}}, "tree.0"),
        ({"claim": {"tree": [{"kind": "leaf"}]}}, "more duals"),
        ({"claim": {"tree": [{"kind": "pair", "first": 0, "second": 2}]}}, "points from 0 to 1"),
        ({"claim": {"origin": [0]}}, "1 dimensions"),
        ({"claim.json": "[" * 100_000}, "not a certificate"),
        ({"claim.json": None}, "no claim.json"),
        ({"extra": b""}, "unknown member 'extra'"),
        ({"duals": struct.pack("<6d", 1, 2, np.nan, 4, 5, 6)}, "not finite"),
        ({"duals": struct.pack("<5d", 1, 2, 3, 4, 5)}, "run out"),
        ({"prices": b""}, "cuts run out"),
        ({"prices": struct.pack("<2d", 1, 2)}, "more cuts"),
        ({"triples": struct.pack("<3i", 0, 1, 2)}, "points from 0 to 1"),
        ({"duals": b"abc"}, "middle of an entry"),
        ({"groups": struct.pack("<3i", 0, 1, 2**31 - 1)}, "groups must"),
        ({"groups": struct.pack("<3i", 0, 1, -2)}, "groups must"),
        ({"must_link": struct.pack("<2i", 0, -1)}, "rows from 0 to 2"),
        ({"compression": zipfile.ZIP_BZIP2}, "stored or deflated"),
    ],
)
def test_a_malformed_file(path, changes, cause):
    as_version_2(path)
    rewrite(path, **changes)
    assert cause in refusal(path)


def test_no_file(tmp_path):
    assert "No such file" in refusal(tmp_path / "missing")
    assert "not a regular file" in refusal(tmp_path)


def test_a_failed_write_keeps_the_old_certificate(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        archive.write(path, replace(SAMPLE, k=3))
    assert list(path.parent.iterdir()) == [path]
    assert_is_the_sample(archive.read(path))


def test_a_destination_is_checked_before_the_solve(path):
    check_file(path, "the certificate")
    for bad, cause in ((path.parent, "is a folder"), (path / "c.zip", "does not exist")):
        with pytest.raises(InputError, match=cause):
            check_file(bad, "the certificate")
