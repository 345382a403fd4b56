"""The proof that numbers are N-th powers mod N^2, which is to say that they encrypt 0.

It is Guillou and Quisquater's proof of roots, taken mod N^2 as by Damgard and Jurik, for a weighted
product of all the numbers at once. The weights are hashed from the claim and the prover's commitments.

Modulo N-th powers, the order of any other unit has only prime factors of N, so it is above 2^16. At most
one of its 2^16 weights then passes a repetition. One long weight would not do, as N may have a 17-bit factor.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from gmpy2 import gcd, primorial

from tpaillier.core import kernel
from tpaillier.core.io.formats import join_ints
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import digest, random_units

REPETITIONS = 8
_WEIGHT_BITS = 16
_SMALL_PRIMES = primorial(1 << _WEIGHT_BITS)


class Proof(NamedTuple):
    commitments: list[int]
    responses: list[int]


def has_small_factor(public: PublicKey) -> bool:
    """Whether a prime below 2^16 divides N. No proof under such a key shows anything."""
    return bool(gcd(public.n, _SMALL_PRIMES) != 1)


def prove(public: PublicKey, context: Sequence[bytes], powers: Sequence[int], roots: Sequence[int]) -> Proof:
    """Prove that each power is its root^N mod N^2. The proof holds only beside the same `context`."""
    n = public.n
    masks = random_units(n, REPETITIONS)
    commitments = kernel.power_square(masks, n, n)
    weights = _weights(public, context, powers, commitments)
    return Proof(commitments, [response % n for response in _weighted(n, masks, roots, weights)])


def holds(public: PublicKey, context: Sequence[bytes], powers: Sequence[int], proof: Proof) -> bool:
    """Whether the proof is right. It counts only if N has no small factor."""
    n, (commitments, responses) = public.n, proof
    if not len(commitments) == len(responses) == REPETITIONS or max(responses) >= n:
        return False
    # Zeros would satisfy the equation below.
    if not public.raw.are_ciphertexts([*powers, *commitments, *responses]):
        return False
    weights = _weights(public, context, powers, commitments)
    return kernel.power_square(responses, n, n) == _weighted(n, commitments, powers, weights)


def _weights(
    public: PublicKey, context: Sequence[bytes], powers: Sequence[int], commitments: Sequence[int]
) -> list[tuple[int, ...]]:
    """One hash gives the weights of all repetitions, so that a forger cannot search for them one by one."""
    row = struct.Struct(f">{len(powers)}H")
    numbers = (join_ints(values, public.n_square) for values in ([public.n], powers, commitments))
    data = digest("proof weights", *context, *numbers, size=REPETITIONS * row.size)
    return [row.unpack_from(data, index * row.size) for index in range(REPETITIONS)]


def _weighted(n: int, firsts: Sequence[int], values: Sequence[int], weights: Sequence[Sequence[int]]) -> list[int]:
    """For each repetition, its first factor times the product of value^weight, mod N^2."""
    rows = [[first, *values] for first in firsts]
    return kernel.power_products(rows, [[1, *row] for row in weights], n, _WEIGHT_BITS, secret=False)
