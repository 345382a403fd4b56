"""A shard's records on shares, and what can be computed from them. Both parties run all of it, with no key.

A value of `width` bits is held as a1 + a2 - 2^width c. Each party knows its own a, which alone is uniform, and the
carry c is an XOR-shared bit. A product with the value is then one with each digit of each a, and one with c.
"""

from collections.abc import Sequence

import numpy as np

from tpaillier.core.numbers.encoding import Integers, objects
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares import limbs
from tpaillier.protocols.shares.digits import Digits, digits_bytes, digits_memory, dot_bytes
from tpaillier.protocols.shares.integers import Shared, lift, lift_bytes, ring_width
from tpaillier.protocols.shares.limbs import Bits, Limbs
from tpaillier.protocols.shares.products import select_sum, select_sum_bytes
from tpaillier.protocols.shares.sign import top_bit, top_bit_bytes

_DIGIT_BITS = 4  # At most. One more would save a quarter of the products' traffic, and double their time.
_BLOCK_BYTES = 200 << 20  # Working memory for one block of rows. Each block adds its own rounds.
_TREE_BYTES = 2 << 30  # A job whose trees would take more builds them anew for each product.
TRANSFER_BYTES = 28
"""The working memory of a transfer in each direction: the row, the peer's message and the choice."""


class SharedRows:
    """One party's shares of some records, each value in [0, 2^width).

    `own` and `carries` are this party's a and its share of c, for (columns, rows). `total` bounds any sum of rows.
    """

    def __init__(self, party: Party, own: Limbs, carries: Bits, width: int, total: int) -> None:
        self._party, self._own, self._carries, self._total = party, own, carries, total
        self.width, (self.columns, self.rows) = width, carries.shape
        self._values: Limbs | None = None
        self._digits: dict[range, Digits] = {}

    @classmethod
    def of(cls, party: Party, slots: Bits, total: int) -> "SharedRows":
        """`slots` are the bits of this party's side of the opened slots, shaped (width + 1, columns, rows) with the
        guard bit first: the masked values at C2, and the masks at C1.
        """
        return cls(party, *_split(party, slots), len(slots) - 1, total)

    def prepare(self, *, sums: bool, products: bool) -> None:
        """Do now what the first such call would do only once."""
        if sums and self._values is None:
            self._values = _in_ring(self._party, self._own, self._carries, self.width, ring_width(self._total))
        if products and not self._digits and _keeps_trees(self.columns, self.width, self._total):
            self._digits = {place: self._plant(place) for place in _places(self.width)}

    def coarse(self, drops: Sequence[int], width: int) -> "SharedRows":
        """The same rows without each column's low `drops` bits, exactly. What is left must fit in `width` bits."""
        party, most = self._party, max(drops)
        columns = [(self._own[:, at], drop) for at, drop in enumerate(drops)]
        lows = [limbs.resized(limbs.moved(own, most - drop, most), most, most + 1) for own, drop in columns]
        highs = np.stack([limbs.moved(own, -drop, width) for own, drop in columns], 1)
        one = limbs.from_ints(np.full((1, 1, 1), int(party.is_c1), object), width)
        carried = select_sum(party, top_bit(party, np.stack(lows, 1), most + 1).reshape(1, -1), one, width)
        # The shares of a column count only mod 2^(self.width - drop), so its carry out of that is taken off too.
        own = limbs.add(highs, carried.reshape(highs.shape))
        if any(self.width - drop < width for drop in drops):
            tops = objects([party.is_c1 << (self.width - drop) for drop in drops]).repeat(self.rows)
            over = select_sum(party, self._carries.reshape(1, -1), limbs.from_ints(tops[None, None], width), width)
            own = limbs.subtract(own, over.reshape(own.shape))
        own = limbs.resized(own, width, width)
        carries = top_bit(party, limbs.resized(own, width, width + 1), width + 1)
        return SharedRows(party, own, carries, width, (self._total >> self.width) << width)

    @staticmethod
    def memory(rows: int, columns: int, width: int, total: int) -> int:
        """The bytes that such shares take between passes."""
        trees = _tree_memory(width) * _keeps_trees(columns, width, total)
        return rows * columns * (trees + 1 + 4 * limbs.limb_count(width) + 4 * limbs.limb_count(ring_width(total)))

    def products(self, weights: Integers, width: int) -> Limbs:
        """Shares mod 2^width of each row's dot product with each of (n, columns) weights, shaped (L, n, rows)."""
        return self._dot(limbs.from_ints(weights, width)[..., None], width)

    def norms(self, width: int, weights: Integers | None = None) -> Limbs:
        """Shares mod 2^width of each row's squared length, shaped (L, rows), with these weights of the columns."""
        if weights is None:
            values = _in_ring(self._party, self._own, self._carries, self.width, width)
        else:
            values = self._times(limbs.from_ints(weights[:, None], width), width)
        return self._dot(values[:, None], width)[:, 0]

    def moments(self, width: int) -> Integers:
        """Shares mod 2^width of each column's sum, and then of its sum of squares: (2, columns)."""
        values = _in_ring(self._party, self._own, self._carries, self.width, width)
        return limbs.to_ints(limbs.total(np.stack([values, self._times(values, width)], 1)))

    def _times(self, factors: Limbs, width: int) -> Limbs:
        """Each value times its factor, for shared factors that broadcast to (L, columns, rows)."""
        factors = np.broadcast_to(factors, (len(factors), self.columns, self.rows)).reshape(len(factors), -1)
        bits, sums = limbs.to_bits(self._own, self.width).reshape(self.width, -1), np.zeros(factors.shape, np.int64)
        for place in range(min(self.width, width)):
            both = np.stack([bits[place] * np.uint8(self._party.is_c1 == side) for side in (True, False)])
            part = select_sum(self._party, both, factors[:, None, None], width - place)[:, 0]
            sums += limbs.moved(part, place, width)
        if width > self.width:
            carried = select_sum(self._party, self._carries.reshape(1, -1), factors[:, None, None], width - self.width)
            sums -= limbs.moved(carried[:, 0], self.width, width)
        return limbs.settle(sums).reshape(-1, self.columns, self.rows)

    def sums(self, chosen: Bits) -> Shared:
        """For each of (n, rows) shared bits, the sum of the chosen rows and then their count: (n, columns + 1)."""
        count, width = len(chosen), ring_width(self._total)
        self.prepare(sums=True, products=False)
        assert self._values is not None
        totals = np.zeros((count, self.columns + 1), dtype=object)
        for block in _sum_blocks(self.rows, self.columns, count, width):
            ones = np.zeros_like(self._values[:, :1, block])
            ones[0] = self._party.is_c1
            vectors = np.tile(np.concatenate([self._values[:, :, block], ones], axis=1), count)[:, :, None]
            products = select_sum(self._party, chosen[:, block].reshape(1, -1), vectors, width)
            totals += limbs.to_ints(limbs.total(products.reshape(*products.shape[:2], count, -1))).T
        return lift(self._party, totals, self._total)

    def _plant(self, place: range) -> Digits:
        digits = limbs.windows(self._own, np.array(place.start)).astype(np.uint8) & np.uint8((1 << len(place)) - 1)
        return Digits(self._party, digits, len(place))

    def _dot(self, vectors: Limbs, width: int) -> Limbs:
        """A part that is shifted up afterwards is taken in a ring that is that much narrower."""
        self.prepare(sums=False, products=True)
        sums = np.zeros((*vectors.shape[:2], self.rows), np.int64)
        for place in _places(self.width, width):
            digits = self._digits.get(place) or self._plant(place)
            sums += limbs.moved(digits.dot(vectors, width - place.start), place.start, width)
        for block in _carry_blocks(self.rows, self.columns, vectors.shape[1], width - self.width):
            part = limbs.part(vectors, slice(None), block)
            carried = select_sum(self._party, self._carries[:, block], part, width - self.width)
            sums[:, :, block] -= limbs.moved(carried, self.width, width)
        return limbs.settle(sums)


class RowsTraffic:
    """The bytes that `SharedRows` of these sizes send, both ways together, under the names of its methods."""

    def __init__(self, rows: int, columns: int, width: int, total: int) -> None:
        self.rows, self._columns, self._width, self._total = rows, columns, width, total
        self._keeps_trees = _keeps_trees(columns, width, total)

    def opening(self) -> int:
        values, width = self.rows * self._columns, self._width
        split = select_sum_bytes(1, values, 1, width) + top_bit_bytes(values, width + 1)
        return split + self._in_ring(ring_width(self._total)) + self._keeps_trees * self._planting(width)

    def products(self, count: int, width: int) -> int:
        rows, columns, rest = self.rows, self._columns, width - self._width
        digits = sum(dot_bytes(columns, rows, count, width - place.start) for place in _places(self._width, width))
        carries = (select_sum_bytes(columns, size(b), count, rest) for b in _carry_blocks(rows, columns, count, rest))
        return digits + sum(carries) + (not self._keeps_trees) * self._planting(width)

    def norms(self, width: int) -> int:
        return self._in_ring(width) + self.products(1, width)

    def sums(self, count: int) -> int:
        length, width = self._columns + 1, ring_width(self._total)
        parts = _sum_blocks(self.rows, self._columns, count, width)
        return sum(select_sum_bytes(1, count * size(b), length, width) for b in parts) + lift_bytes(count * length)

    def _in_ring(self, ring: int) -> int:
        return select_sum_bytes(1, self.rows * self._columns, 1, ring - self._width) if ring > self._width else 0

    def _planting(self, ring: int) -> int:
        return sum(digits_bytes(self._columns, self.rows, len(place)) for place in _places(self._width, ring))


def row_values(party: Party, slots: Bits) -> Shared:
    """The records themselves, shaped (rows, columns), from `slots` as for SharedRows."""
    width = len(slots) - 1
    bound = (1 << width) - 1
    return lift(party, limbs.to_ints(_in_ring(party, *_split(party, slots), width, ring_width(bound))).T, bound)


def blocks(rows: int, row_bytes: int) -> list[slice]:
    """Equal blocks of rows that each fit the working memory."""
    count = -(-rows * row_bytes // _BLOCK_BYTES)
    step = -(-rows // count)
    return [slice(start, min(rows, start + step)) for start in range(0, rows, step)]


def size(block: slice) -> int:
    return int(block.stop - block.start)


def _split(party: Party, slots: Bits) -> tuple[Limbs, Bits]:
    """This party's a and its share of c, each shaped (columns, rows).

    C2's slot y less C1's slot r is twice the value plus the borrow from the slot below. The guard bit takes that
    borrow, so the value is y // 2 - r // 2, less 1 where y is even and r is odd.
    """
    width, guards, halves = len(slots) - 1, slots[0].reshape(1, -1), limbs.from_bits(slots[1:])
    odd = np.zeros((len(halves), 1, *guards.shape), np.uint32)
    odd[0] = guards * party.is_c1
    borrows = select_sum(party, (guards ^ 1) * np.uint8(not party.is_c1), odd, width).reshape(halves.shape)
    signed = limbs.subtract(np.zeros_like(halves), halves) if party.is_c1 else halves
    own = limbs.resized(limbs.subtract(signed, borrows), width, width)
    return own, top_bit(party, limbs.resized(own, width, width + 1), width + 1)


def _in_ring(party: Party, own: Limbs, carries: Bits, width: int, ring: int) -> Limbs:
    """Additive shares of the values mod 2^ring."""
    values = limbs.resized(own, width, ring)
    if ring <= width:
        return values
    one = limbs.from_ints(np.full((1, 1, 1), int(party.is_c1), object), ring - width)
    carried = select_sum(party, carries.reshape(1, -1), one, ring - width)
    return limbs.subtract(values, limbs.moved(carried, width, ring).reshape(values.shape))


def _places(width: int, ring: int | None = None) -> list[range]:
    """The bits of each digit, the longer digits first. Those above the ring count for nothing in it."""
    count = -(-width // _DIGIT_BITS)
    edges = [-(-index * width // count) for index in range(count + 1)]
    return [range(edges[index], edges[index + 1]) for index in range(count) if edges[index] < (ring or width)]


def _tree_memory(width: int) -> int:
    return sum(digits_memory(1, len(place)) for place in _places(width))


def _keeps_trees(columns: int, width: int, total: int) -> bool:
    # The job has at least total / 2^width rows, and at most twice that.
    return (total >> width) * columns * _tree_memory(width) <= _TREE_BYTES


def _carry_blocks(rows: int, columns: int, count: int, width: int) -> list[slice]:
    row_bytes = columns * TRANSFER_BYTES + 4 * limbs.limb_count(width) * count * (columns + 4)
    return blocks(rows, row_bytes) if width > 0 else []


def _sum_blocks(rows: int, columns: int, count: int, width: int) -> list[slice]:
    return blocks(rows, count * (TRANSFER_BYTES + 24 * limbs.limb_count(width) * (columns + 1)))
