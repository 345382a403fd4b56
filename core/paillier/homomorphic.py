"""What anyone can do to bare ciphertexts under the modulus n. Nothing here checks bounds or re-randomises."""

import math

import numpy as np
from gmpy2 import mpz

from tpaillier.core import kernel
from tpaillier.core.numbers.encoding import Integers, objects
from tpaillier.core.numbers.shapes import broadcast_shape


def add(n_square: int, a: Integers, b: Integers) -> Integers:
    if a.ndim == b.ndim == 0:  # numpy would take longer than the arithmetic.
        total = np.empty((), object)
        total[()] = a.item() * b.item() % n_square
        return total
    broadcast_shape(a.shape, b.shape)
    return objects(a * b % n_square)


def add_plain(n: int, cells: Integers, plain: Integers) -> Integers:
    """Add plain integers, using (1 + N)^m = 1 + mN mod N^2."""
    n = mpz(n)
    terms = plain.item() if plain.ndim == 0 else objects(plain)
    return add(n * n, cells, objects(1 + terms % n * n))


def negate(n: int, cells: Integers) -> Integers:
    return objects(kernel.invert(cells.reshape(-1).tolist(), n * n), cells.shape)


def weighted_sum(n: int, cells: Integers, weights: Integers, bits: int | None = None) -> Integers:
    """Sum weight times plaintext over the last axis, after broadcasting.

    Time depends on whether any weight is negative and on `bits`, by default the longest weight's length.
    """
    negative = weights < 0
    if negative.any():
        cells = np.where(negative, negate(n, cells), cells)
        weights = np.abs(weights)
    if bits is None:
        bits = int(weights.max(initial=1)).bit_length()
    if cells.shape != weights.shape:
        cells, weights = np.broadcast_arrays(cells, weights)
    shape, terms = cells.shape[:-1], cells.shape[-1]
    if terms == 0:
        return np.full(shape, mpz(1), dtype=object)
    rows = (math.prod(shape), terms)
    products = kernel.power_products(cells.reshape(rows).tolist(), weights.reshape(rows).tolist(), n, bits)
    return objects(products, shape)
