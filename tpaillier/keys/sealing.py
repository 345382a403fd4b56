"""Secret files under a passphrase: scrypt, then AES-256-GCM over the whole inner file."""

import os
import secrets
import unicodedata
from typing import Annotated, Literal

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from tpaillier.core.errors import InputError, StorageError, UsageError
from tpaillier.core.io import formats
from tpaillier.core.io.files import StrPath, read_file

SCRYPT_COST = 17
"""scrypt's N is 2 to this power. With r = 8 a guess takes 128 MiB."""

# Every sealing draws a new salt, so a key encrypts one message and the nonce may be fixed.
_NONCE = bytes(12)
_SALT_BYTES = 16
_PASSPHRASE_LIMIT = 4096


class SealedHeader(msgspec.Struct, frozen=True):
    """`kind` and `facts` repeat the inner file's kind and public header, to be read with no passphrase."""

    kdf: Literal["scrypt"]
    # At most 1 GiB, whatever a file asks for.
    cost: Annotated[int, msgspec.Meta(ge=10, le=20)]
    salt: Annotated[bytes, msgspec.Meta(min_length=_SALT_BYTES, max_length=_SALT_BYTES)]
    kind: str
    facts: msgspec.Raw


SEALED_FORMAT = formats.Format("sealed", 1, SealedHeader)


def read_passphrase(path: StrPath) -> str:
    try:
        passphrase = read_file(path, _PASSPHRASE_LIMIT).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        passphrase = ""
    if not passphrase or any(character in passphrase for character in "\r\n\0"):
        raise InputError(f"{path} does not hold a passphrase; write it there as one line of UTF-8 text")
    return passphrase


def is_sealed(data: bytes) -> bool:
    return data.startswith(f"tpaillier {SEALED_FORMAT.kind} ".encode())


def is_sealed_file(path: StrPath) -> bool:
    """False also for a file that cannot be read, which whoever loads it will report."""
    try:
        # A pipe can be read only once.
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            return is_sealed(file.read(64))
    except OSError:
        return False


def seal(data: bytes, passphrase: str | None) -> bytes:
    """One of our containers under a passphrase, or as it is if the passphrase is None."""
    if passphrase is None:
        return data
    if is_sealed(data):
        raise UsageError("this is sealed already; unseal it first")
    inner = formats.split(data, "the secret")
    header = SealedHeader(
        "scrypt", SCRYPT_COST, secrets.token_bytes(_SALT_BYTES), inner.kind, msgspec.Raw(inner.header)
    )
    return SEALED_FORMAT.dumps(header, _cipher(header, passphrase).encrypt(_NONCE, data, msgspec.json.encode(header)))


def unseal(data: bytes, passphrase: str | None, source: str) -> bytes:
    """The file inside a sealed one. Any other data comes back as it is. `source` names it in errors."""
    if not is_sealed(data):
        return data
    header, body = SEALED_FORMAT.loads(data, source)
    if passphrase is None:
        raise InputError(f"{source} is sealed; give its passphrase with passphrase= (--passphrase-file)")
    try:
        return _cipher(header, passphrase).decrypt(_NONCE, body, formats.split(data, source).header)
    except InvalidTag:
        raise InputError(f"the passphrase does not open {source}; check it, or else the file was altered") from None


def _cipher(header: SealedHeader, passphrase: str) -> AESGCM:
    if not isinstance(passphrase, str) or not passphrase:
        raise InputError("a passphrase is text of one or more characters; pass None for no sealing")
    # Keyboards differ in how they compose accents.
    secret = unicodedata.normalize("NFC", passphrase).encode(errors="surrogatepass")
    try:
        return AESGCM(Scrypt(header.salt, length=32, n=1 << header.cost, r=8, p=1).derive(secret))
    except MemoryError:
        raise StorageError(f"a sealed file needs {1 << header.cost - 10} MiB of memory to open; free some") from None
