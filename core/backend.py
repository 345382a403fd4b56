"""The one thing that protocols need from a key: opening blinded ciphertexts to C2."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from tpaillier.core import kernel
from tpaillier.core.errors import UsageError
from tpaillier.core.link import Link
from tpaillier.core.paillier.noise import Noise, uniform_noise
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import random_units


class KeyBackend(ABC):
    """One party's side of a key. C1 has one instance, with role 1, and C2 another, with role 2.

    A subclass sets `mode` and writes the two halves of an opening. To run in a process of its own it
    also writes `to_bytes` and `from_bytes`.
    """

    mode: str
    """Names the kind of backend. The parties compare it, the key and the epoch before they work."""

    def __init__(self, public: PublicKey, role: int, epoch: str = "") -> None:
        if role not in (1, 2):
            raise UsageError(f"role must be 1 (C1) or 2 (C2), not {role!r}")
        self.public = public
        self.role = role
        self.epoch = epoch
        self.noise = Noise(self._generate_noise)

    @abstractmethod
    def open_as_c1(self, link: Link, blinded: "Blinded") -> None:
        """Send C2 what it needs to read the plaintexts of `blinded.take()`."""

    @abstractmethod
    def open_as_c2(self, link: Link, count: int) -> list[int]:
        """Receive `count` ciphertexts and return their plaintexts, in [0, N)."""

    def to_bytes(self) -> bytes:
        """What C2's process needs to rebuild this backend, secret included."""
        raise UsageError(
            f"{type(self).__name__} has no to_bytes and from_bytes, so it cannot move to another process; "
            "write them, or pass isolate=False"
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        raise UsageError(f"{cls.__name__} has no from_bytes; write it, or pass isolate=False")

    def _generate_noise(self, count: int) -> list[int]:
        return uniform_noise(self.public.n, count)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(role={self.role}, key={self.public.fingerprint})"


class Blinded:
    """Ciphertexts that were masked and re-randomised just now, and can be taken once.

    An opening may show C2 a ciphertext's N-th root, so backends accept nothing else. The only way to
    make one is this constructor, which draws the uniform randomness itself. Each row of ciphertexts
    becomes one, of mask + sum(plaintext[i] * 2^(shift * i)).
    """

    def __init__(
        self, backend: KeyBackend, rows: Sequence[Sequence[int]], masks: Sequence[int], shift: int = 0
    ) -> None:
        self._ciphertexts: list[int] | None = backend.public.raw.add_plain(pack_fresh(backend, rows, shift), masks)

    def take(self) -> list[int]:
        ciphertexts, self._ciphertexts = self._ciphertexts, None
        if ciphertexts is None:
            raise UsageError("these ciphertexts were opened already; blind them again")
        return ciphertexts

    def __reduce__(self) -> str:
        raise UsageError("blinded ciphertexts cannot be copied, since they may be opened only once")


def take_blinded(blinded: Blinded) -> list[int]:
    """For backends: the ciphertexts to open, refusing anything that was not just blinded."""
    if type(blinded) is not Blinded:
        raise UsageError("only freshly blinded ciphertexts can be opened; use pair.reveal")
    return blinded.take()


def pack_fresh(backend: KeyBackend, rows: Sequence[Sequence[int]], shift: int) -> list[int]:
    """Pack each row into one ciphertext and re-randomise it."""
    public = backend.public
    pack = functools.partial(kernel.pack, shift=shift, n=public.n)
    pooled = backend.noise.pooled(len(rows))
    early, late = rows[: len(pooled)], rows[len(pooled) :]
    # Without pooled noise, s^N and the packing share one chain of squarings.
    return public.raw.add(pack(early), pooled) + pack(late, roots=random_units(public.n, len(late)))
