"""A third party's key backend, which a server's configuration names as `backend = "module:Class"`."""

import pkgutil
import re
from pathlib import Path

from tpaillier.core.backend import KeyBackend
from tpaillier.core.errors import Error, InputError, KeyMismatchError, UsageError
from tpaillier.keys import key_folder

_NAME = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def find_plugin(name: str) -> type[KeyBackend]:
    """Import the class, from wherever Python finds modules. That runs its module's code."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f'the backend {name!r} names no class; write it as "module:Class", '
            "or leave `backend` out for a threshold or asymmetric key"
        )
    try:
        kind = pkgutil.resolve_name(name)
    except Exception as error:
        raise InputError(
            f"cannot import the backend {name} ({type(error).__name__}: {error}); "
            "check the name, and install its package beside tpaillier or put its folder in PYTHONPATH"
        ) from error
    if not isinstance(kind, type) or not issubclass(kind, KeyBackend):
        raise InputError(f"the backend {name} is not a subclass of tpaillier.KeyBackend; name one that is")
    return kind


def load_plugin(kind: type[KeyBackend], folder: Path, role: int, passphrase: str | None) -> KeyBackend:
    """One party's instance. It must be for the folder's public key, since that is the one that owners are given."""
    public, call = key_folder.load_public(folder), f"{kind.__name__}.load"
    try:
        backend = kind.load(folder, role, passphrase)
    except Error:
        raise
    except Exception as error:
        # A foreign message might quote a secret, and a Dask worker's error passes through the scheduler.
        why = f"{error.strerror}: {error.filename}" if isinstance(error, OSError) and error.filename else None
        raise InputError(
            f"{call} failed for C{role} in {folder} ({why or type(error).__name__}); "
            "check the backend's files and passphrase, or call it in Python to see the whole error"
        ) from error
    if not isinstance(backend, KeyBackend) or not hasattr(backend, "noise"):
        raise UsageError(f"{call} must return a KeyBackend whose constructor has called super().__init__")
    if not isinstance(getattr(backend, "mode", None), str) or not isinstance(backend.epoch, str):
        raise UsageError(f'{kind.__name__} must set `mode`, as in mode = "device", and its epoch must be text too')
    if backend.role != role or backend.public != public:
        raise KeyMismatchError(
            f"{call} did not give C{role}'s side of the {key_folder.PUBLIC_FILE} in {folder}; "
            "keep each key's files together"
        )
    return backend
