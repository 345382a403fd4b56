"""From tables that were read to the integers that are clustered, and from the result back to the files' units."""

from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from tpaillier.protocols.kmeans.data.records import Layout
from tpaillier.protocols.kmeans.result import KMeansResult
from tpaillier.protocols.kmeans.scaling import MinMax, Standard
from tpaillier.tables.cells import counted, decimal_text, shorten
from tpaillier.tables.dataset import Dataset
from tpaillier.tables.preview import dominance

_MOST_BOUNDS = 30
_WIDE_BITS = 30
_MANY_CELLS = 10_000
_SCALED = {"none": "", "minmax": f" and scaled to 0..{MinMax.TOP}", "standard": " and scaled to standard deviations"}


class Task:
    """A data set with bounds taken from its own values, which only a machine that sees them all may do."""

    def __init__(self, dataset: Dataset, scale: str) -> None:
        self.dataset, self._scale = dataset, scale
        self._bounds = dataset.bounds() if scale == "none" else dataset.extremes()
        self._scaling = MinMax(self._bounds) if scale == "minmax" else None
        if scale == "standard":
            self._scaling = Standard([table.values for table in dataset.tables])
        self.rows = sum(len(table.values) for table in dataset.tables)
        lows, highs = zip(*self._bounds, strict=True)
        self.layout = self._scaling.layout if self._scaling else Layout(lows, highs, dataset.decimals)

    def tables(self) -> list[NDArray[Any]]:
        """Each owner's mantissas."""
        return [self._scaling.apply(table.values) if self._scaling else table.values for table in self.dataset.tables]

    def initial(self, points: list[list[Fraction]]) -> list[list[Fraction]]:
        """Points in the units of the files, in the units that are clustered."""
        if self._scaling is None:
            return points
        return self._scaling.place([value * 10**self.dataset.decimals for value in point] for point in points)

    def in_units(self, result: KMeansResult) -> KMeansResult:
        return self._scaling.in_units(result, self.dataset.decimals) if self._scaling else result

    def describe(self) -> list[str]:
        """Lines that tell the user what was read and chosen."""
        data = self.dataset
        bounds = [
            f"  {shorten(name, 40)}: {decimal_text(low, data.decimals)} to {decimal_text(high, data.decimals)}"
            for name, (low, high) in zip(data.columns[:_MOST_BOUNDS], self._bounds, strict=False)
        ]
        if more := len(data.columns) - len(bounds):
            bounds.append(f"  and {counted(more, 'more column')}")
        if self.layout.width >= _WIDE_BITS and self.rows * len(data.columns) >= _MANY_CELLS:
            bounds.append(
                f"The widest column takes {self.layout.width} bits; --scale minmax or fewer --decimals is faster."
            )
        return [
            *data.notices,
            *([] if self._scaling else dominance(data)),
            f"Read {counted(self.rows, 'row')} of {counted(len(data.columns), 'column')} from "
            f"{counted(len(data.tables), 'file')}, with {counted(data.decimals, 'decimal')}.",
            f"Public bounds, taken from the data{_SCALED[self._scale]}:",
            *bounds,
        ]
