"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tpaillier.core.errors import InputError
from tpaillier.core.extras import require
from tpaillier.core.numbers.names import printable
from tpaillier.tables.cells import stored_number
from tpaillier.tables.options import MAX_COLUMNS, check_bytes, check_lines
from tpaillier.tables.rows import Row, Source

_BATCH_CELLS = 200_000


def open_parquet(data: bytes) -> Source:
    """Rows count from 1, and stand for lines in messages and labels."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    with _reading(arrow):
        file = parquet.ParquetFile(arrow.BufferReader(data))
        sizes, names = file.metadata, [printable(name) for name in file.schema_arrow.names]
    check_lines(sizes.num_rows)
    check_bytes(sum(sizes.row_group(index).total_byte_size for index in range(sizes.num_row_groups)))
    if not 0 < len(names) <= MAX_COLUMNS:
        raise InputError(f"a table needs from 1 to {MAX_COLUMNS:,} columns, and this has {len(names):,}")
    types = file.schema_arrow.types
    categories = frozenset(number for number, kind in enumerate(types, 1) if arrow.types.is_dictionary(kind))
    labels = _index_names(file)
    index = frozenset(number for number, name in enumerate(file.schema_arrow.names, 1) if name in labels)
    return Source(_rows(arrow, file, len(names)), None, sizes.num_rows, names, categories, index=index)


def _index_names(file: Any) -> list[object]:
    """The columns that pandas saved as a frame's index."""
    try:
        return list(file.schema_arrow.pandas_metadata["index_columns"])
    except (TypeError, KeyError, ValueError):
        return []


@contextmanager
def _reading(arrow: Any) -> Iterator[None]:
    try:
        yield
    except (arrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError("the Parquet data is damaged, cut short or encrypted; copy the file again") from error


def _rows(arrow: Any, file: Any, width: int) -> Iterator[Row]:
    batches = file.iter_batches(max(1, _BATCH_CELLS // width), use_threads=False)
    with _reading(arrow):
        rows = (row for batch in batches for row in zip(*(_cells(arrow, c) for c in batch.columns), strict=True))
        yield from enumerate(map(list, rows), 1)


def _cells(arrow: Any, column: Any) -> list[str]:
    """Arrow writes a float with the fewest digits that identify it, so a 32-bit 0.1 reads as 0.1."""
    kind, types = column.type, arrow.types
    if types.is_floating(kind) or types.is_decimal(kind):
        return [stored_number(text or "") for text in column.cast(arrow.string()).to_pylist()]
    if not types.is_duration(kind):  # which would lose its unit
        try:
            return [text or "" for text in column.cast(arrow.string()).to_pylist()]
        except arrow.ArrowException:
            pass
    return [str(kind)] * len(column)
