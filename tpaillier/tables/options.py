"""How to read a table, and the limits on its size."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass

from tpaillier.core.errors import InputError

MAX_BYTES = 1 << 30
MAX_LINES = 10_000_000
MAX_COLUMNS = 4_096
MAX_CELLS = 100_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_CELL_LENGTH = 32_767
MAX_HEADER_ROWS = 100
MAX_DIGITS = 100
MAX_DECIMALS = 30
DEFAULT_DECIMALS = 9

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", " ": "space"}
_MARKS = {"point": ".", "dot": ".", "comma": ","}


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES:,} bytes (unpacked); split it into several files")


def check_lines(count: int) -> None:
    if count > MAX_LINES:
        raise InputError(f"longer than the limit of {MAX_LINES:,} lines; split it into several files")


def check_width(count: int) -> None:
    if not 0 < count <= MAX_COLUMNS:
        raise InputError(f"a table needs from 1 to {MAX_COLUMNS:,} columns, and this has {count:,}")


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells; split it into several files")


def check_cell_length(line: int, cells: list[str]) -> None:
    if max(map(len, cells), default=0) > MAX_CELL_LENGTH:
        raise InputError(f"line {line} has a cell longer than the limit of {MAX_CELL_LENGTH:,} characters")


def _items(flag: str, given: Sequence[str | int] | str) -> tuple[str | int, ...]:
    items = next(csv.reader([" ".join(given.split())], skipinitialspace=True)) if isinstance(given, str) else given
    if not items or "" in items:
        raise InputError(f"{flag} takes names or numbers between commas, such as height,weight")
    return tuple(items)


@dataclass(frozen=True)
class ReadOptions:
    """One field for each command-line flag of the same name. None means: find out from the file.

    `columns` holds names, 1-based numbers and ranges such as "3-6". A string is split at its commas.
    `exclude` is the same, and `missing` holds the codes that stand for a missing value.
    """

    columns: Sequence[str | int] | str | None = None
    decimals: int | None = None
    drop_missing: bool = False
    delimiter: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None
    exclude: Sequence[str | int] | str = ()
    missing: Sequence[str] = ()
    header_rows: int | None = None
    row_names: bool = False
    keep_totals: bool = False

    def __post_init__(self) -> None:
        if self.columns is not None:
            object.__setattr__(self, "columns", _items("--columns", self.columns))
        object.__setattr__(self, "exclude", _items("--exclude", self.exclude) if self.exclude else ())
        codes = [self.missing] if isinstance(self.missing, str) else self.missing or ()
        object.__setattr__(self, "missing", tuple(str(code).strip() for code in codes))
        self._check_counts()
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))
        if self.decimal_mark is not None:
            object.__setattr__(self, "decimal_mark", _mark(self.decimal_mark))
        if self.encoding is not None:
            _check_encoding(self.encoding)

    def _check_counts(self) -> None:
        if self.header_rows is not None and (self.header is False or not 1 <= self.header_rows <= MAX_HEADER_ROWS):
            raise InputError(f"--header-rows must be from 1 to {MAX_HEADER_ROWS}, and does not go with --no-header")
        if self.decimals is not None and not 0 <= self.decimals <= MAX_DECIMALS:
            raise InputError(f"--decimals must be from 0 to {MAX_DECIMALS}, not {self.decimals}")
        if not 0 <= self.skip_rows <= MAX_LINES:
            raise InputError(f"--skip-rows must be from 0 to {MAX_LINES:,}, not {self.skip_rows}")


def _delimiter(given: str) -> str:
    delimiter = _DELIMITERS.get(given.lower(), given)
    if delimiter not in ("space", "none") and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError("--delimiter takes comma, semicolon, tab, pipe, space, none or one character")
    return delimiter


def _mark(given: str) -> str:
    mark = _MARKS.get(given.lower(), given)
    if mark not in (".", ","):
        raise InputError(f"--decimal-mark takes point or comma, not {given!r}")
    return mark


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding {name!r} is not a known text encoding; try utf-8, cp1252 or gbk") from None
