"""Finding rows that are sums of their neighbours.

Among small integers a row often equals the sum of others by chance. So each match is weighed in bits: k positive cells
add up to a given s steps of their column about once in s * k! times. Floats serve, as this only recognises rows.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]

_TOTAL = (
    r"(?:sub-?|sous-)?tota(?:ls?|le|al|lt|ux)|sum|suma|summa|(?:zwischen|gesamt)?summe|(?:ins)?gesamt|zusammen|"
    r"ensemble|razem|ogółem|celkem|toplam|итого|всего|合计|合計|总计|總計|小计|小計|합계"
)
has_total_word = re.compile(rf"\b(?:{_TOTAL})\b", re.I).search
is_summary_label = re.compile(rf"\s*(?:(?:grand )?(?:{_TOTAL})|average|mean)\s*:?\s*", re.I).fullmatch

_WHOLE_BITS = 10  # for the one row that may be the sum of all others
_PART_BITS = 20  # for any other row, on top of the bits that it takes to pick one
_LONE_BITS = 40  # for such a row when no other total is found
_WEAK_BITS = 4  # for a row that a label or another total vouches for
_CLOSE = 1e-3  # how far rounding may move a sum, as a part of it
_LEVELS = 5
_ANCHORS = 3
_LOG_FACTORIALS = np.log2([1, 1, 2, 6, 24, 120])


@dataclass(frozen=True)
class Series:
    """A column's values, with 0 where a cell is not a number, and the step of which all are multiples."""

    values: Floats
    present: Mask
    step: float


@dataclass(frozen=True)
class _Matches:
    """Each row equals the sum of the rows from its start up to itself, in enough of the columns."""

    rows: Rows
    starts: Rows
    bits: Floats


def find_totals(columns: Sequence[Series], worded: Mask) -> tuple[bool, Rows]:
    """Whether chance is ruled out, and the rows that are sums of rows above or below them.

    `worded` marks the rows with a label such as `total`.
    """
    columns = _distinct(columns)
    live = np.arange(len(worded))
    found: list[Rows] = []
    is_sure = False
    for _ in range(_LEVELS if columns else 0):
        for order in (live, live[::-1]):
            rows, is_backed = _find_level(columns, order, worded[order])
            if len(rows):
                break
        else:
            break
        found.append(order[rows])
        live = np.setdiff1d(live, found[-1], assume_unique=True)
        is_sure |= is_backed or len(rows) > 1 or len(found) > 1
    return is_sure, np.concatenate([live[:0], *found])


def ends_in_sum(columns: Sequence[Series]) -> bool:
    """Whether the last of four rows or more is the sum of the others in every column that it fills, and notably so."""
    filled = [column for column in columns if column.present[-1]]
    if not filled or len(filled[0].values) < 4 or not all(_adds_up(column.values) for column in filled):
        return False
    return len(filled) > 1 or bool(filled[0].values[-1] >= 20 * filled[0].step)


def is_sum_of(columns: Sequence[Series], row: int, parts: Rows) -> bool:
    """Whether a row is the sum of two or more others in some column."""
    return len(parts) > 1 and any(_adds_up(column.values[np.append(parts, row)]) for column in columns)


def _adds_up(values: Floats) -> bool:
    return bool(values[-1]) and math.isclose(values[:-1].sum(), values[-1], rel_tol=_CLOSE)


def _distinct(columns: Sequence[Series]) -> list[Series]:
    """A column that is a multiple of another adds no evidence."""
    return list({hash(np.round(c.values / c.step).tobytes()): c for c in columns}.values())


def _find_level(columns: list[Series], order: Rows, worded: Mask) -> tuple[Rows, bool]:
    """The innermost totals that follow their parts, as positions in `order`, and whether one alone would convince."""
    count = len(order)
    if count < 3:
        return order[:0], False
    found = _weigh(columns, order, *_candidates(columns, order))
    is_whole = _whole_bits(columns, order) >= _WHOLE_BITS
    labelled = worded[found.rows]
    if 2 * labelled.sum() >= worded.sum() and (found.bits[labelled] >= _WEAK_BITS).any():
        return np.union1d(found.rows[labelled], order[:0] if is_whole else _backed(columns, order, found)), True
    if len(rows := _tiling(found, count, count - 1)) or len(rows := _tiling(found, count, count - 2)):
        return rows, True
    if (sure := found.bits >= _PART_BITS + math.log2(count)).any():
        return _with_neighbours(found, sure, count), bool(is_whole or found.bits.max() >= _LONE_BITS)
    if is_whole or (worded[-1] and any(_adds_up(column.values[order]) for column in columns)):
        return np.array([count - 1]), True
    return _backed(columns, order, found), True


def _backed(columns: list[Series], order: Rows, found: _Matches) -> Rows:
    """Weak matches and the last row, if that is a grand total which adds up only without them."""
    for least in (0, _WEAK_BITS, _WHOLE_BITS):
        weak = (found.bits >= least) & (found.rows < len(order) - 1)
        doubt = max(0, (math.log2(len(order)) - found.bits[weak]).sum())
        if weak.any() and _whole_bits(columns, np.delete(order, found.rows[weak])) - doubt >= _WHOLE_BITS:
            return np.append(found.rows[weak], len(order) - 1)
    return order[:0]


def _with_neighbours(found: _Matches, sure: Mask, count: int) -> Rows:
    """Adds the groups that just fill a gap between sure ones, such as a group of one row, whose total is its copy."""
    follows = np.isin(found.starts - 1, np.append(found.rows[sure], -1))
    precedes = np.isin(found.rows + 1, np.append(found.starts[sure], [count - 1, count]))
    is_apart = ~np.isin(found.starts, found.starts[sure])
    return found.rows[sure | (follows & precedes & is_apart)]


def _tiling(found: _Matches, count: int, last: int) -> Rows:
    """Matches whose groups follow each other from the first row to `last`, if together they convince."""
    places = np.full(count, -1)
    places[found.rows] = np.arange(len(found.rows))
    chain = []
    while last >= 0 and places[last] >= 0:
        chain.append(places[last])
        last = found.starts[chain[-1]] - 1
    bits = found.bits[chain]
    is_tiled = last < 0 and np.count_nonzero(bits) > 1 and (bits - _WEAK_BITS).sum() >= _WHOLE_BITS + _WEAK_BITS
    return found.rows[chain if is_tiled else []]


def _whole_bits(columns: list[Series], order: Rows) -> float:
    """How strongly the last row is the sum of all others. Two parts prove less, as made-up tables often add two."""
    found = _weigh(columns, order, np.array([len(order) - 1]), np.array([0]), whole=True)
    return float(found.bits.sum()) - _WEAK_BITS * (len(order) < 4)


def _noise(sums: Floats) -> float:
    """The error that floats may leave in running sums."""
    return 1e-13 * float(np.abs(sums).max())


def _slack(column: Series, sums: Floats, cells: Floats, parts: Rows) -> Floats:
    """How far a sum of rounded parts may be from the rounded sum."""
    rounding = np.minimum(column.step * np.sqrt(parts), _CLOSE * np.abs(cells))
    slack: Floats = np.maximum(rounding, max(column.step / 4, _noise(sums)))
    return slack


def _candidates(columns: list[Series], order: Rows) -> tuple[Rows, Rows]:
    """Rows, each with the start of a run above it that adds up to it in one of the most finely graded columns."""
    anchors = sorted(columns, key=lambda c: (c.values.min() < 0, -np.abs(c.values).mean() / c.step))[:_ANCHORS]
    rows = np.arange(len(order))
    pairs = []
    for column in anchors:
        cells = column.values[order]
        sums = np.append(0, np.cumsum(cells))
        wanted = sums[:-1] - cells
        ranks = np.argsort(sums, kind="stable")
        above = np.minimum(np.searchsorted(sums[ranks], wanted - column.step / 4), len(order))
        for starts in (ranks[above], ranks[np.maximum(above - 1, 0)]):
            is_near = np.abs(sums[starts] - wanted) <= _slack(column, sums, cells, np.abs(rows - starts))
            pairs.append((rows * len(order) + starts)[is_near & (starts < rows) & (cells != 0)])
    return np.divmod(np.unique(np.concatenate(pairs)), len(order))


def _weigh(columns: list[Series], order: Rows, rows: Rows, starts: Rows, whole: bool = False) -> _Matches:
    """Each row's best match. Rates and years do not add up, so a quarter of the columns do, or one if `whole`."""
    bits, hits, misses = np.zeros((3, len(rows)))
    for column in columns if len(rows) else ():
        values = column.values[order]
        sums, filled = np.append(0, np.cumsum(values)), np.append(0, np.cumsum(values != 0))
        cells, parts = values[rows], filled[rows] - filled[starts]
        slack = _slack(column, sums, cells, parts)
        gap = np.abs(sums[rows] - sums[starts] - cells)
        is_near = gap <= slack
        at = np.flatnonzero(is_near & (parts > 1) & (cells != 0))
        bits[at] += _surprise(values, cells[at], parts[at], np.maximum(max(column.step, _noise(sums)), 2 * gap[at]))
        hits += is_near & (cells != 0)
        misses += ~is_near & column.present[order[rows]]
    bits -= np.minimum(hits, misses) * math.log2(2 * len(columns))
    # In one column alone, a large value among small ones comes near their sum too easily.
    bits -= _WEAK_BITS * ((hits == 1) & (bits > 0))
    is_enough = hits >= (1 if whole else np.maximum(np.clip(misses, 1, 2), misses / 3))
    best = np.lexsort((-bits, rows))
    best = best[(is_enough & (bits >= 0))[best]]
    best = best[np.unique(rows[best], return_index=True)[1]]
    return _Matches(rows[best], starts[best], bits[best])


def _surprise(values: Floats, cells: Floats, parts: Rows, steps: Floats) -> Floats:
    """The bits of each match in one column. A value that is round or common counts for less, however fine the step."""
    if not len(cells):
        return cells
    sizes = np.abs(cells)
    for digits in range(1, 9):
        unit = 10 ** (np.floor(np.log10(sizes)) + 1 - digits)
        steps = np.where(np.abs(sizes / unit - np.round(sizes / unit)) < 1e-6, np.maximum(steps, unit / 10), steps)
    bits = np.log2(1 + sizes / steps) + _LOG_FACTORIALS[np.minimum(parts, 5)] * (values.min() >= 0)
    ranked = np.sort(values)
    others = np.searchsorted(ranked, cells, "right") - np.searchsorted(ranked, cells) - 1
    capped: Floats = np.where(others > 1, np.minimum(bits, np.log2(len(values) / np.maximum(others, 1))), bits)
    return capped
