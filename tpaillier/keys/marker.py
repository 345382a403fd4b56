"""The file that blocks another ceremony after one broke off between its coin toss and the end of its check.

A cheater who sees that it has lost the toss can hang up and pose as a network fault. If trying again
were free, it would win in the end.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from tpaillier.core.errors import Error, StorageError
from tpaillier.core.io.files import storage, sync_folder, write_file
from tpaillier.core.link import printable

MARKER_FILE = "ceremony.marker"

_MEANING = (
    "a ceremony ended after its coin toss, before the other party had passed the check. That is how a cheater "
    "leaves, and each new try gives it another chance at the whole key. Find out what happened; only if you "
    "still trust the other operator, run the ceremony again with --override-marker"
)


def check_unmarked(folder: Path) -> None:
    if os.path.lexists(path := folder / MARKER_FILE):
        raise StorageError(f"{path} records that {_MEANING}")


@contextlib.contextmanager
def marked(folder: Path, runs: int, override: bool) -> Iterator[None]:
    """Keep a marker on disk from now until the block ends without an error. A single run has no toss to lose."""
    path = folder / MARKER_FILE
    text = f"This file records that {_MEANING}.\n"
    if runs > 1:
        write_file(path, text.encode(), replace=override)
    try:
        yield
    except Error as error:
        if runs == 1:
            raise
        with contextlib.suppress(StorageError):
            write_file(path, f"{text}It ended with: {printable(str(error))}\n".encode(), replace=True)
        raise type(error)(f"{error}. No key was made, and {path} blocks another ceremony: read it") from error
    with storage(path):
        path.unlink(missing_ok=True)
        sync_folder(folder)
