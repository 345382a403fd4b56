"""Secrets held as two integers that add up to them, with no modulus.

Sums and public multiples are local and cannot wrap. An interactive step works in a ring that is just
wide enough for the public bound, and `lift` brings its result back to the integers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tpaillier.core.io.formats import join_ints
from tpaillier.core.link import HEADING_BYTES
from tpaillier.core.numbers.encoding import Integers, objects
from tpaillier.core.ot import extension_bytes
from tpaillier.core.security import STATISTICAL_BITS, digest
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares import limbs
from tpaillier.protocols.shares.limbs import Bits
from tpaillier.protocols.shares.products import cross_products, cross_products_bytes, select_sum
from tpaillier.protocols.shares.sign import top_bit

HASH_BITS = 128

_CARRY_BITS = STATISTICAL_BITS + 8  # A masked bit, in whole bytes. The mask is one bit shorter, so the sum fits.


@dataclass(frozen=True, repr=False, eq=False)
class Shared:
    """This party's shares of an array whose entries are at most `bound` in magnitude."""

    values: Integers
    bound: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Shared":
        return Shared(objects(self.values[index]), self.bound)

    def __add__(self, other: "Shared") -> "Shared":
        return Shared(objects(self.values + other.values), self.bound + other.bound)

    def __sub__(self, other: "Shared") -> "Shared":
        return Shared(objects(self.values - other.values), self.bound + other.bound)

    def __mul__(self, factor: int) -> "Shared":
        return Shared(objects(self.values * factor), self.bound * abs(factor))

    def __rshift__(self, bits: int) -> "Shared":
        """Divide by 2^bits. The result is short by less than 2, as each party rounds down."""
        return Shared(objects(self.values >> bits), (self.bound >> bits) + 2)

    def reshape(self, *shape: int) -> "Shared":
        return Shared(self.values.reshape(shape), self.bound)

    def sum(self, axis: int) -> "Shared":
        return Shared(objects(self.values.sum(axis)), self.bound * self.shape[axis])

    def within(self, bound: int) -> "Shared":
        """The same shares under a bound that the caller can prove."""
        return Shared(self.values, bound)


def constant(party: Party, values: object) -> Shared:
    """Shares of public integers."""
    array = objects(values)
    return Shared(array if party.is_c1 else objects(array * 0), int(objects(np.abs(array)).max(initial=0)))


def join(parts: Sequence[Shared], axis: int = 0) -> Shared:
    return Shared(np.concatenate([part.values for part in parts], axis), max(part.bound for part in parts))


def ring_width(bound: int) -> int:
    """The narrowest ring from which `lift` can take values up to `bound`: their bits, a sign and a spare bit."""
    return bound.bit_length() + 2


def lift(party: Party, residues: Integers, bound: int) -> Shared:
    """Turn shares mod 2^width into integer shares below 2^(width + 73), for width = ring_width(bound). One round trip.

    Once the value is shifted to be positive its top bit is 0, so the shares wrap just if either has its top bit
    set (as in SIRNN). Nothing is opened, so a value past its bound gives a wrong result and shows nothing.
    """
    width = ring_width(bound)
    offset = party.is_c1 << (width - 2)
    shares = objects((residues.reshape(-1) + offset) % (1 << width))
    tops = shares >> (width - 1)
    wraps = tops - _bit_products(party, tops)
    return Shared(objects(shares - offset - (wraps << width), residues.shape), bound)


def lift_bytes(count: int) -> int:
    """The traffic of `lift` on that many values, both ways together."""
    return extension_bytes(count) + HEADING_BYTES + count * _CARRY_BITS // 8


def _bit_products(party: Party, bits: Integers) -> Integers:
    """Integer shares of C1's bits times C2's. C1 learns a mask, plus C2's bit where its own is 1."""
    count, limit = len(bits), 1 << _CARRY_BITS
    if party.is_c1:
        chosen = limbs.to_ints(party.ot.extend(bits.astype(np.uint8), 0).chosen(count, limbs.limb_count(_CARRY_BITS)))
        padded = objects(map(int, party.link.receive_ints("lift", count, limit)), bits.shape)
        return objects((chosen ^ padded * bits) % (limit // 2 << bits))
    transfers = party.ot.extend(np.zeros(0, np.uint8), count)
    zero, one = map(limbs.to_ints, transfers.offered(count, limbs.limb_count(_CARRY_BITS)))
    masks = zero % (limit // 2)
    party.link.send_ints("lift", ((masks + bits ^ one) % limit).tolist(), limit)
    return objects(-masks)


def multiply(party: Party, a: Shared, b: Shared) -> Shared:
    """Products, with broadcasting."""
    bound = a.bound * b.bound
    return lift(party, ring_product(party, a.values, b.values, ring_width(bound)), bound)


def ring_product(party: Party, a: Integers, b: Integers, width: int) -> Integers:
    """Shares mod 2^width of products, from shares in that ring or a wider one. This saves the round of a lift."""
    x, y = np.broadcast_arrays(a, b)
    cross = cross_products(party, limbs.from_ints(x.ravel(), width), limbs.from_ints(y.ravel(), width), width)
    return objects(x * y + limbs.to_ints(cross).reshape(x.shape))


def squared_norms(party: Party, rows: Shared, weights: Shared | None = None) -> Shared:
    """The sum of the squares over the last axis, each times its weight if there are any."""
    bound = rows.shape[-1] * rows.bound**2 * (1 if weights is None else weights.bound)
    width = ring_width(bound)
    weighted = rows.values if weights is None else ring_product(party, rows.values, weights.values, width)
    return lift(party, objects(ring_product(party, rows.values, weighted, width).sum(-1)), bound)


def squared_norms_bytes(count: int, length: int, bound: int, weight: int = 1) -> int:
    """The traffic of `squared_norms` on that many rows. A weight of 1 stands for none."""
    products = cross_products_bytes(count * length, ring_width(length * bound**2 * weight))
    return (1 + (weight > 1)) * products + lift_bytes(count)


def multiply_bytes(count: int, bound: int) -> int:
    """The traffic of `multiply`, for that many products up to `bound`."""
    return cross_products_bytes(count, ring_width(bound)) + lift_bytes(count)


def is_negative(party: Party, a: Shared) -> Bits:
    width = max(2, a.bound.bit_length() + 1)
    return top_bit(party, limbs.from_ints(a.values, width), width)


def select(party: Party, bits: Bits, rows: Shared) -> Shared:
    """Each row where its bit is 1, and zeros elsewhere. `bits` is (n,) and `rows` (n, length)."""
    width = ring_width(rows.bound)
    vectors = limbs.from_ints(rows.values.T, width)[:, :, None]
    return lift(party, limbs.to_ints(select_sum(party, bits[None], vectors, width)).T, rows.bound)


def weigh(party: Party, bits: Bits, weights: Sequence[int], bound: int) -> Shared:
    """The sum of bit * public weight over the first axis of (terms, n) bits, known to be at most `bound`."""
    width = ring_width(bound)
    vectors = limbs.from_ints(constant(party, weights).values, width)[:, None, :, None]
    return lift(party, limbs.to_ints(select_sum(party, bits, vectors, width)[:, 0]), bound)


def are_zero(party: Party, residues: Integers, width: int) -> Bits:
    """One shared bit: whether all of these shares mod 2^width add up to 0.

    They do just if C1's shares equal C2's negated. So each party hashes its own side, and the hashes are compared.
    """
    own = [(value if party.is_c1 else -value) % (1 << width) for value in residues.flat]
    hashed = int.from_bytes(digest("zeros", join_ints(own, 1 << width), size=HASH_BITS // 8))
    gaps = objects([hashed, hashed - 1] if party.is_c1 else [-hashed, -hashed])
    below_zero, below_one = is_negative(party, Shared(gaps, (1 << HASH_BITS) - 1))
    return np.asarray(below_zero ^ below_one, np.uint8)


def flip(party: Party, bits: Bits) -> Bits:
    """NOT."""
    return bits ^ np.uint8(party.is_c1)


def publish(party: Party, bit: Bits) -> bool:
    """Open one shared bit to both parties."""
    party.link.send_ints("verdict", [bit.item()], 2)
    return bool(bit.item() ^ party.link.receive_ints("verdict", 1, 2)[0])
