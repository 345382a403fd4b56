"""A server's key folder, whose share a refresh may replace at any moment.

A new share waits in `cN.key.next`. It replaces the old one only once the peer has said that it has
stored its own share of that epoch, so the two parties always have one epoch in common. Only a later
refresh, with both folders locked, discards a waiting share.
"""

import contextlib
import os
import threading
from pathlib import Path

import msgspec

from tpaillier.core.asymmetric import AsymmetricBackend
from tpaillier.core.backend import KeyBackend
from tpaillier.core.errors import StorageError
from tpaillier.core.io.files import read_file, storage, sync_folder, write_file
from tpaillier.core.io.locks import locked
from tpaillier.core.link import Link
from tpaillier.core.public_key import KEY_FILE_LIMIT, load_public_key
from tpaillier.keys import key_folder, sealing
from tpaillier.keys.plugin import find_plugin, load_plugin

WAITING_SUFFIX = ".next"


class _Epochs(msgspec.Struct, frozen=True):
    current: str
    waiting: str | None


class Keyring:
    """`plugin` is the configuration's `backend`. Such a key is loaded once, and is never refreshed from here."""

    def __init__(self, folder: Path, role: int, passphrase: str | None = None, plugin: str | None = None) -> None:
        self.folder, self.role, self._passphrase = folder, role, passphrase
        self._plugin = None if plugin is None else load_plugin(find_plugin(plugin), folder, role, passphrase)
        # Replacing a symbolic link would leave the old share where the link pointed.
        self.secret_file = Path(os.path.realpath(folder / key_folder.SECRET_FILES[role]))
        self.waiting_file = self.secret_file.with_name(self.secret_file.name + WAITING_SUFFIX)
        self._loaded: dict[Path, tuple[bytes, KeyBackend]] = {}
        self._turn = threading.Lock()

    def backend(self) -> KeyBackend:
        """The key as it is on disk now. The object, and its pool of noise, last until the file changes."""
        if self._plugin is not None:
            return self._plugin
        public_file = self.folder / key_folder.PUBLIC_FILE
        if not os.path.exists(public_file):
            raise StorageError(f"{self.folder} holds no finished key; run `tpaillier ceremony`, or correct `keys`")
        public_only = self.role == 1 and not os.path.lexists(self.folder / key_folder.SECRET_FILES[1])
        path = public_file if public_only else self.secret_file
        with self._turn:
            data = read_file(path, KEY_FILE_LIMIT)
            if path not in self._loaded or self._loaded[path][0] != data:
                backend = (
                    AsymmetricBackend(load_public_key(path))
                    if public_only
                    else key_folder.load_backend(self.folder, self.role, self._passphrase)
                )
                self._loaded[path] = data, backend
            return self._loaded[path][1]

    def waiting(self) -> KeyBackend | None:
        """The share that may succeed ours. One that a broken-off ceremony left is of another key, and never does."""
        if self._plugin is not None:
            return None
        current = self.backend()
        with self._turn:
            try:
                data = read_file(self.waiting_file, KEY_FILE_LIMIT)
            except StorageError:
                if os.path.exists(self.waiting_file):
                    raise
                self._loaded.pop(self.waiting_file, None)
                return None
            # Every link asks, and each unsealing takes 128 MiB.
            if self._loaded.get(self.waiting_file, (None,))[0] != data:
                backend = key_folder.parse_secret(data, self._passphrase, str(self.waiting_file))
                self._loaded[self.waiting_file] = data, backend
            waiting = self._loaded[self.waiting_file][1]
        fits = (waiting.public, waiting.mode, waiting.role) == (current.public, current.mode, self.role)
        return waiting if fits else None

    def lock(self) -> contextlib.AbstractContextManager[None]:
        """It lies beside the real file, so that all paths to a share lead to one lock."""
        return locked(self.secret_file.with_name(f".c{self.role}.lock"))

    def stage(self, backend: KeyBackend) -> None:
        """Store a new share as the waiting one. It is sealed if the old one is, or if we were asked to seal."""
        plain = self.secret_file.exists() and not sealing.is_sealed(read_file(self.secret_file, KEY_FILE_LIMIT))
        data = key_folder.secret_bytes(backend, None if plain else self._passphrase)
        write_file(self.waiting_file, data, secret=True, replace=True)

    def promote(self) -> None:
        """Put the waiting share in use and erase the old one, in one step. Hold the lock."""
        with storage(self.secret_file):
            os.replace(self.waiting_file, self.secret_file)
            sync_folder(self.secret_file.parent)

    def settle(self, link: Link, *, have_lock: bool = False) -> KeyBackend:
        """With the peer, finish a refresh that a crash cut short. Returns the key to use on this link."""
        waiting = self.waiting()  # Before the current share, so that a promotion in between hides neither.
        link.send_message("epochs", _Epochs(self.backend().epoch, waiting.epoch if waiting else None))
        other = link.receive_message("epochs", _Epochs)
        if waiting and waiting.epoch in (other.current, other.waiting):
            with contextlib.nullcontext() if have_lock else self.lock():
                if (still := self.waiting()) and still.epoch == waiting.epoch:
                    self.promote()
        return self.backend()
