"""A key folder: the public key, and one secret file for each party that has a secret."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from tpaillier.core.asymmetric import PRIVATE_KEY_FORMAT, AsymmetricBackend, PrivateKey
from tpaillier.core.backend import KeyBackend
from tpaillier.core.errors import FormatError, InputError, KeyMismatchError, StorageError
from tpaillier.core.io import formats
from tpaillier.core.io.files import NewFile, StrPath, check_free, read_file, write_files
from tpaillier.core.public_key import KEY_FILE_LIMIT, PublicKey, load_public_key
from tpaillier.keys.sealing import seal, unseal
from tpaillier.threshold.backend import ThresholdBackend
from tpaillier.threshold.share import SHARE_FORMAT, KeyShare

PUBLIC_FILE = "public.key"
SECRET_FILES = {1: "c1.key", 2: "c2.key"}

# The kinds whose readers all take a passphrase. Any other file would be of no use once sealed.
SEALABLE = (PRIVATE_KEY_FORMAT.kind, SHARE_FORMAT.kind, "identity")


def check_no_key(folder: StrPath) -> None:
    """Raise unless a new key can be saved in the folder."""
    check_free(folder, [PUBLIC_FILE, *SECRET_FILES.values()])


def unfinished(share: Path) -> str:
    """What to do about a share that has no public key beside it."""
    text = f"{share} has no {PUBLIC_FILE} beside it, as when a ceremony is cut short; "
    finish = "run `tpaillier ceremony CONFIG --finish FINGERPRINT`"
    if share.name in SECRET_FILES.values():  # It got this name only when both parties had stored their shares.
        return f"{text}{finish} with the key that `tpaillier inspect` shows the other operator, or restore that file"
    return f"{text}if the other operator has a c1.key or c2.key, {finish} with its key, and if not, both start again"


def secret_paths(path: StrPath) -> list[Path]:
    """The secret files that a key folder has, or the path itself if it is no folder."""
    if not os.path.isdir(path):
        return [Path(path)]
    return [Path(path, name) for name in SECRET_FILES.values() if os.path.lexists(Path(path, name))]


def secret_path(path: StrPath) -> Path:
    """The one secret file that a path means: the file itself, or the only one in a key folder."""
    paths = secret_paths(path)
    if not paths:
        raise StorageError(f"{path} holds no secret key file; name the folder or file that has your secret")
    if len(paths) > 1:
        raise InputError(
            f"{path} holds both parties' shares, where one secret is needed; name {paths[0]} or {paths[1]}"
        )
    return paths[0]


def secret_bytes(backend: KeyBackend, passphrase: str | None = None) -> bytes:
    """The content of a party's secret file."""
    return seal(backend.to_bytes(), passphrase)


def save_backends(
    folder: StrPath, backends: Sequence[KeyBackend], passphrase: str | None = None, extra: Iterable[NewFile] = ()
) -> None:
    """Write the secrets and `extra`, then the public key: a folder without that file holds no usable key."""
    check_no_key(folder)
    holders = [b for b in backends if not (isinstance(b, AsymmetricBackend) and b.role == 1)]
    files = [NewFile(SECRET_FILES[backend.role], secret_bytes(backend, passphrase), secret=True) for backend in holders]
    write_files(folder, [*files, *extra, NewFile(PUBLIC_FILE, backends[0].public.to_bytes(), secret=False)])


def load_secret(path: StrPath, passphrase: str | None = None) -> KeyBackend:
    """The backend for one secret file, whose kind gives the mode."""
    return parse_secret(read_file(path, KEY_FILE_LIMIT), passphrase, str(path))


def parse_secret(data: bytes, passphrase: str | None, source: str) -> KeyBackend:
    data = unseal(data, passphrase, source)
    kind = formats.split(data, source).kind
    if kind == PRIVATE_KEY_FORMAT.kind:
        return AsymmetricBackend(PrivateKey.from_bytes(data, source))
    if kind == SHARE_FORMAT.kind:
        return ThresholdBackend(KeyShare.from_bytes(data, source))
    raise FormatError(f"{source} is of kind {kind!r}, but a secret key is needed; name a c1.key or c2.key")


def load_public(folder: StrPath) -> PublicKey:
    """The public key of a key folder."""
    if os.path.isfile(folder):
        raise StorageError(f"{folder} is a file, but a key folder is needed; name the folder that holds {PUBLIC_FILE}")
    return load_public_key(Path(folder, PUBLIC_FILE))


def load_backend(folder: StrPath, role: int, passphrase: str | None = None) -> KeyBackend:
    """One party's backend from a key folder, which must have that party's secret file."""
    public = load_public(folder)
    path = Path(folder, SECRET_FILES[role])
    if not os.path.lexists(path):
        raise StorageError(f"{folder} has no {path.name}, which is C{role}'s secret; name C{role}'s key folder")
    backend = load_secret(path, passphrase)
    if backend.public != public or backend.role != role:
        raise KeyMismatchError(
            f"{path} is not C{role}'s secret for the {PUBLIC_FILE} beside it; keep each key's files together"
        )
    return backend


def load_share(path: StrPath, passphrase: str | None = None) -> KeyShare:
    """Read one party's share of a threshold key.

    Parameters
    ----------
    path : str or path
        The share's file, `c1.key` or `c2.key`, or a key folder that holds only one of them.
    passphrase : str, optional
        Opens a sealed file.

    Returns
    -------
    KeyShare
        It has `public`, `role` and `epoch`. Its ``partial_decrypt(array)`` gives one of the two parts that
        `combine` needs.
    """
    backend = load_secret(secret_path(path), passphrase)
    if not isinstance(backend, ThresholdBackend):
        raise InputError(
            f"{path} holds a whole private key, not a share; use tp.load_keys (tpaillier decrypt), or split it"
        )
    return backend.share
