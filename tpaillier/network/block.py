"""Refusing the other server once it has failed a check, until the operator says otherwise.

A cheater can send transfers that pass their check only if it has guessed some bits of the link's secret. With tries
for free, it would go on until a long guess came true. So the first failure is the last: it is stored in the state
folder, where every copy of the server finds it. Only a check that was made here counts, and never the peer's word.
"""

import contextlib
import datetime
import os
from collections.abc import Iterator
from pathlib import Path

import msgspec

from tpaillier.core.errors import CheatingError, FormatError, PeerError, StorageError
from tpaillier.core.io.files import make_folder, read_file, storage, sync_folder, write_file
from tpaillier.core.io.formats import Format
from tpaillier.core.link import Link
from tpaillier.network.config import Config
from tpaillier.network.log import log
from tpaillier.network.tls import NetworkLink

BLOCK_FILE = "peer.blocked"
_FILE_LIMIT = 1 << 14


class FailedCheck(msgspec.Struct, frozen=True):
    date: datetime.datetime
    error: str

    def __str__(self) -> str:
        return f"on {self.date:%Y-%m-%d at %H:%M} UTC, {self.error}"


BLOCK_FORMAT = Format("block", 1, FailedCheck)

# What a full disk refused. It holds for this process, and is written as soon as it can be.
_unwritten: dict[Path, FailedCheck] = {}


class BlockedError(PeerError):
    """This server refuses the other one. The message names no path, so owners may be shown it."""


class Block:
    """One server's block on the other. It names no identity, so a new certificate does not lift it."""

    def __init__(self, config: Config) -> None:
        self._role, self.path = config.role, config.state / BLOCK_FILE

    def record(self, error: CheatingError) -> None:
        """Block the peer, unless that is done. It never raises."""
        if self.path not in _unwritten and not os.path.lexists(self.path):
            now = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
            _unwritten[self.path] = FailedCheck(now, str(error)[:1000])
            self._write()
            log.error("C%d is blocked until `tpaillier unblock` is run: %s", 3 - self._role, error)

    def cause(self) -> str | None:
        """Why the peer is blocked, or None if it is not. A record that cannot be read blocks it too."""
        if unwritten := _unwritten.get(self.path):
            self._write()
            return str(unwritten)
        try:
            os.lstat(self.path)
            return str(BLOCK_FORMAT.loads(read_file(self.path, _FILE_LIMIT), BLOCK_FILE)[0])
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, FormatError):
            return f"{BLOCK_FILE} in its state folder cannot be read"

    def check(self) -> None:
        """Raise a BlockedError if the peer is blocked."""
        if (cause := self.cause()) is not None:
            raise BlockedError(
                f"C{self._role} has blocked C{3 - self._role} for cheating or a broken machine ({cause}); "
                f"C{self._role}'s operator must find out which, and can then run `tpaillier unblock`"
            )

    def clear(self) -> str | None:
        """Lift the block. Returns what its cause was, or None if there was none."""
        if (cause := self.cause()) is not None:
            with storage(self.path):
                self.path.unlink()
                sync_folder(self.path.parent)
        return cause

    @contextlib.contextmanager
    def watching(self, link: Link) -> Iterator[None]:
        """Record a check that the peer fails on this link or in this block, and cut the link once any is recorded."""
        self.check()
        if isinstance(link, NetworkLink):
            link.on_cheating = self.record
            link.channel.checks.append(self.check)
        try:
            yield
        except CheatingError as error:  # From another machine's link, such as a Dask worker's.
            self.record(error)
            raise

    def _write(self) -> None:
        if failed := _unwritten.get(self.path):
            with contextlib.suppress(StorageError):
                make_folder(self.path.parent)
                write_file(self.path, BLOCK_FORMAT.dumps(failed), replace=True)
                _unwritten.pop(self.path, None)
