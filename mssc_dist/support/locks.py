"""One process at a time in a folder, where its file system can see to that."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock

# As Lustre without `flock`, NFS without its lock daemon, and some FUSE and SMB mounts answer.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, seconds: float) -> Iterator[None]:
    """Hold the lock at `path`, or raise `TimeoutError` after `seconds`. Without locks, go on unguarded.

    A marker file is no substitute: that of a killed run would keep out its resumption on another host.
    """
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(path, fallback_to_soft=False).acquire(timeout=seconds))
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        yield
