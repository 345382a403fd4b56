"""Division on shares: in fixed point with a proven error, and exactly, as sums of fractions."""

import itertools

import numpy as np

from tpaillier.core.numbers.encoding import objects
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares.integers import (
    Shared,
    constant,
    is_negative,
    join,
    lift_bytes,
    multiply,
    multiply_bytes,
    ring_width,
    weigh,
)
from tpaillier.protocols.shares.products import select_sum_bytes
from tpaillier.protocols.shares.sign import top_bit_bytes

QUOTIENT_ERROR = 3
"""`divide` is off by less than this many units of its last place, and by less than one upward."""

_START_BITS = 4
_SMALL = 256  # Up to this bound, comparing a denominator with every number is cheaper than iterating.


def divide(party: Party, numerators: Shared, denominators: Shared, limit: int, precision: int) -> Shared:
    """numerators[j, :] * 2^precision / denominators[j], for denominators >= 1 and quotients up to `limit`."""
    places = _places(denominators.bound, limit, precision)
    quotients = multiply(party, numerators, _reciprocals(party, denominators, places)[:, None])
    return (quotients >> (places - precision)).within((limit << precision) + QUOTIENT_ERROR)


def divide_bytes(shape: tuple[int, int], numerator: int, denominator: int, limit: int, precision: int) -> int:
    """The traffic of `divide`, both ways together, for numerators of that shape and the operands' bounds."""
    places, rows, steps = _places(denominator, limit, precision), shape[0], _staircase(denominator)[:-1]
    one = 1 << places
    total = 0
    if steps:
        total += top_bit_bytes(len(steps) * rows, (steps[-1] + denominator).bit_length() + 1)
        total += select_sum_bytes(len(steps), rows, 1, ring_width(one)) + lift_bytes(rows)
    if denominator <= _SMALL:
        return total + multiply_bytes(rows * shape[1], numerator * one)
    total += multiply_bytes(rows, denominator * one) + _iterations(places) * multiply_bytes(2 * rows, 2 * one * one)
    return total + multiply_bytes(rows * shape[1], numerator * 2 * one)


def _places(denominator: int, limit: int, precision: int) -> int:
    # The reciprocal's relative error is under 128 bound / 2^places, which costs the quotient under one
    # unit. Dropping the extra places takes under two more off it.
    return precision + limit.bit_length() + denominator.bit_length() + 7


def _iterations(places: int) -> int:
    """Each doubles the correct bits."""
    return ((places - 1) // _START_BITS).bit_length()


def _staircase(bound: int) -> list[int]:
    tops = list(range(1, max(1, bound) + 1)) if bound <= _SMALL else [1]
    while tops[-1] < bound:
        bottom = tops[-1] + 1
        tops.append(bottom + (bottom >> _START_BITS))
    return tops


def _reciprocals(party: Party, d: Shared, places: int) -> Shared:
    """About 2^places / d, by Goldschmidt's iteration: with e = 1 - d x, replace (x, e) by (x (1 + e), e^2).

    A step's two roundings move 1 - d x away from e by under (2 d + 2) / 2^places. For up to 15 steps,
    that and the last e come to under 128 d / 2^places.
    """
    one = 1 << places
    x = _first_guess(party, d, one)
    if d.bound <= _SMALL:
        return x
    e = (constant(party, one) - multiply(party, d, x)).within(one)
    for _ in range(_iterations(places)):
        products = multiply(party, e[None], join([x[None], e[None]]).within(2 * one)) >> places
        x, e = (x + products[0]).within(2 * one), products[1].within(one)
    return x


def _first_guess(party: Party, d: Shared, one: int) -> Shared:
    """An x with 0 <= 1 - d x / one < 2^-4: the reciprocal of the top of d's step in a public staircase."""
    tops = _staircase(d.bound)
    guesses = [one // top for top in tops]
    above = is_negative(party, constant(party, objects(tops[:-1])[:, None]) - d[None])
    drops = [later - earlier for earlier, later in itertools.pairwise(guesses)]
    if not drops:
        return constant(party, np.full(d.shape, one, dtype=object))
    return (weigh(party, above, drops, one) + constant(party, one)).within(one)


def add_fractions(party: Party, numerators: Shared, denominators: Shared) -> tuple[Shared, Shared]:
    """The sum over the first axis, over the product of the denominators. Four rounds per halving."""
    while len(numerators) > 1:
        half = len(numerators) // 2
        left, right, rest = slice(half), slice(half, 2 * half), slice(2 * half, None)
        products = multiply(
            party,
            join([numerators[left], numerators[right], denominators[left]]),
            join([denominators[right], denominators[left], denominators[right]]),
        )
        top = (products[left] + products[right]).within(2 * numerators.bound * denominators.bound)
        numerators = join([top, numerators[rest]])
        denominators = join([products[rest].within(denominators.bound**2), denominators[rest]])
    return numerators[0], denominators[0]
