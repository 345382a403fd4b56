"""What a user is shown of tables that were read."""

import numpy as np

from tpaillier.core.numbers.names import counted, decimal_text, printable, quoted, shorten
from tpaillier.tables.cells import flag_with
from tpaillier.tables.dataset import Dataset, Table

_ROWS = 5
_WIDTH = 100
_DOMINANT = 0.9


def preview(data: Dataset) -> list[str]:
    """Lines that show each file's first rows as they were read. Wide tables continue in further blocks."""
    lines = []
    for table in data.tables:
        size = f"{counted(len(table.values), 'row')} of {counted(len(data.columns), 'column')}"
        lines += [f"{printable(str(table.path))}: {size}", *_first_rows(data, table)]
    return lines[:-1]


def _first_rows(data: Dataset, table: Table) -> list[str]:
    margin = _aligned(["line", *map(str, table.lines[table.kept][:_ROWS])])
    blocks = [margin]
    for name, values in zip(data.columns, table.values[:_ROWS].T.tolist(), strict=True):
        cells = _aligned([shorten(name, 40), *(decimal_text(value, data.decimals) for value in values)])
        if len(blocks[-1][0] + cells[0]) > _WIDTH and blocks[-1] is not margin:
            blocks.append(margin)
        blocks[-1] = [line + cell for line, cell in zip(blocks[-1], cells, strict=True)]
    return [line for block in blocks for line in (*block, "")]


def _aligned(cells: list[str]) -> list[str]:
    return [cell.rjust(max(map(len, cells)) + 2) for cell in cells]


def dominance(data: Dataset, fix: str | None = None) -> list[str]:
    """A warning if one column all but decides the distances between rows that are not scaled. `fix` ends it."""
    if len(data.columns) < 2:
        return []
    columns = (np.concatenate([table.values[:, index] for table in data.tables]) for index in range(len(data.columns)))
    variances = np.array([(values - values[0]).astype(np.float64).var() for values in columns])
    if variances.max() <= _DOMINANT * variances.sum() or np.count_nonzero(variances) < 2:
        return []
    name = data.columns[int(variances.argmax())]
    share = min(variances.max() / variances.sum(), 0.999)
    fix = fix or f"--scale standard weighs all columns alike, and {flag_with('--exclude', [name])} leaves it out"
    return [f"column {quoted(name)} holds {share:.1%} of the variance, so it dominates the distances; {fix}"]
