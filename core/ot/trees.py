"""Trees of seeds for digits: the builder knows every leaf, and the digit's holder all but the one that it names.

These are the correlated trees of Half-Tree (Guo, Yang, Wang, Zhang, Xie, Zhang and Liu 2023). A node x has the children
H(x) and x xor H(x), so the nodes of every level XOR to the root. The root is the builder's secret s of the transfers.
The holder is the receiver of a transfer for each bit of its digit. The builder sends the XOR of half of the level
under its row q, and the holder's row, q xor (bit * s), uncovers the XOR of the half that its bit does not take. That
gives it the sibling of each node on the way to its leaf. It knows the nodes on that way only XORed with s.

The first level is q and q xor s themselves, and needs no message. As for the pads, a receiver has no say in q.

H is a circular correlation-robust hash, made from AES as aes.h defines it. Trees that are built together share their
AES keys, so they may number no more than `ROWS_PER_KEY` (see `pads`). The holder checks nothing.
"""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.kernel.aes import loops
from tpaillier.core.kernel.aes_plain import Forest
from tpaillier.core.link import HEADING_BYTES
from tpaillier.core.ot.extension import ObliviousTransfer


class Trees(NamedTuple):
    built: Forest
    """For the peer's digits."""
    held: Forest
    """For ours."""


def plant(ot: ObliviousTransfer, batches: Sequence[tuple[NDArray[np.uint8], int]]) -> list[Trees]:
    """Trees both ways, for each flat array of this party's digits and their number of bits. Two rounds."""
    bits = [digits >> np.arange(levels, dtype=np.uint8)[:, None] & 1 for digits, levels in batches]
    choices = np.concatenate(bits, axis=None, dtype=np.uint8)
    transfers, built, held = ot.extend(choices, len(choices)), [], []
    for digits, levels in batches:
        rows = transfers.offered_rows(levels * len(digits)).reshape(levels, -1, 2)
        built.append(Forest(os.urandom(16), ot.secret, rows[:1].copy(), np.zeros(0, np.uint8), levels))
        ot.link.send("ot.trees", built[-1].key + (loops().level_sums(built[-1]) ^ rows)[1:].tobytes())
    for digits, levels in batches:
        sums = transfers.chosen_rows(levels * len(digits)).reshape(levels, -1, 2)
        data = ot.link.receive("ot.trees", 16 + sums[1:].nbytes)
        sums[1:] ^= np.frombuffer(data[16:], np.uint64).reshape(sums[1:].shape)
        held.append(Forest(bytes(data[:16]), bytes(16), sums, digits, levels))
    return list(map(Trees, built, held))


def message_bytes(count: int, levels: int) -> int:
    """What the builder of one batch sends, besides transfers."""
    return HEADING_BYTES + 16 + 16 * (levels - 1) * count


def tree_memory(levels: int) -> int:
    """What a party keeps for one digit of its own and one of the peer's."""
    return 1 + 16 * (levels + 1)
