"""An owner's table, from a file or from memory, checked against its job and made ready to upload."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.array import ARRAY_FORMAT, EncryptedArray
from tpaillier.core.errors import InputError, UsageError
from tpaillier.core.numbers.encoding import Integers
from tpaillier.core.numbers.names import counted, decimal_text, listed, quoted
from tpaillier.core.numbers.selection import select
from tpaillier.core.public_key import load_array
from tpaillier.jobs.ciphertexts import check_encrypted
from tpaillier.jobs.jobfile import Job
from tpaillier.protocols.kmeans.scaling import MinMax
from tpaillier.tables.columns import integer_array
from tpaillier.tables.dataset import Dataset
from tpaillier.tables.options import ReadOptions
from tpaillier.tables.reader import read_named

_MOST_NAMED = 5


class OwnTable(NamedTuple):
    values: Integers | EncryptedArray
    """Mantissas within the job's layout, or ciphertexts."""
    notices: list[str]
    data: Dataset | None = None
    """The table as it was read and clipped, if it is a plain file."""
    kept: NDArray[np.bool_] | None = None
    """For each row of a plain table, whether it is among `values`, and was not dropped for a missing cell."""


def own_table(job: Job, table: Any, options: ReadOptions, clip: bool = False) -> OwnTable:
    """`table` is a path, a DataFrame, an array or ciphertexts. `options.columns` stands in for the job's.

    With `clip`, values past the job's bounds are moved onto them.
    """
    if not isinstance(table, str | os.PathLike):
        columns = options.columns if hasattr(type(table), "columns") else None
        if options != ReadOptions(columns=columns, drop_missing=options.drop_missing):
            raise UsageError(
                "columns= is for a file or a DataFrame, and other reading options than drop_missing= for a file alone"
            )
    elif _is_encrypted(Path(table)):
        table = load_array(table)
    if isinstance(table, EncryptedArray):
        if clip:
            raise UsageError("ciphertexts cannot be clipped; clip the values before you encrypt them")
        check_encrypted(job, table)
        return OwnTable(table, [])
    own = (_read if isinstance(table, str | os.PathLike) else _from_memory)(job, table, options, clip)
    if isinstance(own.values, EncryptedArray) or job.scale != "minmax":
        return own
    scaling = MinMax(job.bounds)
    coarse = scaling.coarse_warnings(own.values, job.column_names, job.decimals)
    return own._replace(values=scaling.apply(own.values), notices=own.notices + coarse)


def _is_encrypted(path: Path) -> bool:
    start = f"tpaillier {ARRAY_FORMAT.kind} ".encode()
    try:
        if not path.is_file():  # A pipe can be read only once.
            return False
        with path.open("rb") as file:
            return file.read(len(start)) == start
    except OSError:
        return False  # The reader says why.


def _read(job: Job, path: str | os.PathLike[str], options: ReadOptions, clip: bool) -> OwnTable:
    data = read_named(path, list(job.columns), job.categories, dataclasses.replace(options, decimals=job.decimals))
    [table] = data.tables
    lines = table.lines[table.kept]
    values, clipped = _within_bounds(
        job, table.values, data.columns, lambda row: f"{table.path}: line {lines[row]}", None if clip else "--clip"
    )
    notices = [notice.replace("--decimals sets", "the job sets") for notice in data.notices]
    notices += [f"{table.path}: {notice}" for notice in clipped]
    data = dataclasses.replace(data, tables=[dataclasses.replace(table, values=values)])
    return OwnTable(values, notices, data, table.kept)


def _from_memory(job: Job, table: Any, options: ReadOptions, clip: bool) -> OwnTable:
    found = select(table, list(job.columns), job.categories, job.decimals, options.columns)
    rows, notices = np.flatnonzero(found.kept), []
    if not len(found.kept):
        raise InputError("the table has no rows; upload at least one")
    if not len(rows):
        raise InputError(f"every row has a missing cell, the first in {found.gap}; fill them in")
    if found.gap:
        dropped = counted(len(found.kept) - len(rows), "row")
        if not options.drop_missing:
            raise InputError(f"{found.gap} is missing; fill it in, or pass drop_missing=True to leave out {dropped}")
        notices.append(f"dropped {dropped} of {len(found.kept):,} for missing cells, the first in {found.gap}")
    if found.rounded:
        notices.append(f"rounded {listed(found.rounded)} to the job's {counted(job.decimals, 'decimal')}, half to even")
    values, clipped = _within_bounds(
        job, found.values, found.names, lambda row: f"row {rows[row]} (counted from 0)", None if clip else "clip=True"
    )
    return OwnTable(values, notices + clipped, None, found.kept)


def _within_bounds(
    job: Job, values: Integers, names: list[str], place: Callable[[int], str], advice: str | None
) -> tuple[Integers, list[str]]:
    """The values moved onto the bounds, and a notice of it. With `advice` on how to ask for that, a refusal instead."""
    bounds = integer_array(job.bounds)
    outside = (values < bounds[:, 0]) | (values > bounds[:, 1])
    if not outside.any():
        return values, []
    counts = outside.sum(axis=0)
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    where = ", ".join(f"{counts[index]:,} in {quoted(names[index])}" for index in worst[:_MOST_NAMED])
    how_many = f"{counted(int(counts.sum()), 'value')} ({where}{', ...' * (len(worst) > _MOST_NAMED)})"
    if advice is None:
        return integer_array(np.clip(values, bounds[:, 0], bounds[:, 1])), [f"clipped {how_many} to the job's bounds"]
    row, column = divmod(int(outside.argmax()), len(names))
    value, low, high = (decimal_text(int(number), job.decimals) for number in (values[row, column], *bounds[column]))
    raise InputError(
        f"{place(row)}, column {quoted(names[column])}: {value} is outside the bounds {low} to {high}; "
        f"correct the table, use wider bounds, or pass {advice} to move {how_many} onto the bounds"
    )
