"""The file: what is written is read, and anything malformed is refused in one line."""

import json
import os
import struct
import zipfile
from dataclasses import fields, replace

import numpy as np
import pytest

from mssc_dist import InputError
from mssc_dist.proof import archive
from mssc_dist.proof.certificate import Certificate, Leaf, PairSplit, RegionSplit
from mssc_dist.proof.checker import verify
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


def refusal(path):
    with pytest.raises(InputError) as caught:
        archive.read(path)
    assert str(path) in str(caught.value)
    assert str(caught.value).isprintable()
    return str(caught.value)


def assert_is_the_sample(read):
    for field in fields(Certificate)[:-2]:
        np.testing.assert_equal(getattr(read, field.name), getattr(SAMPLE, field.name))
    assert read.limits is None
    np.testing.assert_equal([vars(node) for node in read.tree], [vars(node) for node in SAMPLE.tree])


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
    rewrite(path, lifts=None, loads=None)
    assert_is_the_sample(archive.read(path))
    rewrite(path, prices=None)
    assert "cuts run out" in refusal(path)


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


@pytest.mark.parametrize("version", [0, 4, "1", True, None])
def test_an_unknown_version(path, version):
    rewrite(path, {"format_version": version, "new": 1}, duals=None)
    assert "this release reads up to 3" in refusal(path)


def test_an_archive_that_expands_past_the_limit(path):
    rewrite(path, duals=bytes(archive.MAX_EXPANSION + (1 << 20)))
    assert "limit of 64 MiB" in refusal(path)


def test_a_member_that_understates_its_size(path):
    rewrite(path, duals=bytes(1 << 20))
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 1 << 20), struct.pack("<I", 48)))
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
