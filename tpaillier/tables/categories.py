"""Words that stand for numbers: declared categories, and True and False."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.numbers.selection import category_key, one_hot, undeclared
from tpaillier.tables.cells import Kind
from tpaillier.tables.columns import Column, Example, listing
from tpaillier.tables.files import ParsedFile


def read_booleans(file: ParsedFile, columns: list[Column]) -> None:
    booleans = [column for column in columns if column.is_boolean]
    for column in booleans:
        column.kinds[column.kinds == Kind.TEXT] = Kind.PLAIN
        column.examples[Kind.PLAIN] = column.examples.pop(Kind.TEXT)
    if booleans:
        file.notices.append(f"read True and False as 1 and 0 in {listing(booleans)}")


def numbered(file: ParsedFile, column: Column, values: Sequence[str]) -> Column:
    """The column with the number of each cell's category. A declared word such as `None` is not a missing cell."""
    cells = np.concatenate(column.cells).tolist()
    numbers = {category_key(value): number for number, value in enumerate(values)}
    codes = {cell: numbers.get(category_key(cell), -1) for cell in set(cells)}
    digits = np.array([codes[cell] for cell in cells], np.int64)

    def first(rows: NDArray[np.bool_]) -> Example:
        return int(file.lines[rows.argmax()]), cells[rows.argmax()]

    if (strange := (digits < 0) & (column.kinds != Kind.MISSING)).any():
        raise undeclared(column.place(first(strange)), values)
    kinds = np.where(digits < 0, Kind.MISSING, Kind.PLAIN).astype(np.int8)
    examples = {Kind(kind): first(kinds == kind) for kind in np.unique(kinds)}
    return Column(column.number, column.name, kinds, digits, np.zeros_like(column.exponents), examples)


def expanded(values: NDArray[Any], categories: list[Sequence[str] | None], decimals: int) -> NDArray[Any]:
    """Mantissas in which each column that was `numbered` has become a column of 0 and 1 for each category."""
    if not any(categories):
        return values
    parts = [
        one_hot(cells.astype(object) // 10**decimals, len(declared), decimals) if declared else cells
        for cells, declared in zip(values.T, categories, strict=True)
    ]
    return np.column_stack(parts)
