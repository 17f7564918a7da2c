"""The log on a disk that drops what it could not sync, and a folder on one without locks."""

import errno
import fcntl
import os

import pytest

from mssc_dist.search.log import Log
from mssc_dist.support.locks import locked


@pytest.mark.parametrize("cut", [False, True], ids=["zeroed", "cut off"])
def test_what_a_failed_fsync_has_dropped_is_written_again(tmp_path, monkeypatch, cut):
    log = Log.at(path := tmp_path / "log", 0)
    entries = {log.append(b"first"): b"first"}
    log.sync()
    good = path.read_bytes()

    def drop(descriptor):
        path.write_bytes(good if cut else good.ljust(path.stat().st_size, b"\0"))
        raise OSError(errno.EIO, "Input/output error")

    entries[log.append(b"second")] = b"second"
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(os, "fsync", drop)
        log.sync()
    assert "Input/output error" in log.failure and path.read_bytes().startswith(good)
    entries[log.append(b"third")] = b"third"
    assert {place: log.read(place) for place in entries} == entries
    log.sync()
    log.close()
    again = Log.at(path, log.length)
    assert {place: again.read(place) for place in entries} == entries and log.failure is None
    again.close()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_no_marker_keeps_a_later_run_out(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    (tmp_path / "lock").write_text("4242\nanother-host\n")
    entered = []
    for name in ("lock", "new"):
        with locked(tmp_path / name, 0), locked(tmp_path / name, 0):
            entered.append(name)
    assert entered == ["lock", "new"]


def test_a_held_lock_keeps_others_out(tmp_path):
    with locked(tmp_path / "lock", 0), pytest.raises(TimeoutError), locked(tmp_path / "lock", 0):
        pass
