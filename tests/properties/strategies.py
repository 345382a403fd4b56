"""Inputs that favour the edges of their range, and settings that make every run try the same ones."""

import math

from hypothesis import HealthCheck, settings, strategies as st

from tpaillier.core.numbers.encoding import objects


def examples(count):
    return settings(
        max_examples=count, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )


def between(low, high):
    edges = [value for value in (low, low + 1, -1, 0, 1, high - 1, high) if low <= value <= high]
    return st.sampled_from(edges) | st.integers(low, high)


def within(bound):
    return between(-bound, bound)


def arrays(elements, shape):
    size = math.prod(shape)
    return st.lists(elements, min_size=size, max_size=size).map(lambda values: objects(values, shape))


def shapes(most=3):
    return st.lists(st.integers(0, 3), max_size=most).map(tuple)
