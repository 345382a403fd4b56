"""The security parameters, the hash, and the one source of cryptographic randomness: the operating system."""

import hashlib
import os
import secrets
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import is_integer

STATISTICAL_BITS = 64
"""A mask is this much wider than what it hides, so one masked value leaks at most 2^-64."""

DEFAULT_KEY_BITS = 2048
MIN_KEY_BITS = 256
MAX_KEY_BITS = 8192

Random: TypeAlias = Callable[[int], bytes]
"""Gives that many random bytes: `os.urandom`, or the tape of a ceremony's run, whose seed came from there."""


def check_key_bits(bits: int, insecure: bool) -> None:
    """Refuse a size that no new key may have."""
    if not is_integer(bits) or not MIN_KEY_BITS <= bits <= MAX_KEY_BITS or bits % 2:
        raise InputError(
            f"a key cannot have {bits!r} bits; choose an even number from {MIN_KEY_BITS} to {MAX_KEY_BITS}, "
            f"such as {DEFAULT_KEY_BITS}"
        )
    if bits < DEFAULT_KEY_BITS and not insecure:
        raise InputError(
            f"a {bits}-bit key is too weak to protect data; use {DEFAULT_KEY_BITS} bits or more, "
            "or pass insecure=True (--insecure) for a trial"
        )


def digest(label: str, *fields: bytes | str | int, size: int = 32) -> bytes:
    """SHAKE-256 of a label that has one use, and of fields that each carry their length. Integers go in decimal."""
    state = hashlib.shake_256()
    for field in (f"tpaillier {label}", *fields):
        data = field if isinstance(field, bytes) else str(field).encode()
        state.update(len(data).to_bytes(8))
        state.update(data)
    return state.digest(size)


def random_below(limit: int, count: int, random: Random = os.urandom) -> list[int]:
    """Uniform integers in [0, limit)."""
    bits = int(limit - 1).bit_length()
    width = max(1, (bits + 7) // 8)
    values: list[int] = []
    while len(values) < count:
        data = random(width * (count - len(values)))
        draws = (int.from_bytes(data[at : at + width]) >> (8 * width - bits) for at in range(0, len(data), width))
        values += (draw for draw in draws if draw < limit)
    return values


def random_units(n: int, count: int) -> list[int]:
    """Uniform integers in [1, n). For an RSA modulus, drawing a non-unit is as hard as factoring it."""
    return [value + 1 for value in random_below(n - 1, count)]


def random_masks(bits: int, count: int) -> list[int]:
    """Masks for values of magnitude below 2^bits. Value plus mask lies in (0, 2^masked_width(bits))."""
    return [(1 << bits) + value for value in random_below(1 << (bits + 1 + STATISTICAL_BITS), count)]


def masked_width(bits: int) -> int:
    """Bits of a masked value: the magnitude, the sign, the mask's excess and a carry."""
    return bits + STATISTICAL_BITS + 2


def random_bytes(count: int) -> NDArray[np.uint8]:
    return np.frombuffer(os.urandom(count), np.uint8)


def random_permutation(size: int) -> list[int]:
    return secrets.SystemRandom().sample(range(size), size)


def random_id() -> str:
    """A name that will not be drawn twice."""
    return secrets.token_hex(16)
