"""Finding the table among a file's rows: its header, its width, and the rules and footnotes around it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.names import counted
from tpaillier.tables.cells import is_number
from tpaillier.tables.delimiters import SPACED
from tpaillier.tables.header import Header, HeaderFinder
from tpaillier.tables.options import MAX_COLUMNS, ReadOptions, check_cell_length, check_cells
from tpaillier.tables.rows import SAMPLE_ROWS, Row, Source, trimmed
from tpaillier.tables.shape import Outline, is_note
from tpaillier.tables.units import is_figure

_RULE = re.compile(r"```\w*|[-=+:| ]*(?:---|===)[-=+:| ]*").fullmatch
_LONGEST_FOOTNOTE = 50


@dataclass(frozen=True)
class Body:
    """Rows have `width` cells; one that was cut short has none."""

    header: Header
    width: int
    rows: Iterator[Row]


def find_layout(source: Source, options: ReadOptions, notices: list[str]) -> Body:
    if source.names is not None:
        check_cells(source.lines * len(source.names))
        return Body(Header(source.names, 0, 0), len(source.names), source.rows)
    rows = _filled(source.rows)
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError("no rows after --skip-rows" if options.skip_rows else "the file is empty")
    if source.delimiter is None:
        widest = max(len(cells) for _, cells in sample)
        sample = [(line, cells + [""] * (widest - len(cells))) for line, cells in sample]
    elif source.delimiter in SPACED:
        # numpy.savetxt writes its header as a comment.
        sample = [(line, cells[1:] if cells[0] == "#" and cells[1:] else cells) for line, cells in sample]
    elif source.delimiter == "\t" and (line := _first_doubled_tab(sample)):
        notices.append(_doubled_tabs(line))
        sample = [(line, _unpadded(cells)) for line, cells in sample]
        rows = ((line, _unpadded(cells)) for line, cells in rows)
    shape = Outline([cells for _, cells in sample], options.missing)
    check_cells(source.lines * shape.width)

    header = HeaderFinder(sample, shape, source, options, notices).find()
    check_cell_length(*sample[header.start])
    width = shape.width if header.names is None else len(header.names)
    if source.delimiter is None:
        least = 0
    elif header.names is None:
        least = max(len(trimmed(cells)) for _, cells in sample if len(cells) == shape.width)
    else:
        least = len(trimmed(header.names))
    if header.names is None and len(sample[header.start][1]) < least and not options.drop_missing:
        _refuse_short_start(sample[header.start :], least)
    body = _without_footnotes(chain(sample[header.end :], rows), width, notices)
    if source.delimiter == "\t":
        body = _without_stray_tabs(body, width, notices)
    return Body(header, width, _squared(body, least, width, options.drop_missing))


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    """Rows other than empty ones and the rules and fences of text tables."""
    leading = 0
    for row in rows:
        if len(row[1]) > MAX_COLUMNS:
            raise InputError(f"line {row[0]} is wider than the limit of {MAX_COLUMNS:,} columns")
        text = "".join(row[1]).strip()
        if not text:
            continue
        # Further down, dashes may be a row of missing cells, which must keep its place.
        if text[0] in "`-=+:|" and len(text) < 2000 and _RULE(text):
            is_rule = all(len(cell.strip()) >= 3 for cell in row[1] if cell.strip())
            if is_rule and (leading < 3 or len(row[1]) == 1):
                continue
        leading += 1
        yield row


def _unpadded(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def _doubled_tabs(line: int) -> str:
    return f"doubled tabs are read as one, the first on line {line}, since those rows then have the usual width"


def _first_doubled_tab(sample: list[Row]) -> int | None:
    """A line with doubled tabs, if the rows differ in length, and only by their empty cells."""
    first = next((index for index, (_, cells) in enumerate(sample) if any(map(is_figure, cells))), None)
    if first is None:
        return None
    rows = [row for row in sample[first:] if not is_note(row[1])]
    filled = {len(_unpadded(cells)) for _, cells in rows}
    if first and len(filled) == 1 and len(_unpadded(sample[first - 1][1])) >= min(filled):
        rows.insert(0, sample[first - 1])
        filled.add(len(_unpadded(rows[0][1])))
    lengths = {len(cells) for _, cells in rows}, {len(trimmed(cells)) for _, cells in rows}
    if len(filled) != 1 or min(map(len, lengths)) == 1:
        return None
    return next(line for line, cells in rows if len(trimmed(cells)) not in filled)


def _without_stray_tabs(rows: Iterator[Row], width: int, notices: list[str]) -> Iterator[Row]:
    """An empty cell may be a missing value, so tabs go only from a row that is too long and otherwise complete."""
    is_told = False
    for line, cells in rows:
        if len(cells) > width and len(trimmed(cells)) > width == len(_unpadded(cells)):
            cells = _unpadded(cells)
            if not is_told:
                notices.append(_doubled_tabs(line))
            is_told = True
        yield line, cells


def _refuse_short_start(rows: list[Row], least: int) -> None:
    """Short rows at the top may be titles, which --drop-missing would count as data rows."""
    line, cells = rows[0]
    full, names = next(row for row in rows if len(row[1]) >= least)
    skip = f"--skip-rows {full - 1}" + (", with --header if it holds names" if any(map(is_number, names)) else "")
    raise InputError(
        f"line {line} has {counted(len(cells), 'cell')}, but the table has {least} columns; "
        f"complete it, or if the table starts on line {full}, pass {skip}"
    )


def _is_footnote(cells: list[str], width: int) -> bool:
    return is_note(cells) and (len(cells) != width or len(trimmed(cells)) == 1)


def _without_footnotes(rows: Iterator[Row], width: int, notices: list[str]) -> Iterator[Row]:
    """Leave out notes that end the file, where an empty line or a comment sign sets them apart."""
    held: list[Row] = []
    previous = 0
    for row in rows:
        line, cells = row
        apart = held or (previous and line > previous + 1) or cells[0].startswith("# ")
        previous = line
        if apart and width > 1 and len(held) < _LONGEST_FOOTNOTE and _is_footnote(cells, width):
            held.append(row)
            continue
        if held:
            yield from held
            held = []
        yield row
    if held:
        notices.append(f"skipped {counted(len(held), 'line')} of notes below the table, from line {held[0][0]}")


def _squared(rows: Iterator[Row], least: int, width: int, drop_missing: bool) -> Iterator[Row]:
    for row in rows:
        line, cells = row
        if len(cells) == width:
            yield row
        elif len(trimmed(cells)) > width:
            raise InputError(
                f"line {line} has {len(trimmed(cells))} cells, but the table has {counted(width, 'column')}; "
                "remove the extra ones, put quotes around cells that hold the delimiter, or check --delimiter"
            )
        elif len(cells) >= least:
            yield line, (cells + [""] * width)[:width]
        elif drop_missing:
            # Which cell is absent is not known, so none of them can be trusted.
            yield line, []
        else:
            raise InputError(
                f"line {line} has {counted(len(cells), 'cell')}, but the table has {least} columns; "
                "complete it, check --delimiter, or leave such rows out with --drop-missing"
            )
