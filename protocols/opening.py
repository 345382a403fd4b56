"""Between ciphertexts and shares: the step that every protocol starts or ends with.

To open, C1 packs values into slots, adds a mask to each and has the backend show the sums to C2.
C2's share is value + mask, and C1's is -mask. To go back, C2 encrypts its share and C1 adds its own.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np

from tpaillier.core.array import EncryptedArray, cells_of, past_bound
from tpaillier.core.backend import Blinded
from tpaillier.core.numbers.encoding import objects
from tpaillier.core.numbers.shapes import Shape
from tpaillier.core.paillier import homomorphic
from tpaillier.core.paillier.packing import Slots
from tpaillier.core.public_key import PublicKey, receive_ciphertexts
from tpaillier.core.security import masked_width, random_masks
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares.integers import Shared
from tpaillier.protocols.shares.limbs import Bits


class Spec(msgspec.Struct, frozen=True):
    """What C2 is told of an array: its shape, and that its entries are below 2^bits in magnitude."""

    shape: Shape
    bits: Annotated[int, msgspec.Meta(ge=0)]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def bound(self) -> int:
        return (1 << self.bits) - 1

    def slots(self, public: PublicKey) -> Slots:
        return Slots.filling(public, masked_width(self.bits))


def open_as_c1(party: Party, array: EncryptedArray) -> Shared:
    """C1's shares of the mantissas. One message."""
    spec = Spec(array.shape, array.bound.bit_length())
    slots = spec.slots(party.public)
    rows = slots.group(cells_of(array).reshape(-1).tolist())
    masks = random_masks(spec.bits, spec.size)
    party.link.send_message("open", spec)
    blinded = Blinded(party.backend, rows, slots.pack(masks), slots.width)
    party.backend.open_as_c1(party.link, blinded)
    return Shared(objects((-mask for mask in masks), spec.shape), spec.bound)


def open_as_c2(party: Party) -> Shared:
    """C2's shares: each value plus a mask."""
    spec, plaintexts = receive_plaintexts(party)
    return unpack_shares(party.public, spec, plaintexts)


def receive_plaintexts(party: Party) -> tuple[Spec, list[int]]:
    spec = party.link.receive_message("open", Spec)
    if spec.bits > party.public.capacity or math.prod(extent or 1 for extent in spec.shape) > 1 << 40:
        raise party.link.reject("asked to open an array whose bound or shape is out of range")
    return spec, party.open(spec.slots(party.public).plaintexts(spec.size))


def unpack_shares(public: PublicKey, spec: Spec, plaintexts: list[int]) -> Shared:
    slots = spec.slots(public)
    if slots.overflowed(plaintexts, spec.size):
        raise past_bound()
    return Shared(objects(slots.unpack(plaintexts, spec.size), spec.shape), spec.bound)


def close_plaintexts(party: Party, shares: Sequence[int]) -> list[int]:
    """Both parties: shares mod N to ciphertexts at C1. C2 gets an empty list. One message."""
    if party.is_c1:
        return party.public.raw.add_plain(receive_ciphertexts(party.link, "close", party.public, len(shares)), shares)
    party.link.send_ints("close", party.encrypt(shares), party.public.n_square)
    return []


def close_as_c1(party: Party, shared: Shared, decimals: int = 0) -> EncryptedArray:
    cells = close_plaintexts(party, shared.values.reshape(-1).tolist())
    return EncryptedArray(party.public, objects(cells, shared.shape), shared.bound, decimals)


def close_as_c2(party: Party, shared: Shared) -> None:
    close_plaintexts(party, shared.values.reshape(-1).tolist())


def close_bits_as_c1(party: Party, bits: Bits) -> EncryptedArray:
    """XOR shares to ciphertexts: C1 takes 1 - b for C2's bit b wherever its own bit is 1."""
    theirs = objects(close_plaintexts(party, [0] * bits.size), bits.shape)
    cells = np.where(bits, homomorphic.negate(party.public.n, theirs), theirs)
    return EncryptedArray(party.public, homomorphic.add_plain(party.public.n, cells, objects(bits)), 1, 0)


def close_bits_as_c2(party: Party, bits: Bits) -> None:
    close_plaintexts(party, bits.reshape(-1).tolist())
