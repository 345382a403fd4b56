"""An owner's table, from a file or from memory, checked against its job and made ready to upload."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.array import ARRAY_FORMAT, EncryptedArray
from tpaillier.core.errors import CapacityError, InputError, UsageError
from tpaillier.core.numbers.encoding import Integers, as_numbers, encode, exact
from tpaillier.core.numbers.names import counted, decimal_text, name_key, quoted
from tpaillier.core.public_key import load_array
from tpaillier.jobs.client import check_encrypted
from tpaillier.jobs.jobfile import Job
from tpaillier.protocols.kmeans.scaling import MinMax
from tpaillier.tables.dataset import Dataset
from tpaillier.tables.options import ReadOptions
from tpaillier.tables.reader import read_tables


class OwnTable(NamedTuple):
    values: Integers | EncryptedArray
    """Mantissas within the job's layout, or ciphertexts."""
    notices: list[str]
    data: Dataset | None = None
    """The table as it was read, if it is a plain file."""


def own_table(job: Job, table: Any, options: ReadOptions) -> OwnTable:
    """`table` is a path, a DataFrame, an array or ciphertexts. `options.columns` stands in for the job's."""
    if isinstance(table, str | os.PathLike):
        own = _given_encrypted(job, load_array(table)) if _is_encrypted(Path(table)) else _read(job, table, options)
    elif options != ReadOptions(columns=options.columns if hasattr(table, "columns") else None):
        raise UsageError("columns= is for a file or a DataFrame, and the other reading options are for a file alone")
    elif isinstance(table, EncryptedArray):
        own = _given_encrypted(job, table)
    else:
        own = _from_memory(job, table, options.columns)
    if isinstance(own.values, EncryptedArray) or job.scale == "none":
        return own
    return own._replace(values=MinMax(job.bounds).apply(own.values))


def _is_encrypted(path: Path) -> bool:
    start = f"tpaillier {ARRAY_FORMAT.kind} ".encode()
    try:
        if not path.is_file():  # A pipe can be read only once.
            return False
        with path.open("rb") as file:
            return file.read(len(start)) == start
    except OSError:
        return False  # The reader says why.


def _given_encrypted(job: Job, array: EncryptedArray) -> OwnTable:
    check_encrypted(job, array)
    return OwnTable(array, [])


def _read(job: Job, path: str | os.PathLike[str], options: ReadOptions) -> OwnTable:
    wanted = options.columns or list(job.columns)
    data = read_tables([path], dataclasses.replace(options, columns=wanted, decimals=job.decimals))
    _check_count(job, len(data.columns), "--columns picks", "name one of yours for each of the job's, in its order")
    data.check_bounds(job.bounds)
    notices = [notice.replace("--decimals sets", "the job sets") for notice in data.notices]
    return OwnTable(data.tables[0].values, notices, data)


def _check_count(job: Job, count: int, subject: str, fix: str) -> None:
    if count != len(job.columns):
        raise InputError(f"{subject} {counted(count, 'column')}, but the job has {len(job.columns)}; {fix}")


def _from_memory(job: Job, table: Any, wanted: Sequence[str | int] | None) -> OwnTable:
    """Each column is encoded alone, since numpy would turn whole numbers into floats beside a column of floats."""
    if hasattr(table, "columns"):
        names = [str(name) for name in wanted or job.columns]
        _check_count(job, len(names), "columns= picks", "name one of yours for each of the job's, in its order")
        columns = [_named_column(table, name) for name in names]
    else:
        names, array = list(job.columns), as_numbers(table)
        if array.ndim != 2:
            fix = "give a DataFrame or rows of one length, and reshape(-1, 1) a single column"
            fix = "call its toarray()" if hasattr(table, "toarray") else fix
            raise InputError(f"the table is not a dense array of rows and columns; {fix}")
        _check_count(job, array.shape[1], "the array has", "give the job's in their order, or pass a DataFrame")
        columns = list(array.T)
    if not len(columns[0]):
        raise InputError("the table has no rows; upload at least one")

    values, rounded = [], []
    for name, column, bounds in zip(names, columns, job.bounds, strict=True):
        values.append(_encode_column(name, column, bounds, job.decimals))
        if _was_rounded(column, values[-1], job.decimals):
            rounded.append(quoted(name))
    notice = f"rounded {', '.join(rounded)} to the job's {counted(job.decimals, 'decimal')}, half to even"
    return OwnTable(np.column_stack(values), [notice] if rounded else [])


def _named_column(frame: Any, name: str) -> NDArray[Any]:
    labels = list(getattr(frame, "column_names", frame.columns))  # Arrow's `columns` are the data.
    found = [label for label in labels if name_key(str(label)) == name_key(name)]
    if len(found) > 1:
        raise InputError(f"the table has {len(found)} columns named {quoted(name)}; rename all but one")
    if not found:
        has = ", ".join(quoted(str(label)) for label in labels[:12]) + (" and more" if len(labels) > 12 else "")
        raise InputError(f"the table has no column {quoted(name)}; it has {has}. Rename one, or pass columns=")
    return np.asarray(frame[found[0]])


def _encode_column(name: str, column: NDArray[Any], bounds: tuple[int, int], decimals: int) -> Integers:
    def at(row: int) -> str:
        return f"row {row} (counted from 0), column {quoted(name)}"

    try:
        values = encode(column, decimals).mantissas
    except (InputError, CapacityError):
        row = next(row for row in range(len(column)) if not _is_number(column[row : row + 1]))
        raise InputError(
            f"{at(row)}: {quoted(str(column[row]))} is missing or not a number; "
            "correct it, or leave such rows out, as with dropna()"
        ) from None
    if len(outside := np.flatnonzero((values < bounds[0]) | (values > bounds[1]))):
        low, high = (decimal_text(bound, decimals) for bound in bounds)
        raise InputError(
            f"{at(outside[0])}: {column[outside[0]]!s} is outside the bounds {low} to {high}; "
            "correct it, or use wider bounds"
        )
    return values


def _is_number(cell: NDArray[Any]) -> bool:
    try:
        exact(as_numbers(cell)[0])
    except (InputError, CapacityError):
        return False
    return True


def _was_rounded(column: NDArray[Any], mantissas: Integers, decimals: int) -> bool:
    if column.dtype.kind in "biu":
        return False
    if column.dtype == np.float64:  # Floats only pick the cells that are worth an exact look.
        suspects = mantissas.astype(np.float64) / 10.0**decimals != column
        column, mantissas = column[suspects], mantissas[suspects]
    return any(exact(cell) * 10**decimals != int(kept) for cell, kept in zip(column, mantissas, strict=True))
