"""Encrypted arrays from the cells of others, and to and from numpy's arrays of objects."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tpaillier.core.arithmetic.linear import Array, Encrypted, Plain, add_plain, aligned, cells_of, changed
from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import Integers, as_numbers, objects
from tpaillier.core.paillier.raw import Key

_ZERO = 1  # Encrypts 0, with no randomness. Like any ciphertext, it is re-randomised before it leaves.


def constant(kind: type[Array], public: Key, values: object) -> Array:
    """Plain numbers as an array under a key."""
    return add_plain(kind(public, _ZERO, 0, 0), Plain.of(values))


def singles(array: Encrypted) -> Integers:
    """A numpy array of single encrypted numbers."""
    return objects((changed(array, cell, array.bound) for cell in cells_of(array).flat), array.shape)


def gathered(values: object) -> Any:
    """One encrypted array from a list, a numpy array or a pandas object that holds encrypted numbers, or None."""
    if isinstance(values, Encrypted):
        return values
    if isinstance(values, int | float | Plain):
        return None
    array = as_numbers(values)
    if array.dtype != object or not any(isinstance(item, Encrypted) for item in array.flat):
        return None
    return rearrange(lambda *places: np.reshape(places, array.shape + np.shape(places[0])), *array.flat)


def rearrange(function: Callable[..., Any], *parts: object) -> Any:
    """Apply a function that only moves, repeats or drops entries, or fills in zeros. Some parts may be plain.

    The function runs on the cells' numbers, counted from 1 across the parts.
    """
    found = [gathered(part) for part in parts]
    model = next((array for array in found if array is not None), None)
    if model is None:
        raise InputError("give one or more encrypted arrays as the data; indexes and conditions must be plain")
    plain = functools.partial(constant, type(model), model.public)
    arrays = aligned(*(plain(part) if array is None else array for part, array in zip(parts, found, strict=True)))
    pool, places = [_ZERO], []
    for array in arrays:
        places.append(np.arange(len(pool), len(pool) + array.size).reshape(array.shape))
        pool += cells_of(array).flat
    cells = objects(pool, (len(pool),))
    bound, step = max(array.bound for array in arrays), math.gcd(*(array.step for array in arrays))

    def pick(result: Any) -> Any:
        if isinstance(result, list | tuple):
            return type(result)(map(pick, result))
        return changed(arrays[0], cells[result], bound, step=step)

    return pick(function(*places))
