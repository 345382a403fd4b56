"""Many small values in one plaintext, so that one ciphertext or opening serves them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from tpaillier.core.errors import CapacityError, InputError
from tpaillier.core.numbers.encoding import Integers, objects
from tpaillier.core.numbers.layers import Layers
from tpaillier.core.paillier.raw import Key, capacity_of

Item = TypeVar("Item")


@dataclass(frozen=True)
class Slots:
    """A plaintext as `count` slots of `width` bits, the first slot lowest."""

    width: int
    count: int

    @classmethod
    def filling(cls, public: Key, width: int, spare: int = 0) -> "Slots":
        """As many slots as stay below N with `spare` bits free above them."""
        return cls(width, (public.bits - 1 - spare) // width)

    def plaintexts(self, values: int) -> int:
        """How many plaintexts hold that many values."""
        return -(-values // self.count)

    def group(self, items: Sequence[Item]) -> list[Sequence[Item]]:
        return [items[start : start + self.count] for start in range(0, len(items), self.count)]

    def pack(self, values: Sequence[int]) -> list[int]:
        """Sum value * 2^(width * slot). This is linear, so shares of any size or sign pack as well."""
        return [sum(value << (self.width * slot) for slot, value in enumerate(row)) for row in self.group(values)]

    def unpack(self, plaintexts: Sequence[int], values: int) -> list[int]:
        """The first `values` slots, for contents in [0, 2^width)."""
        mask = (1 << self.width) - 1
        shifts = range(0, self.width * self.count, self.width)
        return [plaintext >> shift & mask for plaintext in map(int, plaintexts) for shift in shifts][:values]

    def overflowed(self, plaintexts: Sequence[int], values: int) -> bool:
        """Whether a plaintext has bits above the slots in use."""
        return any(
            plaintext >> (self.width * min(self.count, values - index * self.count))
            for index, plaintext in enumerate(plaintexts)
        )


@dataclass(frozen=True)
class Packing:
    """How a packed array lies in plaintexts under the modulus n: signed mantissas, each below 2^(width - 1)."""

    n: int
    shape: tuple[int, ...]
    width: int
    layers: Layers = field(default=(), compare=False)
    """Of a model, which is packed as one flat array."""
    summand: tuple[int, int] | None = field(default=None, compare=False)
    """The bound and the decimals of one array as it was encrypted, if they are known. They serve only for advice."""

    @staticmethod
    def width_for(limit: int, decimals: int, summands: int) -> int:
        # Python's sum() starts from a plain 0, whose bound is that of 1.
        return int(limit * summands + 10**decimals).bit_length() + 1

    @property
    def room(self) -> int:
        """The largest mantissa that a slot holds."""
        return (1 << (self.width - 1)) - 1

    @property
    def slots(self) -> Slots:
        return Slots(self.width, capacity_of(self.n) // self.width)

    def check_room(self, bound: int) -> None:
        if bound <= self.room:
            return
        if self.summand:
            limit, decimals = self.summand
            enough = f"summands={-(-(bound - 10**decimals) // limit)} or more"
        else:
            enough = f"a summands= that is {2 * bound // self.room + 1} times as large"
        raise CapacityError(
            f"the result could overflow its slot: it may need {bound.bit_length()} bits and a slot holds "
            f"{self.width - 1}; to get this far, encrypt every array with {enough}. A weighted sum takes the sum of "
            "its weights, so weigh by whole counts, and divide by x rather than multiply by 1 / x"
        )

    def pack(self, mantissas: Integers) -> Integers:
        try:
            values = np.broadcast_to(mantissas, self.shape).reshape(-1).tolist()
        except ValueError:
            raise InputError(f"shape {mantissas.shape} does not broadcast to the packed {self.shape}") from None
        plaintexts = self.slots.pack(values)
        return objects(plaintexts, (len(plaintexts),))

    def unpack(self, plaintexts: Sequence[int]) -> list[int] | None:
        """The mantissas in signed plaintexts, or None if those hold more than slots."""
        slots, size, half = self.slots, math.prod(self.shape), 1 << (self.width - 1)
        raised = [plaintext + offset for plaintext, offset in zip(plaintexts, slots.pack([half] * size), strict=True)]
        return None if slots.overflowed(raised, size) else [value - half for value in slots.unpack(raised, size)]
