"""Arrays of integers mod 2^(32 L), as L planes of uint32 along the first axis, the lowest first."""

import math
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.numbers.encoding import Integers, objects

Limbs: TypeAlias = NDArray[np.uint32]
Bits: TypeAlias = NDArray[np.uint8]
"""Zeros and ones. As a share, the secret is the XOR of the parties' arrays."""
Sums: TypeAlias = NDArray[np.int64]
"""Limbs that were added without their carries."""
Tile: TypeAlias = tuple[slice, slice]
"""Some terms of some items: a part of the last two axes."""
_Word = TypeVar("_Word", np.uint32, np.int64)


def limb_count(width: int) -> int:
    return -(-width // 32)


def from_ints(values: Integers, width: int) -> Limbs:
    count = limb_count(width)
    mask = (1 << 32 * count) - 1
    data = b"".join((value & mask).to_bytes(4 * count, "little") for value in values.flat)
    return np.ascontiguousarray(np.frombuffer(data, "<u4").reshape(-1, count).T).reshape(count, *values.shape)


def to_ints(limbs: Limbs) -> Integers:
    size = 4 * len(limbs)
    data = np.moveaxis(limbs, 0, -1).astype("<u4").tobytes()
    values = (int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size))
    return objects(values, limbs.shape[1:])


def add(a: Limbs, b: Limbs, carry: NDArray[np.bool_] | None = None) -> Limbs:
    """a + b + carry, where b and carry broadcast to a."""
    total = a + b
    for index, plane in enumerate(total):
        overflow = plane < a[index] if index + 1 < len(total) else None
        if carry is not None:
            plane += carry
            if overflow is not None:
                overflow |= plane < carry
        carry = overflow
    return total


def subtract(a: Limbs, b: Limbs) -> Limbs:
    return add(a, ~b, np.ones(1, np.bool_))


def add_signed(a: Limbs, b: Limbs, negated: Bits) -> Limbs:
    """a - b where the bit is 1, and a + b elsewhere. The bits and b broadcast to a."""
    return add(a, b ^ -negated.astype(np.uint32), negated.astype(np.bool_))


def settle(sums: Sums) -> Limbs:
    """Propagate the carries of planes that were added without them. Destroys `sums`."""
    for index in range(1, len(sums)):
        sums[index] += sums[index - 1] >> 32
    return sums.astype(np.uint32)


def total(limbs: Limbs) -> Limbs:
    """The sum over the last axis."""
    return settle(limbs.sum(axis=-1, dtype=np.int64))


def shifted(limbs: Limbs, amounts: NDArray[np.int64]) -> Limbs:
    """Each number times each 2^amount, shaped (L, amounts, *numbers)."""
    edge = np.zeros((2, *limbs.shape[1:]), np.uint64)
    planes = np.concatenate([edge, limbs, edge[:1]])
    pairs = planes[:-1] | planes[1:] << np.uint64(32)
    starts = 32 * np.arange(len(limbs))[:, None] - amounts  # Where each new limb begins in the old number.
    picked = pairs[np.maximum((starts >> 5) + 2, 0)]
    picked >>= (starts & 31).astype(np.uint64).reshape(starts.shape + (1,) * (limbs.ndim - 1))
    return np.asarray(picked, np.uint32)


def moved(limbs: Limbs, amount: int, width: int) -> Limbs:
    """Each number times 2^amount, rounded down, in the limbs of `width` bits.

    So shares mod 2^(width - amount) become shares mod 2^width.
    """
    out, (whole, rest) = np.zeros((limb_count(width), *limbs.shape[1:]), np.uint32), divmod(amount, 32)
    for index, plane in enumerate(limbs, whole):
        if 0 <= index < len(out):
            out[index] |= plane << np.uint32(rest)
        if rest and 0 <= index + 1 < len(out):
            out[index + 1] = plane >> np.uint32(32 - rest)
    return out


def resized(limbs: Limbs, used: int, width: int) -> Limbs:
    """The low `used` bits of each number, in as many limbs as `width` bits need."""
    out = np.zeros((limb_count(width), *limbs.shape[1:]), np.uint32)
    for index in range(limb_count(min(used, width))):
        out[index] = limbs[index] & np.uint32((1 << min(32, used - 32 * index)) - 1)
    return out


def tiles(terms: int, items: int, down: int, across: int) -> list[Tile]:
    return [
        (slice(term, min(terms, term + down)), slice(item, min(items, item + across)))
        for item in range(0, items, across)
        for term in range(0, terms, down)
    ]


def tile_size(tile: Tile) -> int:
    return math.prod(int(side.stop - side.start) for side in tile)


def part(vectors: NDArray[_Word], terms: slice, items: slice) -> NDArray[_Word]:
    """A tile of an array that broadcasts to (L, length, terms, items)."""
    whole = slice(None)
    return vectors[:, :, terms if vectors.shape[2] > 1 else whole, items if vectors.shape[3] > 1 else whole]


def from_bits(bits: Bits) -> Limbs:
    """Numbers from their bits along the first axis, the lowest first."""
    out = np.zeros((limb_count(len(bits)), *bits.shape[1:]), np.uint32)
    for place, plane in enumerate(bits):
        out[place // 32] |= plane.astype(np.uint32) << place % 32
    return out


def to_bits(limbs: Limbs, width: int) -> Bits:
    """The low `width` bits, shaped (width, *numbers)."""
    data = np.ascontiguousarray(limbs.reshape(len(limbs), math.prod(limbs.shape[1:])).T, "<u4").view(np.uint8)
    bits: Bits = np.unpackbits(data, axis=1, count=width, bitorder="little").T
    return bits.reshape((width, *limbs.shape[1:]))
