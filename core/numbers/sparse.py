"""Sparse matrices, which are made dense: under encryption a zero costs as much as any other value."""

import math
from typing import Any

from tpaillier.core.errors import InputError

MAX_DENSE_CELLS = 100_000_000


def dense(table: Any) -> Any:
    """A sparse matrix as an array. Anything else is left as it is."""
    if not hasattr(type(table), "toarray"):
        return table
    if (cells := math.prod(table.shape)) > MAX_DENSE_CELLS:
        raise InputError(
            f"with its zeros, which cost as much as other values, this sparse table has {cells:,} cells, and the "
            f"limit is {MAX_DENSE_CELLS:,}; use fewer rows or columns"
        )
    return table.toarray()
