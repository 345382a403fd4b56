"""Telling digits that a caller meant to keep from the noise at the end of a float."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import warn_caller

_FEW = 1000  # A mantissa below this keeps three digits at most.
_RESIDUE = 1e-13  # What is left of a difference that should be 0.
_SAMPLE = 100


def warn_of_lost_digits(values: NDArray[Any], mantissas: NDArray[Any], lost: NDArray[np.bool_], decimals: int) -> None:
    """Warn if rounding to the default `decimals` took more than noise. `lost` marks the values that it changed."""
    if not lost.any():
        return
    small = np.asarray(np.abs(mantissas) < _FEW)
    if _were_written_out(values[lost], values[lost & small]) or _are_too_small(values, small, lost):
        warn_caller(
            f"rounding to the default of {decimals} decimals loses digits of these numbers; "
            f"pass a larger decimals= to keep them, or decimals={decimals} to accept the loss"
        )


def _were_written_out(changed: NDArray[Any], tiny: NDArray[Any]) -> bool:
    """Whether the digits were chosen: a computed float uses nearly all that its type has."""
    if changed.dtype == object and any(map(_is_exact_decimal, changed)):
        return True
    sample = [_spare_digits(value) for value in changed[:_SAMPLE]]
    # A computed float has s digits to spare about once in 10^(s + 1).
    mostly_short = 2 * sum(spare >= 3 for spare in sample) > len(sample)
    return mostly_short or max([*sample, *map(_spare_digits, tiny[:_SAMPLE])]) >= 8


def _is_exact_decimal(value: object) -> bool:
    if isinstance(value, Fraction):
        return pow(10, value.denominator.bit_length(), value.denominator) == 0
    return isinstance(value, Decimal)


def _spare_digits(value: object) -> int:
    if not isinstance(value, float | np.floating):
        return 0
    return int(np.finfo(type(value)).precision) - len(Decimal(str(value)).as_tuple().digits)


def _are_too_small(values: NDArray[Any], small: NDArray[np.bool_], lost: NDArray[np.bool_]) -> bool:
    """Whether a whole array, or a whole column of a table, is left with hardly any digits."""
    is_table = values.ndim == 2 and len(values) >= min(4, values.shape[1])
    sizes = [float(abs(value)) for value in values[lost & small.all(0 if is_table else None)][:_SAMPLE]]
    # Cancellation leaves a number of few bits. Beside larger numbers, any that is so tiny counts as noise.
    return any(size > _RESIDUE or (small.all() and size.as_integer_ratio()[0] >> 16) for size in sizes)
