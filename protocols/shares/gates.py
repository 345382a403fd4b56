"""AND on XOR-shared bits, which are additive shares mod 2."""

import numpy as np

from tpaillier.protocols.party import Party
from tpaillier.protocols.shares.limbs import Bits
from tpaillier.protocols.shares.products import select_sum, select_sum_bytes


def conjoin(party: Party, a: Bits, b: Bits) -> Bits:
    """Shares of a AND b, for XOR-shared arrays of one shape. One `select_sum`, with a transfer for each bit."""
    products = select_sum(party, a.reshape(1, -1), b.astype(np.uint32).reshape(1, 1, 1, -1), 1)
    return (products & 1).astype(np.uint8).reshape(a.shape)


def conjoin_bytes(count: int) -> int:
    """The traffic of `conjoin`, both ways together."""
    return select_sum_bytes(1, count, 1, 1)
