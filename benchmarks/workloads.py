"""Work that tpaillier and its peers both do, and the checks on it. Nothing here imports tpaillier."""

import operator
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.clock import Figure, check, one_core, timed

WEIGHT_BITS = 4
DECIMALS = 6


def weights(count: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(count, np.float32)


def check_doubled(values: np.ndarray, got: Any) -> None:
    """Each of the two terms may be off by one in its last decimal."""
    error = np.abs(np.asarray(got, float).ravel() - 2 * values.astype(float)).max()
    check("adding weights", bool(error <= 2.01 * 10**-DECIMALS), True)


def check_kmeans(job: Figure, result: Any) -> None:
    if "pooled_sizes" in job:  # These come from floats, so a few near ties may fall the other way.
        moved = np.abs(result.sizes - job["pooled_sizes"]).sum() / 2
        check("scaled k-means", bool(moved <= max(1, job["rows"] / 200)), True)
        return
    centers = [list(map(str, center)) for center in result.exact_centers.tolist()]
    check("k-means", [centers, result.sizes.tolist(), result.iterations, result.converged], job["expected"])


def one_by_one(job: Figure, encrypt: Callable[[int], Any], decrypt: Callable[[Any], Any]) -> Figure:
    """One value to a call. `scale` multiplies by a plain 32-bit number."""
    count, figures = job["count"], {}
    xs, ys = ([random.getrandbits(bits) for _ in range(count)] for bits in (64, 32))
    decrypt(encrypt(1) * ys[0])  # A first call loads code.
    with one_core():
        figures["encrypt"], cs = timed(lambda: [encrypt(x) for x in xs], count)
        figures["decrypt"], plain = timed(lambda: [decrypt(c) for c in cs], count)
        check("a single encryption or decryption", list(map(int, plain)), xs)
        # These take microseconds, so they are repeated.
        for name, operation, operands, values, repeats in (
            ("add", operator.add, cs[::-1], xs[::-1], 200),
            ("scale", operator.mul, ys, ys, 20),
        ):
            figures[name], results = timed(
                lambda f=operation, right=operands, n=repeats: list(map(f, cs * n, right * n)), count * repeats
            )
            check(f"a single {name}", [int(decrypt(c)) for c in results[:count]], list(map(operation, xs, values)))
    return figures
