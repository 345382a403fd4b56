"""The primitives against plain arithmetic, and k-means against Lloyd's algorithm in fractions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st
from properties.strategies import arrays, between, examples, shapes, within

import tpaillier as tp
from oracle import assert_same, lloyd
from tpaillier.core.numbers.encoding import objects


@pytest.fixture(scope="module")
def pair(make_keys):
    with tp.local_pair(make_keys("asymmetric"), isolate=False, workers=1) as pair:
        yield pair


def operand(pair, data, shape, most_bits=150, most_decimals=2):
    bits, decimals = data.draw(between(1, most_bits)), data.draw(between(0, most_decimals))
    plain = objects(data.draw(arrays(within(10**decimals * 2**bits - 1), shape)) * Fraction(1, 10**decimals))
    return plain, pair.public.encrypt(plain, bits=bits, decimals=decimals)


def assert_holds(pair, array, expected):
    """`reveal` also refuses any value past the array's bound."""
    assert pair.reveal(array, exact=True).tolist() == objects(expected).tolist()


@examples(25)
@given(st.data(), shapes(2))
def test_primitives_of_two_operands(pair, data, shape):
    (a, x), (b, y) = operand(pair, data, shape), operand(pair, data, shape[data.draw(between(0, len(shape))) :])
    assert_holds(pair, pair.multiply(x, y), a * b)
    assert_holds(pair, pair.less_equal(x, y), np.where(a <= b, 1, 0))
    assert_holds(pair, pair.minimum(x, y), np.where(a <= b, a, b))
    if b.ndim:
        assert_holds(pair, pair.squared_distance(x, y), ((a - b) ** 2).sum(-1))


@examples(20)
@given(st.data(), st.integers(0, 2), st.integers(1, 6))
def test_primitives_of_one_operand(pair, data, rows, k):
    a, x = operand(pair, data, (rows, k), most_bits=70, most_decimals=0)
    assert_holds(pair, pair.lsb(x), a % 2)
    assert_holds(pair, pair.product(x, 1), a.prod(1))
    assert_holds(pair, pair.argmin_onehot(x), np.eye(k, dtype=int)[a.argmin(1)])


@examples(15)
@given(st.data(), st.integers(1, 4), st.integers(1, 2))
def test_primitives_of_clusters(pair, data, k, columns):
    (before, x), (after, y), (record, z) = (operand(pair, data, (rows, columns), 30) for rows in (k, k, 1))
    old, new = (data.draw(arrays(between(0, 7), (k,))) for _ in range(2))
    first, second = (x, pair.public.encrypt(old, bits=3)), (y, pair.public.encrypt(new, bits=3))
    sizes = np.maximum(old, 1)
    centers = before / sizes[:, None]
    assert_holds(pair, pair.scaled_distances(z[0], first), ((record - centers) ** 2).sum(1) * sizes.prod() ** 2)

    moved = sum(((after[j] / new[j] - centers[j]) ** 2).sum() for j in range(k) if new[j])
    assert pair.has_converged(first, second, moved)
    assert not moved or not pair.has_converged(first, second, moved * Fraction(2**40 - 1, 2**40))


@pytest.mark.filterwarnings("ignore:.*ended empty")
@pytest.mark.parametrize(("engine", "count"), [("hybrid", 12), ("paper", 6)])
def test_kmeans_is_lloyds_algorithm(pair, engine, count):
    @examples(count)
    @given(st.data(), st.integers(1, 9), st.integers(1, 3), within(1000), st.sampled_from([0, 1, 3, 255, 256, 2**40]))
    def check(data, length, columns, low, span):
        rows = data.draw(arrays(between(low, low + span), (length, columns)))
        k, split = data.draw(st.integers(1, min(4, length))), data.draw(between(0, length))
        if data.draw(st.booleans()):
            init = data.draw(arrays(between(0, length - 1), (k,))).tolist()
            centers = rows[init]
        else:
            init = centers = data.draw(arrays(between(4 * (low - 9), 4 * (low + span + 9)), (k, columns))) / Fraction(4)
        stop = {"tol": data.draw(st.sampled_from([0, 0, 0.25, 30])), "max_iter": data.draw(st.sampled_from([3, 1]))}
        options = {"init": init, "bounds": (low, low + span), "engine": engine, "labels": True}
        result = tp.kmeans(pair, [rows[:split], rows[split:]], k, **options, **stop)
        assert_same(result, lloyd(rows.tolist(), centers.tolist(), **stop))

    check()
