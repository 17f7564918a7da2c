"""The head's folders, and how long a client waits for jobs, without a cluster."""

import os
import random
from types import SimpleNamespace

import pytest

from mssc_dist import InputError
from mssc_dist.jobs import client
from mssc_dist.jobs.remote import STOP_SECONDS
from mssc_dist.jobs.store import JobFolder, named_checkpoint
from mssc_dist.support.packing import attachment, pack_into, unpack


def test_a_named_checkpoint_cannot_reach_into_another_job(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    other, home = JobFolder("other").path / "checkpoint", tmp_path / "mssc-dist" / "checkpoints"
    assert named_checkpoint("a/..b") == home / "a/..b" and home.stat().st_mode & 0o077 == 0
    assert named_checkpoint(str(tmp_path / "saves")) == tmp_path / "saves"
    (home / "link").symlink_to(other.parent)
    for name in ("../jobs/other/checkpoint", "a/../../jobs/other", "..", "link/checkpoint", str(other)):
        with pytest.raises(InputError, match="--checkpoint"):
            named_checkpoint(name)


@pytest.mark.parametrize("needed", [STOP_SECONDS - 1, 10 * STOP_SECONDS])
def test_stopping_all_jobs_waits_as_long_as_ray_lets_one_save(monkeypatch, needed):
    slept = []
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append))
    waiting = object.__new__(client.Client)
    waiting._remote = SimpleNamespace(
        runs=lambda: [SimpleNamespace(id="job", over=sum(slept) >= needed)], stop=lambda id: None
    )
    waiting.stop_all()
    assert min(needed, STOP_SECONDS) <= sum(slept) < 1.1 * STOP_SECONDS


def test_an_answer_is_cut_as_it_is_written_and_an_attachment_is_read_where_it_lies(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr("mssc_dist.jobs.store.PIECE_BYTES", 1000)
    content, folder, fetched = random.Random(0).randbytes(100_000), JobFolder("job"), []
    (tmp_path / "proof").write_bytes(content)
    pieces = folder.keep_answer(lambda file: pack_into(file, "kind", 7, {"proof": tmp_path / "proof"}))
    parcel = pieces.opened(lambda name: fetched.append(name) or folder.piece(name))
    assert unpack(parcel, "kind", int) == 7 and len(fetched) < 10
    inside = attachment(parcel, "proof")
    assert inside.seek(-2500, os.SEEK_END) and inside.read() == content[-2500:]
    assert inside.seek(0) == 0 and inside.read() == content
