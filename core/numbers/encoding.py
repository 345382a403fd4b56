"""Plain numbers to and from fixed point: an integer mantissa and a count of decimals."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpz
from numpy.typing import NDArray

from tpaillier.core.errors import CapacityError, InputError, UsageError
from tpaillier.core.numbers.frames import DATE_TYPES, DATES, Column, frame_of, series_of
from tpaillier.core.numbers.lost_digits import warn_of_lost_digits

Integers: TypeAlias = NDArray[Any]
"""Exact integers. The dtype is object, unless a function says that it may be int64."""


class _Default(int):
    """A count of decimals that the caller did not choose."""


DEFAULT_BITS = 64
DEFAULT_DECIMALS = 9
PACKED_BITS = 4
PACKED_DECIMALS: int = _Default(6)
PACKED_SUMMANDS = 1000
MAX_DECIMALS = 2000
_MAX_EXPONENT = 5000  # Past any float type; a Decimal far beyond it would take minutes to expand.
ENCRYPTED_ALREADY = "expected plain numbers, but these are encrypted already; use them as they are, or tp.stack them"
_RAGGED = "the rows have different lengths; give a rectangular array of numbers"


class Fixed(NamedTuple):
    mantissas: Integers
    decimals: int

    @property
    def magnitude(self) -> int:
        if self.mantissas.ndim == 0:
            return abs(int(self.mantissas.item()))
        return max(-int(self.mantissas.min(initial=0)), int(self.mantissas.max(initial=0)))


def objects(values: Any, shape: tuple[int, ...] | None = None) -> Integers:
    """An object array. Also turns the bare value that numpy returns for shape () back into an array."""
    if shape is None:
        return np.asarray(values.item() if isinstance(values, np.generic) else values, dtype=object)
    return np.fromiter(values, dtype=object, count=math.prod(shape)).reshape(shape)


def is_integer(value: object) -> bool:
    """True for Python, numpy and gmpy2 integers, but not for a bool."""
    return isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Check an integer option."""
    if is_integer(value) and low <= value and (high is None or value <= high):
        return int(value)
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}")


def exact(value: object) -> int | Fraction:
    """A number's exact value. A float stands for the shortest decimal that prints as it: 0.1 is 1/10."""
    if isinstance(value, DATE_TYPES):
        raise InputError(f"found {type(value).__name__}: {DATES}")
    if isinstance(value, Integral | np.bool_):
        return int(value)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, complex | np.complexfloating) and value.imag == 0:
        value = value.real
    if isinstance(value, float | np.floating):
        value = Decimal(str(value))
    if isinstance(value, Decimal):
        if not value.is_finite():
            raise InputError(f"{value} cannot be encrypted or computed with; remove or replace such values")
        if abs(value.adjusted()) > _MAX_EXPONENT:
            raise CapacityError("a number's exponent is too large for any key; rescale it")
        return Fraction(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return exact(value[()])
    if isinstance(value, list | tuple | np.ndarray):
        raise InputError(_RAGGED)
    if hasattr(value, "ciphertexts"):
        raise UsageError(ENCRYPTED_ALREADY)
    if hasattr(value, "ciphertext"):
        raise InputError("expected plain numbers, but phe has encrypted these; use tpaillier.phe.import_numbers")
    what = "text" if isinstance(value, str | bytes) else type(value).__name__
    raise InputError(f"expected a real number but found {what}; convert it to int or float first")


def as_numbers(values: object, read: Callable[[Column], NDArray[Any]] = Column.numbers) -> NDArray[Any]:
    """An array of `values`, with nothing rounded or widened on the way. `read` checks a frame's columns."""
    if np.ma.is_masked(values):
        raise InputError("the array has masked cells; fill or remove them first")
    if (frame := frame_of(values)) is not None:
        return side_by_side(list(map(read, frame.columns())), len(frame))
    if series := series_of(values):
        return read(series)
    if hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            raise InputError(f"the array is of type {array.dtype}: {DATES}")
        if array.dtype.kind == "V":
            raise InputError(f"expected real numbers but found {array.dtype}; convert them first")
        return array
    try:
        return np.asarray(_nested_objects(values, read), dtype=object)
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(_RAGGED) from None


def side_by_side(columns: Sequence[NDArray[Any]], rows: int) -> NDArray[Any]:
    """A table of these columns, in which every number stays as it was."""
    if any(column.ndim > 1 for column in columns):
        raise InputError("a column holds several numbers in each cell; give each of them a column of its own")
    if len({column.dtype for column in columns}) > 1:
        columns = [as_objects(column) for column in columns]
    return np.stack(columns, axis=1) if columns else np.zeros((rows, 0))


def as_objects(array: NDArray[Any]) -> NDArray[Any]:
    """numpy's own conversion would turn a float32 0.1 into 0.10000000149."""
    keep_type = array.dtype.kind in "fc" and array.dtype != np.float64
    return objects(array.flat, array.shape) if keep_type else array.astype(object)


def _nested_objects(values: object, read: Callable[[Column], NDArray[Any]]) -> object:
    if isinstance(values, list | tuple):
        return values if set(map(type, values)) <= {int, float} else [_nested_objects(item, read) for item in values]
    return as_objects(as_numbers(values, read))[()] if hasattr(values, "__array__") else values


def as_ciphertexts(values: object) -> Integers:
    """Integers, which may have come through JSON as strings of digits."""

    def convert(value: Any) -> int:
        if is_integer(value) or (isinstance(value, str) and value.isascii() and value.isdigit()):
            cell: int = mpz(str(value), 10) if isinstance(value, str) else mpz(int(value))
            return cell
        found = "other text" if isinstance(value, str) else type(value).__name__
        cause = ", which has lost most of its digits" if isinstance(value, float | np.floating) else ""
        raise InputError(f"these are not all ciphertexts: one is {found}{cause}; give integers or strings of digits")

    array = as_numbers(values, Column.complete)
    return objects(map(convert, array.flat), array.shape)


def encode(values: object, decimals: int | None = None) -> Fixed:
    """Round to nearest, half to even. May give int64.

    Integers default to 0 decimals and others to 9, with a warning if that loses more than a float's noise.
    """
    array, chosen = as_numbers(values), decimals is not None and not isinstance(decimals, _Default)
    if decimals is not None:
        decimals = whole_number("decimals", decimals, 0, MAX_DECIMALS)
    if array.dtype.kind in "biu":
        return rescale(Fixed(array.astype(object if array.dtype == np.uint64 else np.int64), 0), decimals or 0)
    flat = array.reshape(-1)
    if array.dtype == object:
        quick = np.fromiter((type(value) is float for value in flat), bool, len(flat))
    else:
        quick = np.full(len(flat), array.dtype.kind == "f" and array.dtype.itemsize <= 8)
    numbers = [value if type(value) is int else exact(value) for value in flat[~quick]]
    if decimals is None:
        whole = array.dtype == object and not quick.any() and all(isinstance(number, int) for number in numbers)
        decimals = 0 if whole else DEFAULT_DECIMALS
    mantissas, lost = np.zeros(len(flat), object if numbers else np.int64), np.zeros(len(flat), bool)
    if quick.any():
        rounded, lost[quick] = _encode_floats(flat[quick], decimals)
        mantissas = mantissas.astype(np.result_type(mantissas, rounded), copy=False)
        mantissas[quick] = rounded
    scaled = [number * 10**decimals for number in numbers]
    mantissas[~quick], lost[~quick] = list(map(round, scaled)), [number.denominator > 1 for number in scaled]
    if not chosen:
        warn_of_lost_digits(array, mantissas.reshape(array.shape), lost.reshape(array.shape), decimals)
    return Fixed(mantissas.reshape(array.shape), decimals)


def _encode_floats(floats: NDArray[Any], decimals: int) -> tuple[Integers, NDArray[np.bool_]]:
    """The mantissas, and where they differ from the floats by more than a last digit."""
    # A short float stands for the decimal that prints as it, and a float64 holds that decimal.
    flat = (floats.astype("S") if floats.dtype.itemsize < 8 and floats.dtype != object else floats).astype(np.float64)
    with np.errstate(all="ignore"):
        scaled = flat * 10.0 ** min(decimals, 22)
        nearest = np.rint(scaled)
        error = np.abs(scaled - nearest)
        # The product is off by under 2^-50 of itself, which cannot change the rounding this far from a tie.
        safe = (error + np.abs(scaled) * 2.0**-50 < 0.5) & (decimals <= 22)
    mantissas: Integers = np.where(safe, nearest, 0).astype(np.int64)
    if not safe.all():
        rest = [round(exact(value) * 10**decimals) for value in flat[~safe].tolist()]
        if max(map(abs, rest)) >> 62:
            mantissas = mantissas.astype(object)
        mantissas[~safe] = rest
    return mantissas, error > np.abs(scaled) * 2.0**-48


def encode_operand(values: object) -> Fixed:
    """Encode with the fewest decimals that lose nothing, so that plain operands are never rounded."""
    if type(values) is int:
        return Fixed(objects(values), 0)
    array = as_numbers(values)
    numbers = [exact(value) for value in array.flat]
    denominator = math.lcm(*(number.denominator for number in numbers))
    decimals = next((d for d in range(MAX_DECIMALS + 1) if pow(10, d, denominator) == 0), None)
    if decimals is None:
        raise InputError("an operand has no short exact decimal form; round it first, or divide by its denominator")
    return Fixed(objects((int(number * 10**decimals) for number in numbers), array.shape), decimals)


def rescale(fixed: Fixed, decimals: int) -> Fixed:
    """The same numbers with more decimals."""
    if decimals == fixed.decimals:
        return fixed
    return Fixed(objects(objects(fixed.mantissas) * 10 ** (decimals - fixed.decimals)), decimals)


def decode(mantissas: Integers, decimals: int, exact: bool = False, divisor: int | Fraction = 1) -> NDArray[Any]:
    """Integers as int64, or as Python ints if they need it. Others as the nearest floats, or as Fractions."""
    times = divisor.denominator
    values = [int(value) * times for value in mantissas.flat]
    shape, scale = mantissas.shape, 10**decimals * divisor.numerator
    if decimals == 0 and divisor == 1:
        small = not exact and all(-(2**63) <= value < 2**63 for value in values)
        return np.array(values, np.int64).reshape(shape) if small else objects(values, shape)
    if exact:
        return objects((Fraction(value, scale) for value in values), shape)
    try:
        return np.array([value / scale for value in values], np.float64).reshape(shape)
    except OverflowError:
        raise CapacityError("a value is too large for a float; pass exact=True") from None


def declared_limit(bits: int, decimals: int) -> int:
    """The largest mantissa of a value whose magnitude is below 2^bits."""
    return int((mpz(10) ** decimals << bits) - 1)


def divide_half_even(values: NDArray[Any], divisor: int) -> NDArray[Any]:
    """values / divisor to the nearest integer. For int64 values, 0 < divisor < 2^62."""
    quotient, twice = values // divisor, values % divisor * 2
    result: NDArray[Any] = quotient + ((twice > divisor) | ((twice == divisor) & (quotient % 2 == 1)))
    return result
