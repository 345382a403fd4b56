"""Rounding, division and maxima against Python's own fractions, and arrays with a divisor in the other primitives."""

from fractions import Fraction

import numpy as np
import pytest

import tpaillier as tp
from tpaillier.core.numbers.encoding import objects
from tpaillier.protocols import divide

nearest = np.frompyfunc(lambda value, decimals: round(Fraction(value), decimals), 2, 1)
quotient = np.frompyfunc(lambda a, b: Fraction(a) / b if b else 0, 2, 1)


def holds(pair, array, expected):
    """`reveal` also refuses any value past the array's bound."""
    return pair.reveal(array, exact=True).tolist() == objects(expected).tolist()


@pytest.mark.parametrize(
    ("divisor", "decimals"), [(1, 0), (1, 1), (1, 3), (6, 0), (6, 2), (Fraction(2, 7), 0), (10**9, 0)]
)
def test_rounding_is_half_to_even(pair, divisor, decimals):
    values = objects([*range(-255, 256, 5), 254, 1]) * Fraction(1, 10)
    result = pair.round(pair.public.encrypt(values, bits=5, decimals=1) / divisor, decimals)
    assert (result.decimals, result.divisor) == (decimals, 1)
    assert holds(pair, result, nearest(values / divisor, decimals))


def test_rounding_a_full_array_wins_the_room_back(pair):
    top = 2**pair.public.capacity - 1
    result = pair.round(pair.public.encrypt([top, -top], bits=pair.public.capacity) * 1e-130, 1)
    assert result.bound == round(Fraction(top, 10**129))
    assert holds(pair, result, [Fraction(sign * result.bound, 10) for sign in (1, -1)])


def test_repeated_averaging_goes_on(pair):
    plain, mix = objects([Fraction(7), Fraction(-3), Fraction(1, 2)]), Fraction(str(1 / 3))
    by_third = by_mean = pair.public.encrypt(plain, bits=4)
    bound = by_mean.bound
    for _ in range(20):
        plain = nearest((plain + plain[::-1] + plain[0]) * mix, 9)
        by_third = pair.round((by_third + by_third[::-1] + by_third[0]) * (1 / 3), 9)
        by_mean = pair.round((by_mean + by_mean[::-1] + by_mean[0]) / 3, 9)
    assert holds(pair, by_third, plain) and holds(pair, by_mean, plain)
    assert by_mean.bound == bound


def test_every_small_quotient(pair):
    a, b = np.arange(-7, 8)[:, None], np.arange(-7, 8)
    x, y = (pair.public.encrypt(side, bits=3) for side in (a, b))
    assert holds(pair, pair.divide(x, y, 0), nearest(quotient(a, b), 0))


def test_quotients_at_the_ends_of_the_default_range(pair):
    top, least = 2**64 - Fraction(1, 10**9), Fraction(1, 10**9)
    a, b = objects([top, -top, least, 1, top]), objects([least, top, -top, 3, 0])
    result = pair.divide(pair.public.encrypt(a), pair.public.encrypt(b))
    assert result.decimals == 9 and holds(pair, result, nearest(quotient(a, b), 9))


def test_a_batch_is_divided_in_pieces(make_keys, monkeypatch):
    monkeypatch.setattr(divide, "_BATCH_BITS", 1)
    a, b = np.arange(-20, 20), np.array([[3], [-4]])
    with tp.local_pair(make_keys("asymmetric"), isolate=False) as pair:
        assert holds(pair, pair.divide(pair.public.encrypt(a, bits=5), b, 1), nearest(quotient(a, b), 1))


def test_plain_operands_divisors_and_no_entries(pair):
    a = pair.public.encrypt([1, -2], bits=4)
    assert holds(pair, pair.divide(1, a / 3, 2), [3, -1.5])
    assert holds(pair, pair.divide(a.mean(), 0.3, 2), Fraction(-167, 100))
    assert pair.divide(a[:0], a[0]).shape == pair.divide(a[0], a[:0]).shape == pair.round(a[:0] / 3).shape == (0,)
    for attempt, message in (
        (lambda: pair.divide(a, [1, 0]), "divide by 0"),
        (lambda: pair.divide(a, [1, 2, 3]), "broadcast"),
        (lambda: pair.divide(a, a, 200), "the quotient could overflow"),
        (lambda: pair.round(a, -1), "decimals must be"),
        (lambda: pair.lsb(a / 3), "divisor"),
        (lambda: tp.kmeans(pair, [a[:, None] / 3], 1), r"pair\.round"),
    ):
        with pytest.raises(tp.Error, match=message):
            attempt()


def test_the_other_primitives_take_divisors(pair):
    a, b = objects([3, -7, 2]) / Fraction(3), objects([7, 2, -1]) / Fraction(7)
    x, y = pair.public.encrypt([3, -7, 2], bits=3) / 3, pair.public.encrypt([7, 2, -1], bits=3) / 7
    assert holds(pair, pair.maximum(x, y), np.maximum(a, b))
    assert holds(pair, pair.maximum(x, 0.5), np.maximum(a, 0.5))
    assert holds(pair, pair.less_equal(x, y), [1, 1, 0])
    assert holds(pair, pair.multiply(x, y), a * b)
    assert holds(pair, pair.product(x), a.prod())
    assert holds(pair, pair.argmin_onehot(x), [0, 1, 0])
    moved = ((a - b) ** 2).sum()
    assert holds(pair, pair.squared_distance(x, y), moved)
    assert holds(pair, pair.scaled_distances(x, (y[None], [1])), [moved])
    for tol, expected in ((moved, True), (moved - Fraction(1, 10**6), False)):
        assert pair.has_converged((x[None], [1]), (y[None], [1]), tol) == expected
