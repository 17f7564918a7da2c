"""The head's folders, and how long a client waits for jobs, without a cluster."""

from types import SimpleNamespace

import pytest

from mssc_dist import InputError
from mssc_dist.jobs import client
from mssc_dist.jobs.remote import STOP_SECONDS
from mssc_dist.jobs.store import JobFolder, named_checkpoint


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
