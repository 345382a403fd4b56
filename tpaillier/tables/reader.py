"""Reading owners' files into exact integers."""

import dataclasses
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.names import shorten
from tpaillier.core.numbers.selection import Categories, check_count, spelled
from tpaillier.tables.categories import expanded, numbered, read_booleans
from tpaillier.tables.cells import UNSAVED_FIX, Kind
from tpaillier.tables.columns import Column, exclude_flag
from tpaillier.tables.dataset import Dataset, Table
from tpaillier.tables.files import ParsedFile, parse_file
from tpaillier.tables.identifiers import warn_of_identifiers
from tpaillier.tables.mantissas import decimals_needed, mantissas
from tpaillier.tables.matching import match_columns
from tpaillier.tables.missing import apply_codes, complete_rows
from tpaillier.tables.notation import check_formats, check_units, report_styles, settle_marks
from tpaillier.tables.options import ReadOptions
from tpaillier.tables.units import Style, parse_text


def read_tables(
    paths: Iterable[str | os.PathLike[str]],
    options: ReadOptions | None = None,
    *,
    warn: bool = True,
    declared: Mapping[str, Sequence[str] | None] | None = None,
) -> Dataset:
    """Read one file for each owner. Raises InputError, or StorageError if a file cannot be opened.

    With `warn`, the notices name columns that look like identifiers, codes or dates, unless the user chose them.
    `declared` has an entry for each of `options.columns`: its categories, or None for a column of numbers.
    """
    options, declared = options or ReadOptions(), declared or {}
    files = []
    for path in map(Path, paths):
        with _naming(path):
            files.append(parse_file(path, options, keep_cells=any(declared.values())))
    if not files:
        raise InputError("no file was given")
    names, chosen = match_columns(files, options.columns, options.exclude)
    if declared:
        check_count(len(names), list(declared), "--columns picks")
    categories = list(declared.values()) or [None] * len(names)

    kept = []
    for file, columns in zip(files, chosen, strict=True):
        with _naming(file.path):
            _interpret(file, columns, categories, options)
            kept.append(complete_rows(file, columns, options))
    check_units(files, chosen)
    if warn and options.columns is None:
        warn_of_identifiers(files, chosen)
    decimals = decimals_needed(chosen, kept) if options.decimals is None else options.decimals

    tables = []
    for file, columns, rows in zip(files, chosen, kept, strict=True):
        with _naming(file.path):
            values = expanded(mantissas(file, columns, rows, decimals), categories, decimals)
        tables.append(Table(file.path, values, rows, file.lines))
    names = [label for named in zip(names, categories, strict=True) for label in spelled(*named)]
    return Dataset(names, decimals, tables, [f"{file.path}: {notice}" for file in files for notice in file.notices])


def read_named(
    path: str | os.PathLike[str], names: Sequence[str], categories: Categories, options: ReadOptions
) -> Dataset:
    """The columns `names`, or those that `options.columns` puts in their place, with categories as 0 and 1."""
    options = dataclasses.replace(options, columns=options.columns or list(names))
    return read_tables([path], options, declared={name: categories.get(name) for name in names})


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it; split it, or allow more memory") from None


def _interpret(
    file: ParsedFile, columns: list[Column], categories: list[Sequence[str] | None], options: ReadOptions
) -> None:
    """Leaves every cell of `columns` a number or missing. A category is replaced by its number."""
    measured = [column for column, values in zip(columns, categories, strict=True) if not values]
    if options.columns is not None:
        read_booleans(file, measured)
    may_exclude = options.columns is None and len(columns) > 1
    _refuse_empty(measured, may_exclude)
    _refuse_words(file, measured, may_exclude)
    settle_marks(file, measured, options.decimal_mark)
    report_styles(file, measured)
    check_formats(file, measured)
    apply_codes(file, columns, options.missing)
    for index, values in enumerate(categories):
        if values:
            columns[index] = numbered(file, columns[index], values)


def _or_exclude(column: Column, may_exclude: bool) -> str:
    return f", or leave the column out with {exclude_flag([column])}" if may_exclude else ""


def _refuse_empty(columns: list[Column], may_exclude: bool) -> None:
    for column in columns:
        if column.has_unsaved and column.is_empty:
            raise InputError(f"{column.title} holds formulas that have no saved value; {UNSAVED_FIX}")
        if column.is_empty:
            raise InputError(f"{column.title} has no values; fill it in{_or_exclude(column, may_exclude)}")


def _refuse_words(file: ParsedFile, columns: list[Column], may_exclude: bool) -> None:
    worded = [column for column in columns if Kind.TEXT in column.examples]
    if not worded:
        return
    column = min(worded, key=lambda column: column.examples[Kind.TEXT][0])
    line, cell = column.examples[Kind.TEXT]
    leave = _or_exclude(column, may_exclude)
    if (line, cell) in column.clash:
        raise InputError(f"a column {column.describe_clash()}; write it in one unit{leave}")
    if parse_text(cell)[0] == Style.TRUTH:
        raise InputError(
            f"{column.locate(Kind.TEXT)} is not a number; True and False are read as 1 and 0 only if "
            f"--columns names their column and it holds nothing else. Correct it{leave}"
        )
    fix = f"correct it{leave}. If it means missing, pass --missing {shlex.quote(shorten(cell, 60))}"
    raise InputError(f"{column.locate(Kind.TEXT)} is not a number; {_or_header(file, columns, line, fix)}")


def _or_header(file: ParsedFile, columns: list[Column], line: int, fix: str) -> str:
    """`fix`, and what to do if a line near the top is no data."""
    row = int(np.searchsorted(file.lines, line))
    under_header = file.header_rows and not row
    if row < 5 and (under_header or not file.has_header) and not any(c.kinds[row] < Kind.MISSING for c in columns):
        fix += f". If the line holds the column names, pass --skip-rows {line - 1}"
    # A line of units can hold numbers too, such as 1000.
    return f"{file.longer_header()}. If not, {fix}" if under_header else fix
