"""Numba's cache where little or nothing can be written, and its lock."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import mssc_dist
from mssc_dist.support import kernel_cache

KERNEL = """
from mssc_dist.support.kernels import kernel

@kernel
def answer():
    return 42
"""
CALL = "from mssc_dist.support.trial import answer; print(answer(), answer.files(()).cache_path)"


@pytest.fixture
def locked_out(tmp_path):
    """Runs Python on a copy of the package. Files block the cache's folders, since modes do not stop root."""
    package = tmp_path / "mssc_dist"
    shutil.copytree(Path(mssc_dist.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "support" / "trial.py").write_text(KERNEL)
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "temp").mkdir()
    env = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
    env |= {"TMPDIR": str(tmp_path / "temp"), "PYTHONPATH": str(tmp_path)}

    def run(program):
        command = [sys.executable, "-c", program]
        return subprocess.run(command, cwd=tmp_path, env=os.environ | env, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("before", ["", "import numba; "])
def test_kernels_go_to_a_private_temporary_folder(locked_out, tmp_path, before):
    spare = tmp_path / "temp" / f"mssc-kernels-{os.getuid()}"
    done = locked_out(before + CALL)
    assert done.stdout.startswith(f"42 {spare}/"), done.stderr
    assert spare.stat().st_mode & 0o777 == 0o700 and list(spare.rglob("trial*.nbi"))


def test_a_folder_that_others_can_write_is_not_used(locked_out, tmp_path):
    spare = tmp_path / "temp" / f"mssc-kernels-{os.getuid()}"
    spare.mkdir()
    spare.chmod(0o777)
    assert locked_out(CALL).stdout.startswith("42 ") and not list(spare.iterdir())


def test_with_no_folder_at_all_the_command_says_so(locked_out, tmp_path):
    (tmp_path / "points.txt").write_text("0\n1\n5\n")
    no_temp = "import sys, tempfile; tempfile.tempdir = '/dev/null'; "
    done = locked_out(
        no_temp + "from mssc_dist.cli import main; sys.exit(main('solve points.txt -k 2'.split()))"
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (2, f"error: {kernel_cache.NO_FOLDER}")


def test_a_second_compiler_waits_and_the_lock_is_one_that_nfs_grants(tmp_path, monkeypatch):
    flock, refused, order = fcntl.flock, threading.Event(), []

    def as_on_nfs(file, mode):
        if fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDWR:
            raise OSError(errno.EBADF, "Bad file descriptor")
        try:
            flock(file, mode)
        except BlockingIOError:
            refused.set()
            raise

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    second = threading.Thread(
        target=kernel_cache.one_compiler(tmp_path, "kernel")(order.append), args=["second"]
    )
    with kernel_cache.one_compiler(tmp_path, "kernel"):
        second.start()
        assert refused.wait(60)
        order.append("first")
    second.join()
    assert order == ["first", "second"]


def test_a_full_disk_is_named(tmp_path):
    full = pytest.raises(mssc_dist.InputError, match=r"cannot keep compiled kernels in .*: No space left")
    with full, kernel_cache.one_compiler(tmp_path, "kernel"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
