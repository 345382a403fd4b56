"""Columns of parsed cells, held in arrays so that millions of rows fit in memory."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.numbers.names import quoted
from tpaillier.tables.cells import UNSAVED, Kind, flag_with, parse
from tpaillier.tables.options import MAX_CELL_LENGTH, check_cell_length
from tpaillier.tables.totals import Series, has_total_word, is_summary_label
from tpaillier.tables.units import Style, parse_text

# A cell's line and text.
Example = tuple[int, str]

_BATCH_CELLS = 200_000
_PERIOD = re.compile(r"(?:19|20)\d\d").match
_LEADING_ZERO = re.compile(r"\n0\d{2,}\n").search


@dataclass(eq=False)
class Column:
    """Row i holds digits[i] * 10^exponents[i]. `examples` has each kind's first cell."""

    number: int
    name: str
    kinds: NDArray[np.int8]
    digits: NDArray[Any]
    exponents: NDArray[np.int16]
    examples: dict[Kind, Example]
    styles: dict[Style, Example] = field(default_factory=dict)  # the first cell of each style that was accepted
    unit: str = ""
    clash: Sequence[Example] = ()  # two cells whose units differ
    coded: int = 0  # cells that --missing matched
    has_leading_zeros: bool = False
    has_unsaved: bool = False
    dash: Example | None = None  # the first amount that is written as a dash
    is_category: bool = False
    is_row_names: bool = False
    is_excluded: bool = False

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def title(self) -> str:
        return f"column {quoted(self.name)}" if self.name else self.label

    @property
    def is_empty(self) -> bool:
        return set(self.examples) == {Kind.MISSING}

    @property
    def is_numeric(self) -> bool:
        numbers = int(np.count_nonzero(self.kinds < Kind.MISSING))
        return numbers >= max(1, int(np.count_nonzero(self.kinds == Kind.TEXT)))

    def locate(self, kind: Kind) -> str:
        return self.place(self.examples[kind])

    def place(self, example: Example) -> str:
        return f"line {example[0]}, {self.title}: {quoted(example[1])}"

    def describe_clash(self) -> str:
        first, second = sorted(self.clash)
        return f"mixes units ({self.place(first)}, and line {second[0]}: {quoted(second[1])})"

    def series(self, group: Kind) -> Series:
        """The values as floats, with cells of the kind `group` read as thousands."""
        present = (self.kinds < Kind.MISSING) & (np.abs(self.exponents) < 100)
        exponents = np.where((self.kinds == group) | ~present, 0, self.exponents)
        digits = np.where(present, self.digits, 0)
        least = int(exponents.min())
        if digits.dtype == object:
            digits = np.clip(digits, -(10**100), 10**100).astype(np.float64)
        is_alike = digits.dtype == np.int64 and least == exponents.max()
        step = max(1, int(np.gcd.reduce(digits))) if is_alike else 1
        return Series(digits * 10.0**exponents, present, step * 10.0**least)


def exclude_flag(columns: Sequence[Column]) -> str:
    return flag_with("--exclude", (column.name or str(column.number) for column in columns))


def batch_rows(width: int) -> int:
    return max(200, _BATCH_CELLS // width)


class Builder:
    """Parses one column a batch at a time. `worded` gathers the lines whose cell has a word such as `total`."""

    def __init__(self, missing: Collection[str]) -> None:
        self.worded: list[int] = []
        self.summary: Example | None = None
        self._missing = missing
        self._parts: list[tuple[NDArray[Any], ...]] = []
        self._examples: dict[tuple[Style, Kind], Example] = {}
        self._units: dict[str, Example] = {}
        self._coded = 0
        self._dash: Example | None = None
        self._has_leading_zeros = self._has_unsaved = False

    def add(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        # Real columns repeat their values, so each spelling is parsed once.
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        longest = max(codes, key=len)
        if len(longest) > MAX_CELL_LENGTH:
            check_cell_length(lines[cells.index(longest)], [longest])
        index = np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells))
        parsed, styles = list(map(parse, codes)), bytearray(len(codes))
        coded = [code for cell, code in codes.items() if cell.strip() in self._missing] if self._missing else []
        for code in coded:
            parsed[code] = Kind.MISSING, 0, 0
        self._coded += int(np.isin(index, coded).sum()) if coded else 0

        worded, text = [], Kind.TEXT
        for cell in [cell for cell, value in zip(codes, parsed, strict=True) if value[0] is text]:
            code = codes[cell]
            styles[code], unit, parsed[code] = parse_text(cell)
            if unit and unit not in self._units and len(self._units) < 2:
                self._units[unit] = lines[cells.index(cell)], cell
            if unit and not self._dash and parsed[code][0] == Kind.PLAIN and not any(map(str.isdigit, cell)):
                self._dash = lines[cells.index(cell)], cell
            if has_total_word(cell):
                worded.append(code)
            if not self.summary and is_summary_label(cell):
                self.summary = lines[cells.index(cell)], cell
        if worded:
            self.worded += np.array(lines)[np.isin(index, worded)].tolist()

        kinds, digits, exponents = zip(*parsed, strict=True)
        kind_of, style_of = np.frombuffer(bytes(kinds), np.int8)[index], np.frombuffer(styles, np.int8)[index]
        self._parts.append((kind_of, integer_array(digits)[index], np.array(exponents, np.int16)[index], style_of))
        for style, kind in set(zip(styles, kinds, strict=True)) - self._examples.keys():
            row = int(np.argmax((kind_of == kind) & (style_of == style)))
            self._examples[Style(style), kind] = lines[row], cells[row]
        self._has_leading_zeros |= bool(_LEADING_ZERO("\n".join(["", *codes, ""])))
        self._has_unsaved |= UNSAVED in codes

    def finish(self, number: int, name: str) -> Column:
        kinds, digits, exponents, styles = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = []
        column = Column(number, name, kinds, digits, exponents, {}, coded=self._coded, dash=self._dash)
        column.has_leading_zeros, column.has_unsaved = self._has_leading_zeros, self._has_unsaved
        accepted = {Style.PLAIN}
        for style in sorted({style for style, _ in self._examples} - accepted):
            if self._accepts(column, styles, style):
                accepted.add(style)
            else:
                kinds[styles == style] = Kind.TEXT
        for (style, kind), example in sorted(self._examples.items(), key=lambda item: item[1]):
            column.examples.setdefault(kind if style in accepted else Kind.TEXT, example)
            if style in accepted and style != Style.PLAIN:
                column.styles.setdefault(style, example)
        return column

    def _accepts(self, column: Column, styles: NDArray[np.int8], style: Style) -> bool:
        """Whether the cells of a style mean in this column what they seem to. Otherwise they are text."""
        others = (column.kinds < Kind.MISSING) & (styles < style)
        if style == Style.SYMBOL and not column.name:
            return False  # x may be the name, in a header that was not recognised
        if style != Style.UNIT:
            # A statistical office may flag or withhold most of a year.
            return bool(others.sum() >= ((styles == style) | (column.kinds == Kind.TEXT)).sum() or _PERIOD(column.name))
        examples = list(self._units.values())
        if (column.digits[others] != 0).any():  # 0 is the same in any unit
            examples.append(min(e for (s, kind), e in self._examples.items() if not s and kind < Kind.MISSING))
        if len(examples) > 1:
            column.clash = examples[:2]
            return False
        [column.unit] = self._units
        return True


def integer_array(values: Any) -> NDArray[Any]:
    """Exact integers as int64 where they and their differences fit, and as Python integers otherwise."""
    try:
        array = np.asarray(values, np.int64)
    except OverflowError:
        return np.asarray(values, object)
    if array.size and not -(1 << 62) < int(array.min()) <= int(array.max()) < 1 << 62:
        return array.astype(object)
    return array
