"""Rounding and division, to the nearest integer and half to even.

Both estimate half the quotient on shares. Twice that estimate is even, so comparing what remains with a few
multiples of the denominator settles the last digit, ties included.
"""

import math
from typing import Annotated

import msgspec
import numpy as np

from tpaillier.core.arithmetic.linear import scale_of, scaled
from tpaillier.core.array import EncryptedArray, as_mantissas, check_capacity
from tpaillier.core.numbers.encoding import objects
from tpaillier.core.numbers.shapes import broadcast_shape
from tpaillier.protocols.opening import close_as_c1, close_as_c2, open_as_c1, open_as_c2
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares import quotients
from tpaillier.protocols.shares.integers import Shared, constant, is_negative, join, multiply, select, weigh

# A piece's memory follows its denominators times the square of their length. One costs about 16 numerators.
_BATCH_BITS = 1 << 21
_ROW_COST = 16


class Rounding(msgspec.Struct, frozen=True):
    denominator: Annotated[int, msgspec.Meta(ge=1)]


def rounded(party: Party, a: EncryptedArray, decimals: int) -> EncryptedArray:
    """a at that many decimals, with no divisor, under a bound that is smaller by what was dropped.

    C2 sees a masked, and the public number that its mantissas are divided by. Rounds are about those of SC.
    """
    ratio = 10**decimals / scale_of(a)
    a = scaled(as_mantissas(a), ratio.numerator)
    # Any denominator above twice the bound gives 0.
    rounding = Rounding(min(ratio.denominator, 2 << a.bound.bit_length()))
    with party.calling("round"):
        party.link.send_message("rounding", rounding)
        result = _round(party, open_as_c1(party, a), rounding.denominator)
        return close_as_c1(party, result.within((2 * a.bound // rounding.denominator + 1) // 2), decimals)


def answer_round(party: Party) -> None:
    denominator = party.link.receive_message("rounding", Rounding).denominator
    a = open_as_c2(party)
    if denominator > 2 << a.bound.bit_length():
        raise party.link.reject("asked to round by a number that is out of range")
    close_as_c2(party, _round(party, a, denominator))


def _round(party: Party, a: Shared, denominator: int) -> Shared:
    """Each party divides its own share by twice the denominator, and the two remainders are settled together."""
    flat = a.values.reshape(-1)
    if not flat.size:
        return a
    last = _settle(party, Shared(flat % (2 * denominator), 4 * denominator), constant(party, denominator), range(4))
    return Shared(objects(flat // (2 * denominator) * 2 + last.values).reshape(a.shape), a.bound)


def _settle(party: Party, rest: Shared, d: Shared, steps: range) -> Shared:
    """rest / d to the nearest integer, half to even, for a flat quotient between the two ends of `steps`."""
    # The quotient passes j + 1/2 where (2j + 1) d < 2 rest, and on a tie if j is odd.
    gaps = [(d * (2 * j + 1) - rest * 2 - constant(party, j % 2))[None] for j in steps]
    passed = weigh(party, is_negative(party, join(gaps)), [1] * len(steps), len(steps))
    return passed + constant(party, steps.start)


def divide(party: Party, a: EncryptedArray, b: EncryptedArray, decimals: int) -> EncryptedArray:
    """a / b at that many decimals, with broadcasting, and 0 where b is 0.

    C2 sees both masked. Neither party learns a sign or a zero. Rounds grow with the logarithm of the bounds' lengths.
    """
    shape = broadcast_shape(a.shape, b.shape)
    ratio = 10**decimals * scale_of(b) / scale_of(a)
    check_capacity(party.public, a.bound * ratio.numerator, what="the quotient")
    a, b = scaled(as_mantissas(a), ratio.numerator), scaled(as_mantissas(b), ratio.denominator)
    # One row for each entry of b, so that its reciprocal is found once.
    order = np.argsort(np.broadcast_to(np.arange(b.size).reshape(b.shape), shape), axis=None, kind="stable")
    places = np.broadcast_to(np.arange(a.size).reshape(a.shape), shape).reshape(-1)[order]
    rows = a.flatten()[places.reshape(b.size, math.prod(shape) // max(1, b.size))]
    with party.calling("divide"):
        result = _divide(party, open_as_c1(party, rows), open_as_c1(party, b.flatten()))
        table = close_as_c1(party, result.within((2 * a.bound // ratio.denominator + 1) // 2), decimals)
    return table.flatten()[np.argsort(order)].reshape(shape)


def answer_divide(party: Party) -> None:
    numerators, denominators = open_as_c2(party), open_as_c2(party)
    if len(numerators.shape) != 2 or denominators.shape != numerators.shape[:1]:
        raise party.link.reject("sent numerators and denominators whose shapes do not fit")
    close_as_c2(party, _divide(party, numerators, denominators))


def _divide(party: Party, numerators: Shared, denominators: Shared) -> Shared:
    if not numerators.values.size:
        return numerators
    rows = max(1, _BATCH_BITS // (64 + max(numerators.bound, denominators.bound).bit_length()) ** 2)
    columns = _ROW_COST * max(1, rows // len(numerators))

    def divide_rows(n: Shared, d: Shared) -> Shared:
        return join([_divide_rows(party, n[:, at : at + columns], d) for at in range(0, n.shape[1], columns)], 1)

    cuts = (slice(at, at + rows) for at in range(0, len(numerators), rows))
    return join([divide_rows(numerators[cut], denominators[cut]) for cut in cuts])


def _divide_rows(party: Party, n: Shared, d: Shared) -> Shared:
    n_bound, d_bound = max(1, n.bound), max(1, d.bound)
    # Negate both where d is negative. Then put 0 / 1 where d is 0.
    both = join([n, d[:, None]], 1)
    both = (both - select(party, is_negative(party, d), both) * 2).within(both.bound)
    zero_over_one = constant(party, [0] * n.shape[1] + [1])
    both = both + select(party, is_negative(party, both[:, -1] - constant(party, 1)), zero_over_one - both)
    n, d = both[:, :-1].within(n_bound), both[:, -1].within(d_bound)

    even = quotients.divide(party, n, d * 2, n_bound, 0) * 2
    error = 2 * quotients.QUOTIENT_ERROR
    rest = (n - multiply(party, even, d[:, None])).within(error * d_bound)
    wide = Shared(np.repeat(d.values, n.shape[1]), d_bound)
    return even + _settle(party, rest.reshape(-1), wide, range(-error, error)).reshape(*n.shape)
