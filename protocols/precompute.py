"""The offline phase: both parties fill their pools of randomness."""

from tpaillier.core.paillier.noise import POOL_LIMIT, check_pool_size
from tpaillier.protocols.party import Party


def precompute(party: Party, own: int, peer: int) -> None:
    """Fill C1's pool to `own` entries and C2's to `peer`, at the same time. One round."""
    check_pool_size(own)
    check_pool_size(peer)
    with party.calling("precompute"):
        party.link.send_ints("pool", [int(peer)], POOL_LIMIT + 1)
        party.backend.noise.fill(own)
        party.link.receive("done", 0)


def answer(party: Party) -> None:
    (count,) = party.link.receive_ints("pool", 1, POOL_LIMIT + 1)
    party.backend.noise.fill(int(count))
    party.link.send("done", b"")
