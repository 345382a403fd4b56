"""What is public about an encrypted array, and reading plaintexts by it."""

import dataclasses
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated

import msgspec

from tpaillier.core.errors import CapacityError
from tpaillier.core.io.formats import Format, join_ints
from tpaillier.core.numbers.encoding import MAX_DECIMALS, Integers, declared_limit, decode, objects
from tpaillier.core.numbers.layers import Layers
from tpaillier.core.numbers.shapes import Shape
from tpaillier.core.paillier.packing import Packing
from tpaillier.core.security import MAX_KEY_BITS

_Bits = Annotated[int, msgspec.Meta(ge=0, le=MAX_KEY_BITS)]
_Positive = Annotated[int, msgspec.Meta(ge=1)]


class ArrayHeader(msgspec.Struct, frozen=True, omit_defaults=True):
    """Each value is its mantissa * times / (over * 10^decimals). Version 1 has the first four fields only."""

    n: int
    shape: Shape
    bits: _Bits
    decimals: Annotated[int, msgspec.Meta(ge=0, le=MAX_DECIMALS)]
    bound: Annotated[int, msgspec.Meta(ge=0)] | None = None
    """Given if it is below 2^bits - 1. Rounding it up would cost a bit for each load, sum and save."""
    over: _Positive = 1
    times: _Positive = 1
    step: _Positive = 1
    slot: _Bits = 0
    """The width of a packed array's slots."""
    layers: Layers = ()
    """The names and shapes of a model's layers, from version 3 on."""

    @property
    def limit(self) -> int:
        return (1 << self.bits) - 1 if self.bound is None else self.bound

    @property
    def divisor(self) -> Fraction:
        return Fraction(self.over, self.times)

    @property
    def packing(self) -> Packing | None:
        if not self.slot:
            return None
        # A bound of this form is one that was declared. Without decimals, that of a sum can have it too.
        bits = (self.limit // 10**self.decimals).bit_length()
        declared = self.decimals and self.limit == declared_limit(bits, self.decimals)
        return Packing(self.n, self.shape, self.slot, self.layers, (self.limit, self.decimals) if declared else None)

    @property
    def count(self) -> int:
        """How many ciphertexts hold the array."""
        size = math.prod(self.shape)
        return self.packing.slots.plaintexts(size) if self.packing else size


ARRAY_FORMAT = Format("array", 3, ArrayHeader, oldest=1)


def array_bytes(header: ArrayHeader, ciphertexts: Sequence[int]) -> bytes:
    """An array file, in the lowest version that can say all of the header, so that more readers open it."""
    short = header == ArrayHeader(header.n, header.shape, header.bits, header.decimals)
    form = dataclasses.replace(ARRAY_FORMAT, version=1 if short else 3 if header.layers else 2)
    return form.dumps(header, join_ints(ciphertexts, header.n**2))


def past_bound() -> CapacityError:
    return CapacityError(
        "a decrypted value lies past its declared bound; the ciphertext was imported with too few bits=, "
        "or made under another key, or made with a generator other than g = N + 1, as paillier-bigint's are by default"
    )


def decode_plaintexts(header: ArrayHeader, plaintexts: Sequence[int], exact: bool) -> Integers:
    """The numbers that plaintexts mod N stand for. A model's are still flat."""
    values = [value - header.n if 2 * value > header.n else value for value in map(int, plaintexts)]
    mantissas = header.packing.unpack(values) if header.packing else values
    if mantissas is None or max(map(abs, mantissas), default=0) > header.limit:
        raise past_bound()
    return decode(objects(mantissas, header.shape), header.decimals, exact, header.divisor)
