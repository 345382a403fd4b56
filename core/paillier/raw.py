"""Paillier on lists of bare integers, for the library's own use. Nothing here knows a bound or a scale."""

import functools
from collections.abc import Sequence
from typing import Any, Protocol

from gmpy2 import gcd, mpz

from tpaillier.core.paillier.noise import Noise, uniform_noise
from tpaillier.core.security import masked_width


class RawKey:
    def __init__(self, n: int) -> None:
        self._n, self._n_square = mpz(n), mpz(n) ** 2
        self.noise = Noise(functools.partial(uniform_noise, n))

    def add_plain(self, ciphertexts: Sequence[int], plaintexts: Sequence[int]) -> list[int]:
        """Add plaintexts to ciphertexts. Adding them to noise encrypts them."""
        n = self._n
        # c (1 + mN) = c + N (c m mod N), which is cheaper than a full product.
        return [(c + c * m % n * n) % self._n_square for c, m in zip(ciphertexts, plaintexts, strict=True)]

    def add(self, a: Sequence[int], b: Sequence[int]) -> list[int]:
        """Ciphertexts of the plaintexts' sums."""
        return [mpz(x) * y % self._n_square for x, y in zip(a, b, strict=True)]

    def rerandomize(self, ciphertexts: Sequence[int]) -> list[int]:
        return self.add(ciphertexts, self.noise.draw(len(ciphertexts)))

    def are_ciphertexts(self, values: Sequence[int]) -> bool:
        """Whether all are units mod N^2, which is all that can be told without the secret."""
        product = mpz(1)
        for value in values:
            product = product * value % self._n
        return all(0 < value < self._n_square for value in values) and bool(gcd(product, self._n) == 1)


class Key(Protocol):
    """What arithmetic needs of a `PublicKey`."""

    n: int
    n_square: int
    bits: int
    capacity: int
    raw: RawKey

    def check_same(self, other: Any) -> None: ...


def capacity_of(n: int) -> int:
    """The most bits that a plaintext may have, if it is to stay below N under a mask."""
    return n.bit_length() - 1 - masked_width(0)
