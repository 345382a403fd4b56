"""Changing the passphrase of secret files in place."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from tpaillier.core.errors import InputError
from tpaillier.core.io import formats
from tpaillier.core.io.files import read_file, write_file
from tpaillier.core.public_key import KEY_FILE_LIMIT
from tpaillier.keys import key_folder
from tpaillier.keys.keyring import Keyring
from tpaillier.keys.sealing import seal, unseal

_ROLES = {name: role for role, name in key_folder.SECRET_FILES.items()}


def read_sealable(path: Path, passphrase: str | None) -> bytes:
    """A secret file's content with its seal, if any, taken off."""
    data = unseal(read_file(path, KEY_FILE_LIMIT), passphrase, str(path))
    kind = formats.split(data, str(path)).kind
    if kind not in key_folder.SEALABLE:
        raise InputError(f"{path} is of kind {kind!r}, which cannot be sealed; name a secret key file or an identity")
    return data


def reseal(paths: Sequence[Path], old: str | None, new: str | None) -> list[Path]:
    """Replace each file in one step, and with a share the one that waits to succeed it. Returns all their paths."""
    keyrings = [Keyring(path.parent, _ROLES[path.name]) for path in paths if path.name in _ROLES]
    with contextlib.ExitStack() as locks:
        # If a refresh ran meanwhile, we would put the old share back over the new one and lose the key.
        for keyring in keyrings:
            locks.enter_context(keyring.lock())
        waiting = [keyring.waiting_file for keyring in keyrings if keyring.waiting_file.exists()]
        contents = {path: seal(read_sealable(path, old), new) for path in [*paths, *waiting]}
        for path, data in contents.items():
            # Replacing a symbolic link would leave the old secret where the link pointed.
            write_file(os.path.realpath(path), data, secret=True, replace=True)
    return list(contents)
