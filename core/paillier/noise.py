"""The random N-th powers that make ciphertexts unlinkable, and a pool for computing them ahead."""

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable

from tpaillier.core import kernel
from tpaillier.core.errors import InputError, UsageError
from tpaillier.core.numbers.encoding import is_integer
from tpaillier.core.security import random_below, random_units

POOL_LIMIT = 1 << 20
"""Entries in one pool: about 600 MB at 2048 bits."""

_FILL_STEP = 1024


class Noise:
    """A source of uniform N-th powers mod N^2.

    An entry leaves the pool as it is handed out, and the pool lives only in this process's memory:
    a forked child starts with an empty one, and it cannot be copied or saved. So none is used twice.
    """

    def __init__(self, generate: Callable[[int], list[int]]) -> None:
        self._generate = generate
        self._reset()
        _POOLS.add(self)

    def _reset(self) -> None:
        self._pool: deque[int] = deque(maxlen=POOL_LIMIT)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._pool)

    def __reduce__(self) -> str:
        raise UsageError("a pool of randomness cannot be copied, since each entry may be used only once")

    def fill(self, count: int) -> None:
        """Compute entries until the pool holds `count`."""
        check_pool_size(count)
        while (missing := count - len(self)) > 0:
            entries = self._generate(min(missing, _FILL_STEP))
            with self._lock:
                self._pool.extend(entries)

    def pooled(self, count: int) -> list[int]:
        """Up to `count` entries, as far as the pool has them."""
        with self._lock:
            return [self._pool.popleft() for _ in range(min(count, len(self._pool)))]

    def draw(self, count: int) -> list[int]:
        """Exactly `count` entries, computing those that the pool lacks."""
        entries = self.pooled(count)
        return entries + self._generate(count - len(entries))


def check_pool_size(count: int) -> None:
    if not is_integer(count) or not 0 <= count <= POOL_LIMIT:
        raise InputError(f"a pool cannot hold {count!r} entries; give a whole number from 0 to {POOL_LIMIT:,}")


def uniform_noise(n: int, count: int) -> list[int]:
    """r^N for uniform r."""
    return kernel.power_square(random_units(n, count), n, n)


class ShortExponentNoise:
    """(h^N)^a for one base h = -x^2 and exponents a of half N's length (Damgard, Jurik and Nielsen).

    These are only pseudorandom, and only within the subgroup that h generates. So they serve for first
    encryptions alone, never for blinding.
    """

    def __init__(self, n: int) -> None:
        (x,) = random_units(n, 1)
        (base,) = kernel.power_square([-x * x % n], n, n)
        self._bits = (n.bit_length() + 1) // 2
        self._table = kernel.FixedBase(base, n, self._bits)

    def draw(self, count: int) -> list[int]:
        return self._table.powers(random_below(1 << self._bits, count))


_POOLS: weakref.WeakSet[Noise] = weakref.WeakSet()


def _empty_pools() -> None:
    for pool in _POOLS:
        pool._reset()


if hasattr(os, "register_at_fork"):  # A system without it has no fork either.
    os.register_at_fork(after_in_child=_empty_pools)
