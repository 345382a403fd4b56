"""What a party keeps for a job beyond the link: its pads, its verdicts and its halves of the results."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from tpaillier.protocols.kmeans.data.halves import Half
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares.integers import publish
from tpaillier.protocols.shares.limbs import Bits


class Place(NamedTuple):
    """Where in a job a verdict falls. Plans and starts count from 0, and iterations from 1."""

    plan: int
    start: int
    iteration: int


class Host:
    """What a party keeps for a job beyond the link.

    This one is for programs, where C1's caller owns all the data: it has no pads, counts nothing, and gives that
    caller both halves of a result. The servers have their own.
    """

    def check(self) -> None:
        """Raise if the job is over."""

    def pads(self, n: int, nonce: str, count: int) -> Sequence[int]:
        """At C2: pads mod N that nobody else can compute."""
        return [0] * count

    def table_pads(self, n: int, table: int, places: range) -> Sequence[int]:
        """At C2: the pads on these plaintexts of an owner's table."""
        return [0] * len(places)

    def counting_verdict(self) -> contextlib.AbstractContextManager[None]:
        """Count one more verdict, durably, or raise. If the block raises, it does not count."""
        return contextlib.nullcontext()

    def verdict(self, party: Party, place: Place, bit: Bits) -> bool:
        """Open one shared bit to both parties, once each has counted it."""
        with self.counting_verdict():
            party.link.send("counted", b"")
            party.link.receive("counted", 0)
        return publish(party, bit)

    def hand_over(self, party: Party, name: str, half: Half) -> list[Half]:
        """Dispose of this party's half of a result. Returns the halves that C1's caller gets."""
        if not party.is_c1:
            party.link.send_ints("half", half.shares, party.public.n)
            return []
        return [half, Half(2, half.manifest, party.link.receive_ints("half", len(half.shares), party.public.n))]
