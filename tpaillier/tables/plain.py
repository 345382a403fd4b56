"""Plainly written numbers, such as -12, 3.5 or 1.5e-3, read many at a time. `cells.parse` defines the result."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpaillier.tables.cells import Kind
from tpaillier.tables.rows import Batch

_LONGEST = 30  # characters
_SEPARATORS = {",": ",", ";": ";", "\t": "\t", "|": "|", "space": " ", "none": "\n"}
_BATCH_BYTES = 1 << 18  # so that its arrays stay in the processor's cache
_MOST_BYTES = 1 << 25  # A batch goes on to the end of its line, but no line of plain numbers is this long.
_ROOM = 10**18  # Below this, one more digit still fits in 64 bits.


class Plain(NamedTuple):
    """What `parse` gives for each cell that `is_read`. The other entries mean nothing."""

    is_read: NDArray[np.bool_]
    kinds: NDArray[np.int8]
    digits: NDArray[Any]
    exponents: NDArray[np.int16]


class _Decimals(NamedTuple):
    """Runs of characters, each read as a sign, `whole` digits, and perhaps a `mark` and `fraction` digits."""

    is_valid: NDArray[np.bool_]
    is_negative: NDArray[np.bool_]
    size: NDArray[np.uint64]  # of all digits as one number
    whole: NDArray[Any]
    fraction: NDArray[Any]
    mark: NDArray[np.uint8]  # 0 for none
    lead: NDArray[np.uint8]  # the first digit's character


class _Cells(Sequence[str]):
    """Cells that are still inside a file's bytes. One becomes a string only if it is asked for."""

    def __init__(self, text: bytes, places: NDArray[np.uint32], plain: Plain) -> None:
        self._text, self._places, self.plain = text, places, plain

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, row: Any) -> Any:
        start, end = self._places[row].tolist()
        return self._text[start:end].decode()


def read_plain(cells: Sequence[str]) -> Plain:
    if isinstance(cells, _Cells):
        return cells.plain
    lengths = np.fromiter(map(len, cells), np.intp, len(cells))
    if lengths.max() > 2 * _LONGEST:  # Long text is not worth a copy.
        return read_plain([cell if len(cell) <= 2 * _LONGEST else "" for cell in cells])
    ends = np.cumsum(lengths)
    return _read(_padded("".join(cells).encode("ascii", "replace")), ends - lengths, ends)


def plain_batches(data: bytes, line: int, delimiter: str, width: int) -> list[Batch] | None:
    """All that follows line `line` of a text, if each line holds `width` plain numbers and nothing else."""
    above = re.match(rb"(?:[^\r\n]*+(?:\r\n?|\n)){%d}+" % line, data)
    if not above or delimiter not in _SEPARATORS:
        return None
    batches: list[Batch] = []
    start, stop = above.end(), len(data.rstrip(b"\r\n"))
    while start < stop:
        end = data.find(b"\n", start + max(_BATCH_BYTES, width << 12), stop) + 1 or stop
        if not (columns := _plain_columns(data, start, end, _SEPARATORS[delimiter], width)):
            return None
        batches.append((range(line + 1, line + 1 + len(columns[0])), columns))
        start, line = end, line + len(columns[0])
    return batches


def _plain_columns(data: bytes, start: int, end: int, delimiter: str, width: int) -> list[Sequence[str]] | None:
    if end - start > _MOST_BYTES:
        return None
    text = _padded(data[start:end].removesuffix(b"\n") + b"\n")
    ends = np.flatnonzero((text == ord(delimiter)) | (text == ord("\n")))
    breaks = np.flatnonzero(text[ends] == ord("\n"))
    if not np.array_equal(breaks, np.arange(width - 1, len(ends), width)):
        return None
    starts = np.append(0, ends[:-1] + 1)
    ends[breaks] -= text[ends[breaks] - 1] == ord("\r")
    plain = _read(text, starts, ends)
    if not plain.is_read.all():
        return None
    places = (start + np.stack([starts, ends], axis=1)).astype(np.uint32)
    return [
        _Cells(data, places[index::width], Plain(*(np.asarray(part)[index::width] for part in plain)))
        for index in range(width)
    ]


def _padded(text: bytes) -> NDArray[np.uint8]:
    """With room to read past the last cell."""
    return np.frombuffer(text + bytes(_LONGEST + 2), np.uint8)


def _read(text: NDArray[np.uint8], starts: NDArray[np.intp], ends: NDArray[np.intp]) -> Plain:
    """A cell's digits stop at its letter e, if it has one."""
    stops = ends.copy()
    letters = np.flatnonzero((text | 32) == ord("e"))
    powered = np.searchsorted(ends, letters, "right")
    stops[powered] = letters
    number, power = _scan(text, starts, stops), _scan(text, stops[powered] + 1, ends[powered])
    # Leading zeros mark codes, which the caller looks for among the cells that are left.
    is_read = number.is_valid & ((number.lead != ord("0")) | (number.whole == 1))
    is_read[powered] &= power.is_valid & (power.mark == 0) & (power.whole <= 4) & (number.mark[powered] != ord(","))
    exponents = -number.fraction.astype(np.int16)
    exponents[powered] += np.where(power.is_negative, -1, 1) * power.size.astype(np.int16)

    may_group = (number.fraction == 3) & (number.whole <= 3) & (number.lead != ord("0")) & (stops == ends)
    kinds = np.zeros(len(ends), np.int8)
    kinds[number.mark == ord(".")] = Kind.POINT
    kinds[number.mark == ord(",")] = Kind.COMMA
    kinds[may_group] += Kind.POINT_OR_GROUP - Kind.POINT

    size = np.where(is_read, number.size, 0)
    digits = size.astype(object if size.max() >> 62 else np.int64)
    digits[number.is_negative] *= -1
    return Plain(is_read, kinds, digits, exponents)


def _scan(text: NDArray[np.uint8], starts: NDArray[np.intp], stops: NDArray[np.intp]) -> _Decimals:
    """Reads the first character of every run, then the second, and so on."""
    is_negative = text[starts] == ord("-")
    starts = starts + (is_negative | (text[starts] == ord("+")))
    is_valid = (starts < stops) & (stops - starts <= _LONGEST)
    lengths = np.where(is_valid, stops - starts, 0).astype(np.int8)
    size, mark, whole = np.zeros(len(starts), np.uint64), np.zeros(len(starts), np.uint8), lengths.copy()
    for place in range(lengths.max(initial=0)):
        character, is_inside = text[place:][starts], place < lengths
        digit = character - ord("0")
        is_digit = is_inside & (digit < 10)
        is_mark = is_inside & (mark == 0) & ((character == ord(".")) | (character == ord(",")))
        is_valid &= (is_digit & (size < _ROOM)) | is_mark | ~is_inside
        size = size * (1 + 9 * is_digit.view(np.uint8)) + digit * is_digit
        mark += character * is_mark
        whole -= (lengths - place) * is_mark
    fraction = lengths - whole - (mark != 0)
    is_valid &= (whole > 0) & ((mark == 0) | (fraction > 0))
    return _Decimals(is_valid, is_negative, size, whole, fraction, mark, text[starts])
