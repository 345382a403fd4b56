"""Checks on what an estimator is given, beyond those that scikit-learn makes."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_array

from tpaillier.core.errors import InputError, UsageError
from tpaillier.core.numbers.frames import frame_of


@contextlib.contextmanager
def as_library_errors() -> Iterator[None]:
    """scikit-learn's refusals keep their wording and built-in type, and become tp.Errors too."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error
    except TypeError as error:
        raise UsageError(str(error)) from error


def check_cells(X: object) -> None:
    """Refuse a frame's dates, which scikit-learn may take for numbers, and name the place of any other bad cell."""
    frame = frame_of(X)
    for column in frame.columns() if frame else ():
        if column.values.dtype == object:
            with contextlib.suppress(TypeError, ValueError):  # scikit-learn takes text that spells a number.
                column.complete().astype(np.float64)
                continue
        column.numbers()


def row_weights(sample_weight: Any, rows: int) -> NDArray[np.float64]:
    """A weight for each row, from as many, from one for all, or from None."""
    if np.shape(sample_weight) not in ((), (rows,)):
        raise InputError(f"sample_weight has shape {np.shape(sample_weight)}; give one weight for each of {rows} rows")
    with as_library_errors():
        weights = np.broadcast_to(1 if sample_weight is None else sample_weight, rows)
        return np.asarray(check_array(weights, dtype=np.float64, ensure_2d=False, input_name="sample_weight"))


def common_weight(sample_weight: Any, rows: int) -> float:
    """The one weight that all rows have, which changes nothing but the inertia."""
    weights = row_weights(sample_weight, rows)
    if not 0 < weights.min() == weights.max():
        raise InputError(
            "rows cannot be weighted under encryption, so sample_weight must be the same positive number for all; "
            "drop sample_weight, or repeat the heavier rows"
        )
    return float(weights[0])
