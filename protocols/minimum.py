"""SMIN and SMIN_k: the smaller of two, and the place of the smallest of many."""

import numpy as np
from gmpy2 import next_prime

from tpaillier.core.arithmetic.linear import scaled
from tpaillier.core.array import (
    EncryptedArray,
    aligned,
    as_mantissas,
    cells_of,
    check_capacity,
    concatenate,
    with_cells,
)
from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import objects
from tpaillier.core.numbers.shapes import broadcast_shape
from tpaillier.core.paillier import homomorphic
from tpaillier.core.security import random_permutation, random_units
from tpaillier.protocols.compare import less_equal
from tpaillier.protocols.multiply import multiply
from tpaillier.protocols.opening import close_bits_as_c1, close_bits_as_c2, open_as_c1, open_as_c2
from tpaillier.protocols.party import Party


def minimum(party: Party, *pairs: tuple[EncryptedArray, EncryptedArray]) -> list[EncryptedArray]:
    """SMIN: one side of each pair, the left wherever the first pair's left is at most its right.

    One SC for gamma, then an SMP for each right + gamma (left - right).
    """
    sides = [aligned(*pair) for pair in pairs]
    broadcast_shape(*(side.shape for pair in sides for side in pair))
    gaps = [left - right for left, right in sides]
    gamma = less_equal(party, *sides[0])
    chosen = []
    for (left, right), gap in zip(sides, gaps, strict=True):
        cells = homomorphic.add(party.public.n_square, cells_of(right), cells_of(multiply(party, gamma, gap)))
        chosen.append(with_cells(right, cells, max(left.bound, right.bound)))
    return chosen


def argmin_onehot(party: Party, a: EncryptedArray) -> EncryptedArray:
    """SMIN_k: over the last axis, 1 at the first smallest entry and 0 elsewhere.

    With a prime P >= k, a tournament of SMINs finds the least of a[i] P + i, which is the winning index
    mod P. C1 then permutes the values r[i] (i - index) mod P, for uniform units r[i], and C2 reads them:
    one zero at a uniform place, among uniform units. It answers with the encrypted pattern of zeros.
    """
    if not a.ndim or not a.shape[-1]:
        raise InputError(f"argmin_onehot needs a last axis with at least one entry, but the shape is {a.shape}")
    k = a.shape[-1]
    prime = _prime_for(k)
    check_capacity(party.public, argmin_bound(a.bound, k))

    keys = scaled(as_mantissas(a).reshape(a.size // k, k), prime) + np.arange(k)
    keys = with_cells(keys, cells_of(keys), a.bound * prime + max(1, k - 1))
    while keys.shape[1] > 1:
        half = keys.shape[1] // 2
        (winners,) = minimum(party, (keys[:, :half], keys[:, half : 2 * half]))
        keys = concatenate([winners, keys[:, 2 * half :]], axis=1)

    order = np.array([random_permutation(k) for _ in range(len(keys))], np.int64).reshape(-1, k)
    units = objects(random_units(prime, order.size), order.shape)
    # The bound and the time follow from the prime, so that they say nothing of the numbers drawn.
    gaps = homomorphic.add_plain(party.public.n, cells_of(keys), -order)
    cells = homomorphic.weighted_sum(party.public.n, gaps[..., None], units[..., None], prime.bit_length())
    u = with_cells(keys, cells, (keys.bound + max(1, k - 1)) * prime)
    with party.calling("find_zero"):
        party.link.send_ints("residues", (open_as_c1(party, u).values % prime).flat, prime)
        marks = close_bits_as_c1(party, np.zeros(u.shape, np.uint8))
    return marks[np.arange(len(order))[:, None], np.argsort(order)].reshape(a.shape)


def answer_find_zero(party: Party) -> None:
    masked = open_as_c2(party).values
    if masked.ndim != 2:
        raise party.link.reject("sent candidates that do not form a table")
    prime = _prime_for(masked.shape[1])
    residues = objects(party.link.receive_ints("residues", masked.size, prime), masked.shape)
    close_bits_as_c2(party, ((masked + residues) % prime == 0).astype(np.uint8))


def argmin_bound(bound: int, k: int) -> int:
    """The largest mantissa inside `argmin_onehot` on k entries up to `bound`."""
    prime = _prime_for(k)
    return (bound + 2) * prime * prime


def _prime_for(k: int) -> int:
    return int(next_prime(max(1, k - 1)))
