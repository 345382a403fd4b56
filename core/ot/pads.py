"""From the extension's rows to pads.

Block j of a pad is E(row) xor row, where E is AES under a public key for that j: the correlation-robust hash of
Matyas, Meyer and Oseas, re-keyed as Guo, Katz, Wang, Weng and Yu advise. Whoever sees q blocks that it did not
choose can test a guess against them all with one call of E, so a key serves only `ROWS_PER_KEY` rows. The hash
needs rows that differ. They do, since `seeds` leaves a receiver no say in them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import UsageError
from tpaillier.core.kernel.aes import loops
from tpaillier.core.kernel.aes_plain import Blocks

Pads: TypeAlias = NDArray[np.uint32]


@dataclass(frozen=True, repr=False, eq=False)
class Batch:
    """Transfers of one message, at one party, from number `first` on.

    Each row gives a pad for each block of `flips`, which is XORed to it first.
    """

    key: bytes
    rows: NDArray[Any]
    flips: bytes
    first: int = 0

    def __len__(self) -> int:
        return len(self.rows)

    def split(self, count: int) -> tuple[Self, Self]:
        make, key, flips = type(self), self.key, self.flips
        return make(key, self.rows[:count], flips, self.first), make(key, self.rows[count:], flips, self.first + count)

    def pads(self, words: int) -> Pads:
        """Shaped (1 or 2, words, transfers)."""
        return loops().pads(self.key, self.rows, self.flips, self.first, words)

    def hashed(self, most_words: int) -> "Batch":
        """The same, with the pads worked out now."""
        return _Hashed(self.key, self.pads(most_words).transpose(2, 0, 1), self.flips)


class _Hashed(Batch):
    """Each transfer's pads stand in place of its row."""

    def pads(self, words: int) -> Pads:
        return self.rows.transpose(1, 2, 0)[:, :words]


class _Unused:
    """One direction's transfers. Each is handed out once."""

    def __init__(self, batches: Iterator[Batch], sides: int) -> None:
        self._batches, self._sides = batches, sides
        self._rest: Batch | None = None

    def pads(self, count: int, words: int) -> Pads:
        parts = [batch.pads(words) for batch in self._take(count)] or [np.empty((self._sides, words, 0), np.uint32)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def rows(self, count: int) -> Blocks:
        return np.concatenate([batch.rows for batch in self._take(count)])

    def _take(self, count: int) -> Iterator[Batch]:
        while count:
            if not (batch := self._rest or next(self._batches, None)):
                raise UsageError("more pads were taken than transfers were run")
            taken, self._rest = batch.split(count)
            count -= len(taken)
            yield taken


class Transfers:
    """Some transfers in each direction. Both parties take them in the same order."""

    def __init__(self, received: Iterator[Batch], sent: Iterator[Batch]) -> None:
        self._received, self._sent = _Unused(received, 1), _Unused(sent, 2)

    def chosen(self, count: int, words: int) -> Pads:
        """The pads that this party chose in its next `count` transfers, shaped (words, count)."""
        pads: Pads = self._received.pads(count, words)[0]
        return pads

    def offered(self, count: int, words: int) -> tuple[Pads, Pads]:
        """The pads for choice 0 and for choice 1 in the peer's next `count` transfers."""
        zero, one = self._sent.pads(count, words)
        return zero, one

    def chosen_rows(self, count: int) -> Blocks:
        """In place of `chosen`: the rows t, unhashed, for `trees`."""
        return self._received.rows(count)

    def offered_rows(self, count: int) -> Blocks:
        """In place of `offered`: the rows q. The peer knows q or q xor s, so sending one in the clear gives s away."""
        return self._sent.rows(count)
