"""Matching by name what comes with names, since arrays and ciphertexts know only positions."""

from collections.abc import Hashable, Sequence
from typing import Any

from tpaillier.core.errors import InputError, warn_caller
from tpaillier.core.numbers.encoding import side_by_side
from tpaillier.core.numbers.frames import frame_of, index_of


def in_column_order(values: Any, labels: Sequence[Hashable] | None, name: str) -> Any:
    """A frame's numbers, with its columns put in the order of the data's `labels`. Anything else is left as it is.

    A series that is labelled with the data's columns, such as `frame.min()`, is put in their order too.
    `labels` is None if the data has none, and `name` is what messages call `values`. Columns that the data lacks
    are left out. Where the two have no name in common they go by position, with a warning if the frame has names.
    """
    if (frame := frame_of(values)) is None:
        index = index_of(values)
        if index is None or not labels or set(index).isdisjoint(labels):
            return values
        return in_column_order(values.to_frame().T, labels, name)[0]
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


def warn_of_labels(values: object, axes: Sequence[int] = (0, 1)) -> None:
    """Warn if `values` has labels on these axes that pandas would match by, since ciphertexts go by position.

    An encrypted array keeps none: it is handed to others, and labels such as those of `value_counts` tell of the data.
    """
    if isinstance(values, int | float):
        return
    if isinstance(values, list | tuple):
        items = () if set(map(type, values)) <= {int, float, list} else values
        values, axes = next(filter(_has_row_labels, items), None), (0,)
    frame, labelled = frame_of(values), [_has_row_labels(values)]
    if frame is not None:
        labelled.append(len(frame.labels) > 1 and frame.labels != tuple(range(len(frame.labels))))
    if any(labelled[axis] for axis in axes if axis < len(labelled)):
        warn_caller(
            "encrypted arrays have no labels, so these numbers go by position where pandas would match them by name; "
            "put every party's in one agreed order, as with reindex(labels), and pass to_numpy() to end this warning"
        )


def _has_row_labels(values: object) -> bool:
    """Rising numbers with no name are what is left of 0, 1, 2 after a filter, and are not taken for labels."""
    index = index_of(values)
    if index is None or len(index) < 2:
        return False
    return index.name is not None or index.dtype.kind not in "iu" or not index.is_monotonic_increasing
