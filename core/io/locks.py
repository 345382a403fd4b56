"""Locks between processes."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from tpaillier.core.errors import StorageError
from tpaillier.core.io.files import storage
from tpaillier.core.io.posix import require_posix


@contextlib.contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Exclude other threads and processes, by a lock file. The lock dies with its holder.

    NFS shows other hosts a lock only on a file that is open for writing, and never on a folder.
    """
    fcntl = require_posix("locking a server's keys or state")
    with storage(path):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        with storage(path):
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                raise StorageError(f"{path} is in use by another tpaillier process; stop that one first") from None
        yield
    finally:
        os.close(descriptor)
