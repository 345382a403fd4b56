"""The asymmetric mode: C2 holds the whole private key, and C1 none of it."""

from collections.abc import Sequence
from typing import Any, Self, overload

from gmpy2 import gcd, invert, is_prime, mpz

from tpaillier.core import kernel
from tpaillier.core.array import EncryptedArray, decrypt_with
from tpaillier.core.backend import Blinded, KeyBackend, take_blinded
from tpaillier.core.errors import InputError, UsageError
from tpaillier.core.io.formats import Format, damaged, join_ints, split_ints
from tpaillier.core.link import Link
from tpaillier.core.numbers.encoding import Integers
from tpaillier.core.public_key import KeyHeader, PublicKey, receive_ciphertexts, stored_key
from tpaillier.core.security import random_below, random_units

PRIVATE_KEY_FORMAT = Format("private-key", 1, KeyHeader)

_FEW = 4  # Up to here the two halves of CRT are better off sharing one batch of lanes.


class PrivateKey:
    """The factors of N."""

    def __init__(self, p: int, q: int) -> None:
        p, q = int(p), int(q)
        self.public = PublicKey(p * q)
        if p == q or not is_prime(p) or not is_prime(q) or gcd(p * q, (p - 1) * (q - 1)) != 1:
            raise InputError("these are not the factors of a Paillier modulus")
        self.p, self.q = p, q
        self._q_inverse, self._p_inverse = invert(q, p), invert(p, q)

    @classmethod
    def generate(cls, bits: int) -> Self:
        return cls(_random_prime(bits // 2), _random_prime(bits // 2))

    def __repr__(self) -> str:
        return f"PrivateKey(key={self.public.fingerprint}, secret hidden)"

    @overload
    def decrypt(self, array: EncryptedArray | Integers, *, exact: bool = False) -> Integers: ...
    @overload
    def decrypt(self, array: Sequence[EncryptedArray], *, exact: bool = False) -> list[Integers]: ...
    def decrypt(self, array: object, *, exact: bool = False) -> Any:
        """Decrypt an array, or each of a list of them, without a second party."""
        return decrypt_with(self.public, array, self._decrypt, exact)

    def to_bytes(self) -> bytes:
        return PRIVATE_KEY_FORMAT.dumps(KeyHeader(self.public.n), join_ints([self.p, self.q], self.public.n))

    @classmethod
    def from_bytes(cls, data: bytes, source: str = "the data") -> Self:
        header, body = PRIVATE_KEY_FORMAT.loads(data, source)
        p, q = split_ints(body, 2, stored_key(header.n, source).n, source)
        if p * q != header.n:
            raise damaged(source, "its factors do not match its modulus")
        try:
            return cls(p, q)
        except InputError as error:
            raise damaged(source, str(error)) from None

    def _decrypt(self, ciphertexts: Sequence[int]) -> list[int]:
        # c^(p-1) = 1 - m q p mod p^2, and likewise for q.
        p, q = self.p, self.q
        by_p, by_q = self._powers(ciphertexts, ciphertexts, p - 1, q - 1)
        mod_p = [-(u // p) * self._q_inverse % p for u in by_p]
        mod_q = [-(u // q) * self._p_inverse % q for u in by_q]
        return _crt(mod_p, mod_q, p, q, self._q_inverse)

    def _noise(self, count: int) -> list[int]:
        """Uniform N-th powers at a quarter of the cost: mod p^2 they are exactly the p-th powers."""
        p, q = self.p, self.q
        by_p, by_q = self._powers(random_units(p, count), random_units(q, count), p, q)
        # One Newton step lifts 1/q mod p to mod p^2.
        lifted = self._q_inverse * (2 - q * self._q_inverse)
        return _crt(by_p, by_q, p * p, q * q, lifted * lifted % (p * p))

    def _powers(self, xs: Sequence[int], ys: Sequence[int], e: int, f: int) -> tuple[list[int], list[int]]:
        """x^e mod p^2 and y^f mod q^2."""
        p, q, count = self.p, self.q, len(xs)
        if count > _FEW:
            return kernel.power_square(xs, e, p, secret=True), kernel.power_square(ys, f, q, secret=True)
        exponents, moduli = [e] * count + [f] * count, [p] * count + [q] * count
        powers = kernel.power_each([*xs, *ys], exponents, moduli, max(p, q).bit_length(), squared=True)
        return powers[:count], powers[count:]


def _crt(xs: Sequence[int], ys: Sequence[int], p: int, q: int, q_inverse: int) -> list[int]:
    p, q = mpz(p), mpz(q)
    return [y + (x - y) * q_inverse % p * q for x, y in zip(xs, ys, strict=True)]


def _random_prime(bits: int) -> int:
    """A uniform prime that is 3 mod 4, with two top bits set so that a product has full length."""
    while True:
        for draw in random_below(1 << bits, 64):
            candidate = draw | 3 << (bits - 2) | 3
            if is_prime(candidate, 40):
                return candidate


class AsymmetricBackend(KeyBackend):
    """C1's side if given the public key, and C2's if given the private key."""

    mode = "asymmetric"

    def __init__(self, key: PublicKey | PrivateKey) -> None:
        self._private = key if isinstance(key, PrivateKey) else None
        if isinstance(key, PrivateKey):
            super().__init__(key.public, 2)
        else:
            super().__init__(key, 1)

    @property
    def private(self) -> PrivateKey:
        if self._private is None:
            raise UsageError("only C2 holds the private key")
        return self._private

    def open_as_c1(self, link: Link, blinded: Blinded) -> None:
        link.send_ints("open.ciphertexts", take_blinded(blinded), self.public.n_square)

    def open_as_c2(self, link: Link, count: int) -> list[int]:
        return self.private._decrypt(receive_ciphertexts(link, "open.ciphertexts", self.public, count))

    def to_bytes(self) -> bytes:
        return self.private.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(PrivateKey.from_bytes(data))

    def _generate_noise(self, count: int) -> list[int]:
        return super()._generate_noise(count) if self._private is None else self._private._noise(count)
