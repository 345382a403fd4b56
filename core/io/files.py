"""Reading and writing whole files, so that a reader never meets half of one."""

import contextlib
import errno
import glob
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

from tpaillier.core.errors import StorageError
from tpaillier.core.io import posix

StrPath: TypeAlias = str | os.PathLike[str]

_DRAFTS = f".{'[0-9a-f]' * 16}.draft"
_NEW = os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
# How a file system says that it lacks a feature, as opposed to failing at it.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.ENOTTY)


class NewFile(NamedTuple):
    name: str
    data: bytes
    secret: bool


def read_file(path: StrPath, limit: int | None = None) -> bytes:
    """Read a file whole, refusing one of more than `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}; check the path") from error
    if limit is not None and len(data) > limit:
        raise StorageError(f"{path} is larger than the {limit:,} bytes such a file can have; check the path")
    return data


def write_file(path: StrPath, data: bytes, *, secret: bool = False, replace: bool = False) -> None:
    """Write a file durably and all at once. A secret file is owner-only from its first byte.

    After an error a new file is gone, and a replaced one has its old content or its new.
    """
    path = Path(path)
    draft = path.parent / f".{secrets.token_hex(8)}.draft"
    if secret:
        erase_drafts(path.parent)
    try:
        with contextlib.ExitStack() as undo, open(os.open(draft, _NEW, 0o600 if secret else 0o666), "wb") as file:
            _try_lock(file.fileno())
            file.write(data)
            file.flush()
            _sync(file.fileno())
            if posix.fcntl is None:
                file.close()  # Windows renames no open file.
            if replace:
                os.replace(draft, path)
            else:
                _claim(draft, path)
                undo.callback(_remove, path)
            sync_folder(path.parent)
            file.close()
            undo.pop_all()
    except FileExistsError as error:
        raise _taken(path) from error
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        _remove(draft)


def _claim(draft: Path, path: Path) -> None:
    """Give the draft its name, unless the name is taken. A plain rename would overwrite."""
    try:
        os.link(draft, path)
    except OSError as error:
        if error.errno not in (errno.EPERM, *_UNSUPPORTED):
            raise
        # This file system has no hard links, so hold the name with an empty file for a moment.
        os.close(os.open(path, _NEW, 0o600))
        try:
            os.replace(draft, path)
        except OSError:
            _remove(path)
            raise
    _remove(draft)  # Before the folder is synced, or a power cut could bring the second name back.


def abandoned_drafts(folder: StrPath) -> list[Path]:
    """What killed writers left, which may be whole secrets. A living writer locks its draft before the first byte."""
    found = []
    for name in sorted(glob.glob(_DRAFTS, root_dir=folder)):
        path = Path(folder, name)
        with contextlib.suppress(OSError):
            if path.is_file() and path.stat().st_size:
                with path.open("rb") as file:
                    if _try_lock(file.fileno(), shared=True):
                        found.append(path)
    return found


def erase_drafts(folder: StrPath) -> None:
    for path in abandoned_drafts(folder):
        _remove(path)
        with contextlib.suppress(OSError):
            sync_folder(folder)


def _try_lock(descriptor: int, *, shared: bool = False) -> bool:
    """False if another holds the lock. Windows needs none, since it removes no open file."""
    if fcntl := posix.fcntl:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            # With no locks at all, a write that fails beside another is better than a secret that stays.
            return not isinstance(error, BlockingIOError)
    return True


def check_free(folder: StrPath, names: Iterable[str]) -> None:
    """Raise now if `write_files` is bound to fail, before long work makes what it would write."""
    folder = Path(folder)
    for name in names:
        if os.path.lexists(folder / name):
            raise _taken(folder / name)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise StorageError(f"cannot write in {folder}: {nearest} is not a writable folder; choose another")


def write_files(folder: StrPath, files: list[NewFile]) -> None:
    """Add files to a folder in order, making it if need be. On an error none of them stays."""
    folder = Path(folder)
    check_free(folder, [file.name for file in files])
    with contextlib.ExitStack() as undo:
        if not folder.is_dir():
            try:
                folder.mkdir(mode=0o700, parents=True)
                undo.callback(_remove, folder)
                sync_folder(folder.parent)
            except OSError as error:
                raise _unwritable(folder, error) from error
        for file in files:
            write_file(folder / file.name, file.data, secret=file.secret)
            undo.callback(_remove, folder / file.name)
        undo.pop_all()


def sync_folder(folder: StrPath) -> None:
    """Make the folder's list of names survive a power cut, where the system has a way to."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder, and no system opens one that may only be written to.
        return
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EBADF, *_UNSUPPORTED):
            raise
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    """On macOS fsync leaves the data in the drive's cache, and F_FULLFSYNC is missing on some file systems."""
    if posix.fcntl and hasattr(posix.fcntl, "F_FULLFSYNC"):
        try:
            posix.fcntl.fcntl(descriptor, posix.fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        (path.rmdir if path.is_dir() else path.unlink)()


def _taken(path: Path) -> StorageError:
    return StorageError(f"{path} already exists and is never overwritten; move it away or choose another name")


def _unwritable(path: Path, error: OSError) -> StorageError:
    return StorageError(
        f"cannot write {path}: {error.strerror}; check that the folder exists, is writable and has free space"
    )


@contextlib.contextmanager
def storage(path: Path) -> Iterator[None]:
    """Turn the system's errors about `path` into ours."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"cannot use {path}: {error.strerror}; check its permissions and free space") from error


def make_folder(path: Path) -> None:
    with storage(path):
        if not path.parent.exists():
            make_folder(path.parent)
        path.mkdir(mode=0o700, exist_ok=True)
        sync_folder(path.parent)
