"""SMP and SMP_k: products of encrypted numbers."""

import math

import numpy as np

from tpaillier.core.array import EncryptedArray, cells_of, check_capacity
from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import objects
from tpaillier.core.numbers.shapes import Axes, broadcast_shape, check_axes
from tpaillier.core.paillier import homomorphic
from tpaillier.core.security import MAX_KEY_BITS, masked_width
from tpaillier.protocols.opening import close_plaintexts, open_as_c1, open_as_c2
from tpaillier.protocols.party import Party

MAX_PRODUCTS = 1 << 26
"""In one call. Broadcasting could otherwise turn two short messages into any amount of memory at C2."""


def multiply(party: Party, a: EncryptedArray, b: EncryptedArray) -> EncryptedArray:
    """SMP: a * b, with broadcasting. See `dot`."""
    broadcast_shape(a.shape, b.shape)
    column = a[..., None]
    return dot(party, column, column if a is b else b[..., None])


def dot(party: Party, a: EncryptedArray, b: EncryptedArray) -> EncryptedArray:
    """The sum of a * b over the last axis, with broadcasting. One round.

    C2 sees a + r and b + s for masks r and s, and returns an encryption of the sum of their products,
    from which C1 takes a s + b r + r s. An operand is opened once, however often it is broadcast.
    """
    n = party.public.n
    *shape, terms = _product_shape(a.shape, b.shape)
    bound, decimals = a.bound * b.bound * max(1, terms), a.decimals + b.decimals
    divisor = a.divisor * b.divisor
    check_capacity(party.public, bound, decimals, divisor=divisor)
    with party.calling("dot"):
        party.link.send_message("square", a is b)
        r = objects(-open_as_c1(party, a).values)
        s = r if a is b else objects(-open_as_c1(party, b).values)
        # C1 works out its correction while C2 decrypts and encrypts.
        x, y, r, s = np.broadcast_arrays(cells_of(a), cells_of(b), r, s)
        cells, weights = (x, 2 * r) if a is b else (np.concatenate([x, y], -1), np.concatenate([s, r], -1))
        width = masked_width(max(a.bound, b.bound).bit_length()) + 1
        excess = homomorphic.negate(n, homomorphic.weighted_sum(n, cells, weights, width))
        masked = close_plaintexts(party, objects(-(r * s).sum(-1)).reshape(-1).tolist())
    cells = homomorphic.add(party.public.n_square, objects(masked, tuple(shape)), excess)
    return EncryptedArray(party.public, cells, bound, decimals, divisor=divisor)


def answer(party: Party) -> None:
    square = party.link.receive_message("square", bool)
    a = open_as_c2(party).values
    b = a if square else open_as_c2(party).values
    try:
        _product_shape(a.shape, b.shape)
    except InputError:
        raise party.link.reject("sent factors whose shapes do not fit") from None
    close_plaintexts(party, objects((a * b).sum(-1)).reshape(-1).tolist())


def _product_shape(a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...]:
    shape = broadcast_shape(a, b)
    if not shape or math.prod(extent or 1 for extent in shape) > MAX_PRODUCTS:
        raise InputError(f"one call takes at most {MAX_PRODUCTS:,} products, not shape {shape}; split the batch")
    return shape


def product(party: Party, a: EncryptedArray, axis: Axes) -> EncryptedArray:
    """SMP_k: the product over an axis, or over all, as a tree of SMPs. ceil(log2(length)) rounds."""
    axes = check_axes(axis, a.ndim)
    cells = np.moveaxis(cells_of(a), axes, range(len(axes)))
    count, shape = math.prod(cells.shape[: len(axes)]), cells.shape[len(axes) :]
    if count == 0:
        return EncryptedArray(party.public, np.ones(shape, dtype=object), 0, 0) + 1
    # More factors than the key has bits overflow too, unless the bound is 1, so the power stays small.
    bound = a.bound ** min(count, party.public.bits)
    divisor = a.divisor ** min(count, MAX_KEY_BITS)
    check_capacity(party.public, bound, a.decimals * count, divisor=divisor)

    # Mantissas only. `spans` counts the factors in each entry, which gives its true bound.
    cells, spans = cells.reshape(count, *shape), [1] * count
    while len(spans) > 1:
        half = len(spans) // 2
        left, right = (
            EncryptedArray(party.public, cells[side], a.bound ** max(spans[side]), 0)
            for side in (slice(0, 2 * half, 2), slice(1, 2 * half, 2))
        )
        cells = np.concatenate([cells_of(multiply(party, left, right)), cells[2 * half :]])
        spans = [sum(spans[at : at + 2]) for at in range(0, len(spans), 2)]
    return EncryptedArray(party.public, cells[0], bound, a.decimals * count, divisor=divisor)
