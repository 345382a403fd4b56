"""The seeds of the extension: 32 trees of 16 leaves each way, with SoftSpokenOT's check that they are trees.

A builder could send sums that fit no tree, so that the holder's leaves depend on its digit. So each leaf is
hashed to a tag, and the builder sends each tree's XOR of tags and a hash of them all. The holder
works out the tag that it lacks and compares the hash. Only then does it send a salt for the seeds, so that the
builder cannot search for trees whose streams suit it.
"""

import hashlib
import hmac

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import CheatingError
from tpaillier.core.kernel.aes_plain import FIELD, FIELD_BITS, GROUPS, Blocks
from tpaillier.core.link import Link
from tpaillier.core.ot.base import Seeds
from tpaillier.core.ot.trees import BuiltTrees, HeldTrees
from tpaillier.core.security import Random

_TAG_BYTES = 32


def exchange_seeds(link: Link, secret: NDArray[np.uint8], base: Seeds, random: Random) -> tuple[Blocks, Blocks]:
    """Our own seeds, and the peer's but for one in each group, which the bits of `secret` pick. Two rounds.

    Both are shaped (GROUPS, FIELD, 2).
    """
    zero, one = map(_by_level, zip(*base.offered, strict=True))
    own = BuiltTrees.send(link, random, zero, one).leaves()
    tags = _hashes(b"tpaillier leaf tag", own, _TAG_BYTES)
    link.send("ot.tags", np.bitwise_xor.reduce(tags, axis=1).tobytes() + _digest(tags))

    digits = np.packbits(secret.reshape(GROUPS, FIELD_BITS), axis=1, bitorder="little")
    theirs = HeldTrees.receive(link, digits[:, 0], _by_level(tuple(base.chosen))).leaves()
    tags = _hashes(b"tpaillier leaf tag", theirs, _TAG_BYTES)
    data = link.receive("ot.tags", (GROUPS + 1) * _TAG_BYTES)
    errors = np.frombuffer(data[:-_TAG_BYTES], np.uint64).reshape(GROUPS, -1) ^ np.bitwise_xor.reduce(tags, axis=1)
    tags ^= errors[:, None] * (digits == np.arange(FIELD))[:, :, None]
    if not hmac.compare_digest(_digest(tags), data[-_TAG_BYTES:]):
        raise link.reject("sent trees of seeds that fail their check", CheatingError)

    link.send("ot.salt", salt := random(_TAG_BYTES))
    peer_salt = bytes(link.receive("ot.salt", _TAG_BYTES))
    return _hashes(b"tpaillier leaf seed" + peer_salt, own, 16), _hashes(b"tpaillier leaf seed" + salt, theirs, 16)


def _by_level(seeds: tuple[bytes, ...]) -> Blocks:
    return np.frombuffer(b"".join(seeds), np.uint64).reshape(GROUPS, FIELD_BITS, 2).swapaxes(0, 1).copy()


def _hashes(label: bytes, leaves: Blocks, size: int) -> Blocks:
    """`size` bytes from each leaf and its place, shaped (GROUPS, FIELD, words)."""
    places = enumerate(leaves.swapaxes(0, 1).reshape(-1, 2))
    data = bytearray().join(
        hashlib.shake_256(label + at.to_bytes(2) + leaf.tobytes()).digest(size) for at, leaf in places
    )
    return np.frombuffer(data, np.uint64).reshape(GROUPS, FIELD, -1)


def _digest(tags: Blocks) -> bytes:
    return hashlib.shake_256(b"tpaillier tags" + tags.tobytes()).digest(_TAG_BYTES)
