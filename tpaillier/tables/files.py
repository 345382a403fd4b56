"""One file as columns, without its rows of totals."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.names import counted, quoted
from tpaillier.tables.cells import Kind, is_text
from tpaillier.tables.columns import Builder, Column, batch_rows
from tpaillier.tables.layout import find_layout
from tpaillier.tables.options import ReadOptions, check_cells
from tpaillier.tables.rows import Row
from tpaillier.tables.source import open_source, read_bytes
from tpaillier.tables.totals import Series, ends_in_sum, find_totals
from tpaillier.tables.units import is_figure

_MOST_LISTED = 5
_LONGEST_REPORT = 10_000  # rows; a longer table of bare numbers is searched only for a last total


@dataclass
class ParsedFile:
    """`header_rows` is 0 unless the header is rows of the file. `worded` marks rows with a word such as `total`."""

    path: Path
    delimiter: str | None
    has_header: bool
    header_rows: int
    columns: list[Column]
    lines: NDArray[np.int64]
    worded: NDArray[np.bool_]
    notices: list[str]


def parse_file(path: Path, options: ReadOptions) -> ParsedFile:
    data = read_bytes(path)
    file = _parse(path, data, options, set())
    if options.keep_totals:
        return file
    readings = _readings(file)
    is_sure, rows = False, file.lines[:0]
    # A total has a label, or a gap where the other rows have an identifier.
    is_labelled = any(not {Kind.TEXT, Kind.MISSING}.isdisjoint(c.examples) and not c.is_empty for c in file.columns)
    if is_labelled or len(file.lines) <= _LONGEST_REPORT:
        found = (find_totals(series, file.worded) for series in readings)
        is_sure, rows = max(found, key=lambda totals: (totals[0], len(totals[1])))
    if is_sure and is_labelled:
        # What a column is depends on all its cells, the labels of totals among them, so it is parsed afresh.
        totals = set(file.lines[rows].tolist())
        del file, readings
        return _parse(path, data, options, totals)
    if not len(rows) and any(map(ends_in_sum, readings)):
        rows = np.array([-1])
    for line in np.sort(file.lines[rows])[:_MOST_LISTED]:
        file.notices.append(f"line {line} is the sum of other rows but is read as data; delete it if it is a total")
    return file


def _readings(file: ParsedFile) -> list[list[Series]]:
    """The numeric columns under each decimal mark that makes a difference, since it is not settled yet."""
    numeric = [column for column in file.columns if column.is_numeric]
    kinds = {kind for column in numeric for kind in column.examples}
    groups = [] if Kind.COMMA in kinds and Kind.POINT not in kinds else [Kind.COMMA_OR_GROUP]
    if not groups or (Kind.POINT not in kinds and kinds & {Kind.POINT_OR_GROUP, Kind.COMMA_OR_GROUP}):
        groups.append(Kind.POINT_OR_GROUP)
    return [[column.series(group) for column in numeric] for group in groups]


def _parse(path: Path, data: bytes, options: ReadOptions, totals: set[int]) -> ParsedFile:
    notices: list[str] = []
    source = open_source(data, options, notices)
    layout = find_layout(source, options, notices)
    rows = _without_totals(layout.rows, totals, notices) if totals else layout.rows
    builders = [Builder(options.missing) for _ in range(layout.width)]
    blank = [""] * layout.width
    parts, count = [], 0
    while batch := list(islice(rows, batch_rows(layout.width))):
        count += len(batch)
        check_cells(count * layout.width)
        numbers = [line for line, _ in batch]
        parts.append(np.array(numbers, np.int64))
        for builder, cells in zip(builders, zip(*(row or blank for _, row in batch), strict=True), strict=True):
            builder.add(numbers, cells)
    if not count:
        raise InputError("no data rows below the header")
    summary = next((builder.summary for builder in builders if builder.summary), None)
    if summary and not options.keep_totals:
        notices.append(f"line {summary[0]} says {quoted(summary[1])} but is read as data; delete it if it is a summary")

    header, lines = layout.header, np.concatenate(parts)
    columns = [builder.finish(index + 1, (header.names or blank)[index]) for index, builder in enumerate(builders)]
    columns[0].is_row_names = header.has_row_names
    for number in source.index:
        columns[number - 1].is_row_names = True
    for number in source.categories:
        columns[number - 1].is_category = True
    worded = np.isin(lines, [line for builder in builders for line in builder.worded])
    has_header = header.names is not None
    return ParsedFile(path, source.delimiter, has_header, header.end - header.start, columns, lines, worded, notices)


def _without_totals(rows: Iterator[Row], totals: set[int], notices: list[str]) -> Iterator[Row]:
    shown: list[tuple[int, str]] = []
    for line, cells in rows:
        if line not in totals:
            yield line, cells
        elif len(shown) < _MOST_LISTED:
            label = next((cell for cell in cells if is_text(cell) and not is_figure(cell)), None)
            shown.append((line, f" ({quoted(label)})" if label else ""))
    if len(totals) == 1:
        what = "line {}, a row of totals{}; --keep-totals reads it".format(*shown[0])
    else:
        listed = ", ".join(f"line {line}{label}" for line, label in shown) + (", ..." * (len(totals) > len(shown)))
        what = f"{counted(len(totals), 'row')} of totals: {listed}; --keep-totals reads them"
    notices.append(f"skipped {what} as data")
