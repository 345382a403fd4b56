"""The base transfers: Masny and Rindal's (2019), on the prime-order subgroup of Ed25519 in libsodium.

The receiver sends points r0 and r1, which stand for the two public keys r0 + H(r1) and r1 + H(r0). It can
steer one of them to a key of its own, but the hash then fixes the other, whose logarithm nobody knows. The
pair is uniform whichever it chose. The seeds are hashed Diffie-Hellman secrets with the sender's key.
"""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from tpaillier.core.link import Link
from tpaillier.core.security import Random

_POINT_BYTES = 32


class Seeds(NamedTuple):
    choices: Sequence[int]
    chosen: list[bytes]
    offered: list[tuple[bytes, bytes]]
    own_tag: bytes
    """Public, and fresh if this party is honest."""
    peer_tag: bytes

    def derived(self, count: int) -> "Seeds":
        """As if the first `count` transfers had been run again, with the same choices: all else is hashed."""

        def fresh(data: bytes) -> bytes:
            return hashlib.shake_256(b"tpaillier derived seed" + data).digest(len(data))

        chosen, offered = map(fresh, self.chosen[:count]), ((fresh(a), fresh(b)) for a, b in self.offered[:count])
        return Seeds(self.choices[:count], list(chosen), list(offered), fresh(self.own_tag), fresh(self.peer_tag))

    def __repr__(self) -> str:
        return f"<{len(self.chosen)} base transfers>"


def base_transfers(link: Link, choices: Sequence[int], random: Random) -> Seeds:
    """Run one transfer of 16-byte seeds per choice, in each direction at once. One round."""
    sender, own_tag = _key_pair(random)
    keys, pairs = [], []
    for index, choice in enumerate(choices):
        (key, public), (_, other) = _key_pair(random), _key_pair(random)
        both = sodium.crypto_core_ed25519_sub(public, _to_point(own_tag, index, choice, other)), other
        keys.append(key)
        pairs.append(both[choice] + both[1 - choice])
    link.send("ot.base", own_tag + b"".join(pairs))

    data = bytes(link.receive("ot.base", _POINT_BYTES * (1 + 2 * len(choices))))
    peer_tag, *points = (data[at : at + _POINT_BYTES] for at in range(0, len(data), _POINT_BYTES))
    if peer_tag == own_tag:
        raise link.reject("sent our own key back")
    chosen, offered = [], []
    try:
        for index, (key, pair, choice) in enumerate(zip(keys, pairs, choices, strict=True)):
            chosen.append(_seed(key, peer_tag, peer_tag + pair, index, choice))
            theirs = points[2 * index : 2 * index + 2]
            for side in (0, 1):
                public = sodium.crypto_core_ed25519_add(theirs[side], _to_point(peer_tag, index, side, theirs[~side]))
                offered.append(_seed(sender, public, own_tag + b"".join(theirs), index, side))
    except CryptoError:
        raise link.reject("sent a point that is not in the group") from None
    return Seeds(choices, chosen, list(zip(offered[::2], offered[1::2], strict=True)), own_tag, peer_tag)


def _key_pair(random: Random) -> tuple[bytes, bytes]:
    key = sodium.crypto_core_ed25519_scalar_reduce(random(64))
    return key, sodium.crypto_scalarmult_ed25519_base_noclamp(key)


def _to_point(tag: bytes, index: int, side: int, point: bytes) -> bytes:
    """H. One Elligator map reaches only part of the group; the sum of two is uniform.

    libsodium's main branch has dropped this map. No other will do, since ceremony records must replay.
    """
    digest = hashlib.shake_256(b"tpaillier base point" + tag + (2 * index + side).to_bytes(4) + point).digest(64)
    return sodium.crypto_core_ed25519_add(*map(sodium.crypto_core_ed25519_from_uniform, (digest[:32], digest[32:])))


def _seed(key: bytes, point: bytes, messages: bytes, index: int, side: int) -> bytes:
    """libsodium refuses a point outside the subgroup, and the identity."""
    secret = sodium.crypto_scalarmult_ed25519_noclamp(key, point)
    return hashlib.shake_256(b"tpaillier base seed" + messages + (2 * index + side).to_bytes(4) + secret).digest(16)
