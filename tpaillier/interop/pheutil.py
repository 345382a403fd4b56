"""The JSON files of phe's `pheutil` program. Reading and writing them needs none of phe's code."""

import base64
import binascii
from typing import Annotated, Literal, TypeVar

import msgspec
from gmpy2 import mpz

from tpaillier.core.array import EncryptedArray
from tpaillier.core.asymmetric import PrivateKey
from tpaillier.core.errors import FormatError, InputError
from tpaillier.core.io.formats import JSON_ERRORS, damaged, join_ints
from tpaillier.core.public_key import PublicKey, stored_key
from tpaillier.interop.bases import to_base

_Base64 = Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9_-]+={0,2}\Z", max_length=2048)]
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class _Public(msgspec.Struct, frozen=True):
    kty: Literal["DAJ"]
    alg: Literal["PAI-GN1"]
    n: _Base64
    key_ops: tuple[str, ...] = ("encrypt",)


class _Private(msgspec.Struct, frozen=True):
    kty: Literal["DAJ"]
    p: _Base64
    q: _Base64
    pub: _Public
    key_ops: tuple[str, ...] = ("decrypt",)


class _Number(msgspec.Struct, frozen=True):
    v: Annotated[str, msgspec.Meta(pattern=r"^[0-9]+\Z", max_length=5000)]
    e: Annotated[int, msgspec.Meta(ge=-(1 << 20), le=1 << 20)]


_Record = TypeVar("_Record", _Public, _Private, _Number)
_KINDS = {"pub": "private key", "n": "public key", "v": "ciphertext"}


def kind_of(data: bytes) -> str | None:
    """Which of pheutil's files this is meant to be: "private key", "public key", "ciphertext", or None."""
    try:
        fields = msgspec.json.decode(data.removeprefix(_BYTE_ORDER_MARK), type=dict[str, msgspec.Raw])
    except JSON_ERRORS:
        return None
    if "kty" not in fields and "e" not in fields:
        return None
    return next((kind for field, kind in _KINDS.items() if field in fields), None)


def parse_public_key(data: bytes, source: str) -> PublicKey:
    """The public key in a public or a private key's file."""
    if kind_of(data) == "private key":
        record = _parse(data, _Private, "private key", source).pub
    else:
        record = _parse(data, _Public, "public key", source)
    return stored_key(_from_base64(record.n, source), source)


def parse_private_key(data: bytes, source: str) -> PrivateKey:
    record = _parse(data, _Private, "private key", source)
    p, q, n = (_from_base64(text, source) for text in (record.p, record.q, record.pub.n))
    if p * q != n:
        raise damaged(source, "its factors do not match its modulus")
    try:
        return PrivateKey(p, q)
    except InputError as error:
        raise damaged(source, str(error)) from None


def parse_number(data: bytes, source: str) -> tuple[int, int]:
    """The ciphertext and its exponent. The file does not say which key it is under."""
    record = _parse(data, _Number, "ciphertext", source)
    # By way of mpz, because int refuses text of more than 4,300 digits.
    return int(mpz(record.v, 10)), record.e


def dump_public_key(public: PublicKey) -> bytes:
    return _dump(_public_record(public))


def dump_private_key(private: PrivateKey) -> bytes:
    return _dump(_Private("DAJ", _to_base64(private.p), _to_base64(private.q), _public_record(private.public)))


def dump_array(array: EncryptedArray) -> bytes:
    check_single(array.size)
    ciphertexts, exponent = to_base(array)
    return _dump(_Number(str(mpz(ciphertexts.item())), exponent))


def check_single(count: int) -> None:
    if count != 1:
        raise InputError(f"a pheutil file holds one number, not {count:,}; write a file for each")


def _parse(data: bytes, record: type[_Record], wanted: str, source: str) -> _Record:
    kind = kind_of(data)
    if kind != wanted:
        found = f"a pheutil {kind}" if kind else "not a pheutil file, or is damaged"
        raise FormatError(f"{source} is {found}, but a pheutil {wanted} is needed; check the path")
    try:
        return msgspec.json.decode(data.removeprefix(_BYTE_ORDER_MARK), type=record)
    except JSON_ERRORS as error:
        raise damaged(source, str(error)) from None


def _dump(record: msgspec.Struct) -> bytes:
    return msgspec.json.encode(record) + b"\n"


def _public_record(public: PublicKey) -> _Public:
    return _Public("DAJ", "PAI-GN1", _to_base64(public.n))


def _to_base64(value: int) -> str:
    return base64.urlsafe_b64encode(join_ints([value], value + 1)).decode().rstrip("=")


def _from_base64(text: str, source: str) -> int:
    try:
        return int.from_bytes(base64.urlsafe_b64decode(text + "=="))
    except binascii.Error:
        raise damaged(source, "a number in it is not base64") from None
