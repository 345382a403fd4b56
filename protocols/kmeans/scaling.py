"""Making columns weigh alike. Values and bounds are integers, all with the same decimals."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import divide_half_even, objects
from tpaillier.protocols.kmeans.data.records import Layout


class MinMax:
    """The paper's preprocessing: each column's (low, high) onto 0..TOP. A column with low == high maps to 0."""

    TOP = 1000

    def __init__(self, bounds: Sequence[tuple[int, int]]) -> None:
        self.bounds = tuple((int(low), int(high)) for low, high in bounds)
        for number, (low, high) in enumerate(self.bounds, 1):
            if low > high:
                raise InputError(f"the lower bound of column {number} is above its upper bound")
        self.layout = Layout((0,) * len(bounds), (self.TOP,) * len(bounds), 0)

    def apply(self, values: NDArray[Any]) -> NDArray[np.int64]:
        """Scale a table of integers to the layout's mantissas, rounding half to even."""
        if values.ndim != 2 or values.shape[1] != len(self.bounds) or values.dtype.kind not in "iuO":
            raise InputError(f"scaling needs a table of integers with {len(self.bounds)} columns")
        scaled = np.zeros(values.shape, np.int64)
        for index, ((low, high), top) in enumerate(zip(self.bounds, self.layout.highs, strict=True)):
            column = values[:, index]
            if ((column < low) | (column > high)).any():
                raise InputError(f"column {index + 1} has a value outside its bounds; use wider bounds")
            if low < high:
                fits = 2 * max(-low, high) * top < 1 << 62
                column = column.astype(np.int64 if fits else object)
                scaled[:, index] = divide_half_even((column - low) * top, high - low)
        return scaled

    def place(self, points: Iterable[Iterable[Fraction]]) -> list[list[Fraction]]:
        """Scale points, which may lie outside the bounds, without rounding them."""
        steps = self._steps()
        return [
            [(value - low) / step if step else step for value, (low, step) in zip(point, steps, strict=True)]
            for point in points
        ]

    def restore(self, centers: Iterable[Iterable[Fraction]]) -> list[list[Fraction]]:
        """The exact inverse of `place`. The NaN of a withheld centre stays NaN."""
        steps = self._steps()
        return [[low + value * step for value, (low, step) in zip(center, steps, strict=True)] for center in centers]

    def in_units(self, result: Any, decimals: int) -> Any:
        """The result with its centres in the units of the data, which has that many decimals. Inertia stays scaled."""
        return dataclasses.replace(result, exact_centers=objects(self.restore(result.exact_centers)) / 10**decimals)

    def _steps(self) -> list[tuple[int, Fraction]]:
        """For each column, what a scaled 0 stands for, and what each scaled unit adds."""
        columns = zip(self.bounds, self.layout.highs, strict=True)
        return [(low, Fraction((high - low) * 10**self.layout.decimals, top or 1)) for (low, high), top in columns]


class Standard(MinMax):
    """Each column in standard deviations above its least value, to three decimals. It takes sight of all rows."""

    def __init__(self, tables: Sequence[NDArray[Any]]) -> None:
        super().__init__(extremes(tables))
        values, tops = np.vstack(tables), []
        for column, (low, high) in zip(values.T, self.bounds, strict=True):
            exact, rows = column.astype(object), len(column)
            spread = rows * (exact * exact).sum() - exact.sum() ** 2  # The variance, times rows^2.
            tops.append(round(math.sqrt((1000 * (high - low) * rows) ** 2 / spread)) if spread else 0)
        self.layout = Layout((0,) * len(tops), tuple(tops), 3)


def extremes(tables: Sequence[NDArray[Any]]) -> list[tuple[int, int]]:
    """Each column's least and greatest value."""
    values = np.vstack(tables)
    return list(zip(values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True))
