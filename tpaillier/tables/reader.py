"""Reading owners' files into exact integers."""

import os
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import divide_half_even
from tpaillier.core.numbers.names import counted, quoted, shorten
from tpaillier.tables.cells import UNSAVED_FIX, Kind
from tpaillier.tables.columns import Column, exclude_flag, integer_array
from tpaillier.tables.dataset import Dataset, Table
from tpaillier.tables.files import ParsedFile, parse_file
from tpaillier.tables.identifiers import resemblance
from tpaillier.tables.matching import listing, match_columns
from tpaillier.tables.missing import apply_codes, complete_rows
from tpaillier.tables.options import DEFAULT_DECIMALS, MAX_DIGITS, ReadOptions
from tpaillier.tables.units import PERCENT, Style

_PROOF = {".": Kind.POINT, ",": Kind.COMMA}
_GROUP = {".": Kind.COMMA_OR_GROUP, ",": Kind.POINT_OR_GROUP}
_MARK_NAMES = {".": "point", ",": "comma"}
_POINT_CURRENCIES = ("$", "US$", "USD", "£", "GBP", "¥", "₹")


def read_tables(
    paths: Iterable[str | os.PathLike[str]], options: ReadOptions | None = None, *, warn: bool = True
) -> Dataset:
    """Read one file for each owner. Raises InputError, or StorageError if a file cannot be opened.

    With `warn`, the notices name columns that look like identifiers, codes or dates, unless the user chose them.
    """
    options = options or ReadOptions()
    files = []
    for path in map(Path, paths):
        with _naming(path):
            files.append(parse_file(path, options))
    if not files:
        raise InputError("no file was given")
    names, chosen = match_columns(files, options.columns, options.exclude)

    kept = []
    for file, columns in zip(files, chosen, strict=True):
        with _naming(file.path):
            _refuse_words(file, columns, options.columns is None)
            _settle_marks(file, columns, options.decimal_mark)
            _report_styles(file, columns)
            apply_codes(file, columns, options.missing)
            kept.append(complete_rows(file, columns, options))
    _check_units(files, chosen)
    if warn and options.columns is None:
        _warn_of_identifiers(files, chosen)
    decimals = options.decimals
    if decimals is None:
        needs = (_decimals_needed(c, rows) for columns, rows in zip(chosen, kept, strict=True) for c in columns)
        decimals = max(needs)

    tables = []
    for file, columns, rows in zip(files, chosen, kept, strict=True):
        with _naming(file.path):
            tables.append(Table(file.path, _values(file, columns, rows, decimals), rows, file.lines))
    notices = [f"{file.path}: {notice}" for file in files for notice in file.notices]
    return Dataset(names, decimals, tables, notices)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def _refuse_words(file: ParsedFile, columns: list[Column], may_exclude: bool) -> None:
    def leave(column: Column) -> str:
        return f", or leave the column out with {exclude_flag([column])}" if may_exclude and columns[1:] else ""

    for column in columns:
        if column.has_unsaved and column.is_empty:
            raise InputError(f"{column.title} holds formulas that have no saved value; {UNSAVED_FIX}")
        if column.is_empty:
            raise InputError(f"{column.title} has no values; fill it in{leave(column)}")
    worded = [column for column in columns if Kind.TEXT in column.examples]
    if not worded:
        return
    column = min(worded, key=lambda column: column.examples[Kind.TEXT][0])
    line, cell = column.examples[Kind.TEXT]
    if (line, cell) in column.clash:
        raise InputError(f"a column {column.describe_clash()}; write it in one unit{leave(column)}")
    row = int(np.searchsorted(file.lines, line))
    fix = f"correct it{leave(column)}. If it means missing, pass --missing {shlex.quote(shorten(cell, 60))}"
    under_header = file.header_rows and not row
    if row < 5 and (under_header or not file.has_header) and not any(c.kinds[row] < Kind.MISSING for c in columns):
        fix += f". If the line holds the column names, pass --skip-rows {line - 1}"
    if under_header:  # A line of units can hold numbers too, such as 1000.
        fix = f"if the line belongs to the header above it, pass --header-rows {file.header_rows + 1}. If not, {fix}"
    raise InputError(f"{column.locate(Kind.TEXT)} is not a number; {fix}")


def _settle_marks(file: ParsedFile, columns: list[Column], given: str | None) -> None:
    """Decide what 1.234 and 1,234 mean: by the flag, else by their own column, else by the other columns."""

    def proved(among: list[Column]) -> list[str]:
        return [mark for mark, kind in _PROOF.items() if any(kind in column.examples for column in among)]

    numeric = [column for column in file.columns if column.is_numeric]
    in_file = proved([column for column in numeric if not column.unit]) or proved(numeric)
    grouped = []
    for column in columns:
        own = proved([column])
        if given and (other := next((mark for mark in own if mark != given), None)):
            raise InputError(f"{column.locate(_PROOF[other])} is not a number with --decimal-mark {_MARK_NAMES[given]}")
        if len(own) > 1:
            raise InputError(
                f"{column.locate(Kind.POINT)} and {column.locate(Kind.COMMA)} use different decimal marks; "
                "write them alike"
            )
        doubtful = [kind for kind in _GROUP.values() if kind in column.examples]
        if not doubtful:
            continue
        marks = [given] if given else own or in_file
        if not marks and len(doubtful) == 1 and _has_point_by_custom(column, doubtful[0], file.delimiter):
            marks = ["."]
        if len(marks) != 1:
            raise InputError(
                f"{column.locate(doubtful[0])} could have three decimals or a thousands separator; "
                "pass --decimal-mark point or --decimal-mark comma"
            )
        group = _GROUP[marks[0]]
        if group in doubtful:
            column.exponents[column.kinds == group] = 0
            grouped.append(column.locate(group))
    if grouped and not given:
        file.notices.append(f"{grouped[0]} and its like are read as thousands, to agree with the other numbers")


def _has_point_by_custom(column: Column, doubtful: Kind, delimiter: str | None) -> bool:
    """$1,234 has thousands. 1.234 between commas has decimals, unless it is money, which seldom has three."""
    if doubtful == Kind.COMMA_OR_GROUP:
        return column.unit in _POINT_CURRENCIES
    return delimiter == "," and column.unit in ("", *PERCENT, *_POINT_CURRENCIES)


def _report_styles(file: ParsedFile, columns: list[Column]) -> None:
    for unit in dict.fromkeys(column.unit for column in columns if column.unit):
        alike = [column for column in columns if column.unit == unit]
        example = quoted(alike[0].styles[Style.UNIT][1])
        file.notices.append(f"read {listing(alike)} as numbers without the {unit}, as in {example}")
    if dash := next((column.place(column.dash) for column in columns if column.dash), None):
        file.notices.append(f"{dash} and its like are read as 0")
    for style, reading in ((Style.FLAG, "numbers without their flags"), (Style.SYMBOL, "missing")):
        if column := next((column for column in columns if style in column.styles), None):
            file.notices.append(f"{column.place(column.styles[style])} and its like are read as {reading}")


def _check_units(files: list[ParsedFile], chosen: list[list[Column]]) -> None:
    for columns in zip(*chosen, strict=True):
        units = {column.unit: file.path for file, column in zip(files, columns, strict=True) if column.unit}
        if len(units) > 1:
            (unit, path), (other, second), *_ = units.items()
            raise InputError(f"{second}: {columns[0].title} is in {other}, but in {path} it is in {unit}; convert one")


def _warn_of_identifiers(files: list[ParsedFile], chosen: list[list[Column]]) -> None:
    """One warning, for the first file that raises a doubt about each column."""
    warned: set[int] = set()
    for file, columns in zip(files, chosen, strict=True):
        found = {i: kind for i, column in enumerate(columns) if i not in warned and (kind := resemblance(column))}
        warned |= found.keys()
        if found and len(columns) > 1:
            doubts = ", ".join(f"{columns[index].title} looks like {kind}" for index, kind in found.items())
            flag = exclude_flag([columns[index] for index in found])
            file.notices.append(f"{doubts}; to use measurements only, pass {flag}")


def _by_exponent(column: Column, kept: NDArray[np.bool_]) -> Iterator[tuple[int, NDArray[np.intp], NDArray[Any]]]:
    """Each exponent of the kept cells, with their positions and digits."""
    exponents, digits = column.exponents[kept], column.digits[kept]
    order = np.argsort(exponents, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(exponents[order])) + 1):
        yield int(exponents[rows[0]]), rows, digits[rows]


def _decimals_needed(column: Column, kept: NDArray[np.bool_]) -> int:
    needed = 0
    for exponent, _, digits in _by_exponent(column, kept):
        # The cells' common divisor ends in as many zeros as the cell with the fewest.
        if common := str(abs(int(np.gcd.reduce(digits)))).lstrip("0"):
            needed = max(needed, -exponent - (len(common) - len(common.rstrip("0"))))
    return min(needed, DEFAULT_DECIMALS)


def _values(file: ParsedFile, columns: list[Column], kept: NDArray[np.bool_], decimals: int) -> NDArray[Any]:
    lines = file.lines[kept]
    values: NDArray[Any] = np.zeros((len(lines), len(columns)), np.int64)
    rounded, places = 0, []
    for index, column in enumerate(columns):
        for exponent, rows, digits in _by_exponent(column, kept):
            largest, shift = int(np.abs(digits).max()), exponent + decimals
            if not largest:
                continue
            if len(str(largest)) + exponent > MAX_DIGITS:
                raise InputError(
                    f"line {lines[rows[np.abs(digits).argmax()]]}, {column.title}: the value is past the "
                    f"limit of 1e{MAX_DIGITS}; correct it, or use a larger unit"
                )
            # Dividing by more than ten times the largest cell gives 0 all the same.
            factor = 10 ** (shift if shift >= 0 else min(-shift, len(str(largest)) + 1))
            if (largest * factor if shift >= 0 else factor) >> 62:
                digits = digits.astype(object)
            scaled = integer_array(digits * factor if shift >= 0 else divide_half_even(digits, factor))
            if shift < 0 and len(inexact := np.flatnonzero(digits % factor)):
                rounded += len(inexact)
                places.append((int(lines[rows[inexact[0]]]), index))
            if scaled.dtype == object:
                values = values.astype(object, copy=False)
            values[rows, index] = scaled
    if rounded:
        line, index = min(places)
        file.notices.append(
            f"rounded {counted(rounded, 'cell')} to {counted(decimals, 'decimal')}, half to even, the first on "
            f"line {line} in {columns[index].title}; --decimals sets how many are kept"
        )
    return values
