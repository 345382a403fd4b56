"""The container that every stored object uses.

tpaillier <kind> <version>\\n     names the format
<header>\\n                       one line of JSON: public facts only
<body>                           bytes: ciphertexts, or the secret
<checksum>                       SHA-256 of all the above, against damage and not against forgery
"""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import msgspec
from gmpy2 import mpz

from tpaillier.core.errors import FormatError

Header = TypeVar("Header", bound=msgspec.Struct)

_FIRST_LINE = re.compile(rb"tpaillier ([a-z][a-z-]{0,39}) ([1-9][0-9]{0,5})\n")
_CHECKSUM_BYTES = 32
_HEADER_LIMIT = 1 << 20

# What msgspec raises on bad JSON: it lets the last two through for bad UTF-8 and deep nesting.
JSON_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Parts(NamedTuple):
    kind: str
    version: int
    header: bytes
    body: bytes


@dataclass(frozen=True)
class Format(Generic[Header]):
    """One kind of stored object. `oldest` is the first version whose header and body also read as this one's."""

    kind: str
    version: int
    header: type[Header]
    oldest: int | None = None

    def dumps(self, header: Header, body: bytes = b"") -> bytes:
        content = b"tpaillier %s %d\n%s\n%s" % (
            self.kind.encode(),
            self.version,
            msgspec.json.encode(header),
            body,
        )
        return content + hashlib.sha256(content).digest()

    def loads(self, data: bytes, source: str) -> tuple[Header, bytes]:
        """Check and split `data`. `source` names it in errors."""
        parts = split(data, source)
        if parts.kind != self.kind:
            raise FormatError(f"{source} is of kind {parts.kind!r}, but {self.kind!r} is needed; check the path")
        if not (self.oldest or self.version) <= parts.version <= self.version:
            raise FormatError(
                f"{source} has format version {parts.version} and this release reads {self.version}; upgrade tpaillier"
            )
        try:
            return msgspec.json.decode(parts.header, type=self.header), parts.body
        except JSON_ERRORS as error:
            raise damaged(source, f"bad header: {error}") from None


def split(data: bytes, source: str) -> Parts:
    """Take a container of any kind apart, checking its checksum."""
    first = _FIRST_LINE.match(data) if isinstance(data, bytes | bytearray) else None
    if first is None:
        raise FormatError(f"{source} is not a tpaillier file, or its start is damaged; check the path")
    end = len(data) - _CHECKSUM_BYTES
    if end < first.end() or hashlib.sha256(memoryview(data)[:end]).digest() != data[end:]:
        raise damaged(source, "its checksum does not match")
    newline = data.find(b"\n", first.end(), min(end, first.end() + _HEADER_LIMIT))
    if newline < 0:
        raise damaged(source, "it has no header")
    return Parts(first[1].decode(), int(first[2]), data[first.end() : newline], data[newline + 1 : end])


def damaged(source: str, why: str) -> FormatError:
    return FormatError(f"{source} is damaged ({why}); restore it from a backup")


def byte_width(limit: int) -> int:
    """Bytes that hold any integer in [0, limit)."""
    return max(1, ((limit - 1).bit_length() + 7) // 8)


def join_ints(values: Iterable[int], limit: int) -> bytes:
    """Integers in [0, limit), big-endian at one width, so that the length shows nothing of them."""
    width = byte_width(limit)
    return b"".join(value.to_bytes(width, "big") for value in values)


def split_ints(data: bytes | memoryview, count: int, limit: int, source: str) -> list[int]:
    """The inverse of `join_ints`."""
    width = byte_width(limit)
    if len(data) != count * width:
        raise damaged(source, "its length does not match its header")
    data = bytes(data)
    values = [mpz.from_bytes(data[start : start + width], "big") for start in range(0, len(data), width)]
    if values and max(values) >= limit:
        raise damaged(source, "a number in it is out of range")
    return values
