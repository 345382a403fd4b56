"""The JSON files of phe's `pheutil` program. Reading and writing them needs none of phe's code."""

import base64
from typing import Annotated, Literal, TypeVar

import msgspec
from gmpy2 import gcd, mpz, powmod_sec, remove

from tpaillier.core.array import EncryptedArray
from tpaillier.core.asymmetric import PrivateKey
from tpaillier.core.errors import FormatError, InputError
from tpaillier.core.io.formats import JSON_ERRORS, damaged, join_ints
from tpaillier.core.public_key import PublicKey, stored_key
from tpaillier.interop.bases import to_base

_Base64 = Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9_+/-]+={0,2}\Z", max_length=2048)]
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_ALGORITHM = "PAI-GN1"  # Paillier with g = N + 1.
_BASES = range(2, 130)  # At least half of all numbers give a factor of N away.


class _Public(msgspec.Struct, frozen=True, omit_defaults=True):
    kty: Literal["DAJ"]
    alg: Annotated[str, msgspec.Meta(pattern=r"^PAI")]
    n: _Base64
    key_ops: tuple[str, ...] = ()
    g: Annotated[str, msgspec.Meta(max_length=4096)] | None = None


class _Private(msgspec.Struct, frozen=True, omit_defaults=True):
    """The secret is `p` and `q`, or else `lambda` and `mu`, which javallier writes."""

    kty: Literal["DAJ"]
    pub: _Public
    key_ops: tuple[str, ...] = ()
    p: _Base64 | None = None
    q: _Base64 | None = None
    order: _Base64 | None = msgspec.field(default=None, name="lambda")
    mu: _Base64 | None = None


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
    return _public_key(record, source)


def parse_private_key(data: bytes, source: str) -> PrivateKey:
    record = _parse(data, _Private, "private key", source)
    n = _public_key(record.pub, source).n
    if record.p and record.q:
        p, q = _from_base64(record.p, source), _from_base64(record.q, source)
    elif record.order:
        order = _from_base64(record.order, source)
        p, q = _factors(n, order, source)
        # mu undoes the generator, and is 1 / lambda for N + 1.
        if record.mu and _from_base64(record.mu, source) * order % n != 1:
            raise _other_generator(source)
    else:
        raise damaged(source, "it has neither p and q nor lambda")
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
    p, q = _to_base64(private.p), _to_base64(private.q)
    return _dump(_Private("DAJ", _public_record(private.public), ("decrypt",), p, q))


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
    return _Public("DAJ", _ALGORITHM, _to_base64(public.n), ("encrypt",))


def _public_key(record: _Public, source: str) -> PublicKey:
    public = stored_key(_from_base64(record.n, source), source)
    if record.alg != _ALGORITHM or (record.g and _from_base64(record.g, source) != public.g):
        raise _other_generator(source)
    return public


def _other_generator(source: str) -> FormatError:
    return FormatError(
        f"{source} is a key with a generator other than g = N + 1, so its ciphertexts would decrypt to noise here; "
        "use a key with g = N + 1"
    )


def _factors(n: int, order: int, source: str) -> tuple[int, int]:
    """The factors of n, from a multiple of every unit's order.

    Squaring a^odd leads to 1. If the number before that is not -1, it is 1 modulo one factor only.
    """
    odd, twos = remove(order or 1, 2)
    for base in _BASES:
        root = powmod_sec(base, odd, n)
        for _ in range(twos):
            if 1 < (factor := int(gcd(root - 1, n))) < n:
                return factor, n // factor
            root = root * root % n
        if root != 1:
            break
    raise damaged(source, "its lambda does not match its modulus")


def _to_base64(value: int) -> str:
    return base64.urlsafe_b64encode(join_ints([value], value + 1)).decode().rstrip("=")


def _from_base64(text: str, source: str) -> int:
    """In either alphabet, since early javallier wrote + and /."""
    try:
        return int.from_bytes(base64.urlsafe_b64decode(text + "=="))
    except ValueError:
        raise damaged(source, "a number in it is not base64") from None
