"""Matching by name what comes with names, since arrays and ciphertexts know only positions."""

from collections.abc import Hashable, Sequence
from typing import Any

from tpaillier.core.errors import InputError, warn_caller
from tpaillier.core.numbers.encoding import side_by_side
from tpaillier.core.numbers.frames import frame_of


def in_column_order(values: Any, labels: Sequence[Hashable] | None, name: str) -> Any:
    """A frame's numbers, with its columns put in the order of the data's `labels`. Anything else is left as it is.

    `labels` is None if the data has none, and `name` is what messages call `values`. Columns that the data lacks
    are left out. Where the two have no name in common they go by position, with a warning if the frame has names.
    """
    if (frame := frame_of(values)) is None:
        return values
    own, wanted = frame.labels, tuple(labels or ())
    if own == wanted or set(own).isdisjoint(wanted):
        if own not in (wanted, tuple(range(len(own)))):
            warn_caller(
                f"the data has none of the column names of {name}, so their columns are matched by position; "
                f"give both the same names, or pass {name} as an array if the order is right"
            )
        return side_by_side([column.numbers() for column in frame.columns()], len(frame))
    for label in wanted:
        if own.count(label) != 1 or wanted.count(label) != 1:
            fault = "has no column" if label not in own else "and the data cannot be matched by the repeated name"
            raise InputError(f"{name} {fault} {label!r}; give both the same column names, each once")
    return side_by_side([frame.column(own.index(label)).numbers() for label in wanted], len(frame))
