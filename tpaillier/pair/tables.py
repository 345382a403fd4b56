"""From the tables that a program passes to `kmeans`, to mantissas within public bounds."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from tpaillier.core.arithmetic.linear import check_decimal
from tpaillier.core.array import EncryptedArray
from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import (
    DEFAULT_BITS,
    MAX_DECIMALS,
    Fixed,
    as_numbers,
    declared_limit,
    encode,
    exact,
    rescale,
    whole_number,
)
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import MAX_KEY_BITS
from tpaillier.protocols.kmeans.data.records import Layout
from tpaillier.protocols.kmeans.plan.plans import Plan
from tpaillier.protocols.kmeans.result import KMeansResult
from tpaillier.protocols.kmeans.scaling import MinMax, Standard, extremes
from tpaillier.protocols.kmeans.traffic import pass_bytes
from tpaillier.reports.forecast import bytes_text

_LARGE_PASS = 100_000_000  # bytes
_SEVERAL_TIMES = 3


class Tables:
    """`parts` are the owners' tables, each an EncryptedArray or the mantissas of `layout`."""

    def __init__(
        self,
        public: PublicKey,
        tables: Sequence[Any],
        bits: int | None,
        bounds: tuple[object, object] | None,
        decimals: int | None,
        scale: str | None,
    ) -> None:
        encoded = _encoded(public, tables, decimals)
        self._decimals = max(part.decimals for part in encoded)
        if decimals is not None and self._decimals > whole_number("decimals", decimals, 0, MAX_DECIMALS):
            raise InputError(
                f"an encrypted table has {self._decimals} decimals and cannot be rounded; leave decimals= out"
            )
        self.parts = [rescale(p, self._decimals).mantissas if isinstance(p, Fixed) else p for p in encoded]
        self.rows = sum(map(len, self.parts))
        self._plain = [part for part in self.parts if not isinstance(part, EncryptedArray)]
        self._has_bounds, self._has_decimals = bits is not None or bounds is not None, decimals is not None

        columns = self.parts[0].shape[1]
        ranges = [_declared(bits, bounds, self._decimals, columns)] if self._plain else []
        for part in self.parts:
            # Nobody can check ciphertexts against `bounds`, so they bring their own. C2 may learn only its length.
            if isinstance(part, EncryptedArray):
                limit = ((1 << part.bound.bit_length()) - 1) * 10 ** (self._decimals - part.decimals)
                ranges.append(([-limit] * columns, [limit] * columns))
        lows = tuple(map(min, zip(*(lows for lows, _ in ranges), strict=True)))
        highs = tuple(map(max, zip(*(highs for _, highs in ranges), strict=True)))
        self.layout = Layout(lows, highs, self._decimals)

        self._scaling = self._choose_scaling(scale, bounds is not None)
        if self._scaling:
            self.layout, self.parts = self._scaling.layout, list(map(self._scaling.apply, self._plain))

    def _choose_scaling(self, scale: str | None, has_bounds: bool) -> MinMax | None:
        if scale in (None, "none"):
            return None
        if scale not in ("minmax", "standard"):
            raise InputError(f"there is no scale {scale!r}; choose 'minmax' or 'standard'")
        if len(self._plain) < len(self.parts):
            raise InputError("an encrypted table cannot be scaled; scale it before encrypting, and leave scale= out")
        if not self.rows:
            raise InputError("the tables have no rows")
        if scale == "standard":
            return Standard(self._plain)
        return MinMax(
            list(zip(self.layout.lows, self.layout.highs, strict=True)) if has_bounds else extremes(self._plain)
        )

    def place(self, init: object) -> object:
        """`init`, with any points scaled as the rows were."""
        if self._scaling is None or (points := as_numbers(init)).shape[1:] != (self.layout.columns,):
            return init
        return self._scaling.place([exact(value) * 10**self._decimals for value in point] for point in points)

    def in_units(self, result: KMeansResult) -> KMeansResult:
        return self._scaling.in_units(result, self._decimals) if self._scaling else result

    def warn_of_cost(self, public: PublicKey, plan: Plan) -> None:
        """Warn if something that the caller left undeclared makes a large run several times dearer."""
        if self._scaling or not self.rows:
            return
        if any(isinstance(part, EncryptedArray) and part.bound >> DEFAULT_BITS - 1 for part in self.parts):
            warn_if_dear(public, plan, "encrypt the tables with the bits= and decimals= that they need")
        elif self._plain and self._decimals and not self._has_decimals:
            fix = "declare the decimals= that matter" + ("" if self._has_bounds else " and bounds=(low, high)")
            warn_if_dear(public, plan, f'{fix}, or pass scale="minmax"')
        elif len(self._plain) == len(self.parts) and not self._has_bounds:
            span = max(1, *(high - low for low, high in extremes(self._plain)))
            warn_if_dear(public, plan, 'declare bounds=(low, high), or pass scale="minmax"', span)


def warn_if_dear(public: PublicKey, plan: Plan, fix: str, span: int = MinMax.TOP, stacklevel: int = 4) -> None:
    """Compare the plan's traffic with that of values from 0 to `span`."""
    layout = Layout((0,) * plan.layout.columns, (span,) * plan.layout.columns, 0)
    dimensions = msgspec.structs.replace(plan.dimensions, span=span, reach=span)
    narrow = msgspec.structs.replace(plan, layout=layout, dimensions=dimensions)
    cost, least = pass_bytes(public, plan), pass_bytes(public, narrow)
    if cost >= max(_LARGE_PASS, _SEVERAL_TIMES * least):
        warnings.warn(
            f"each pass will send about {bytes_text(cost)}, as values may have {plan.layout.width} bits; with "
            f"{span.bit_length()} bits it would be {bytes_text(least)}, and far faster: {fix}",
            RuntimeWarning,
            stacklevel=stacklevel,
        )


def _encoded(public: PublicKey, tables: Any, decimals: int | None) -> list[Fixed | EncryptedArray]:
    dimensions = getattr(tables, "ndim", None)
    if dimensions == 2 or (dimensions == 1 and getattr(tables, "dtype", None) != "O"):
        tables = [tables]
    if not isinstance(tables, list | tuple | np.ndarray) or not len(tables):
        raise InputError("give a list of tables, one for each owner")
    if len({tuple(table.columns) for table in tables if hasattr(table, "columns")}) > 1:
        raise InputError("the tables' column names or their order differ; select the same columns from each")
    for index, table in enumerate(tables):
        if hasattr(table, "toarray"):
            raise InputError(f"table {index} is sparse, and zeros cost as much as other values; pass table.toarray()")
        if isinstance(table, EncryptedArray):
            public.check_same(table.public)
            check_decimal(table)
    parts = [table if isinstance(table, EncryptedArray) else encode(table, decimals) for table in tables]
    shapes = [part.mantissas.shape if isinstance(part, Fixed) else part.shape for part in parts]
    for index, shape in enumerate(shapes):
        if len(shape) < 2:
            raise InputError(
                f"table {index} has shape {shape}, but needs rows and columns; for one column of values pass "
                "[np.reshape(values, (-1, 1))], and for one table that is a list of rows pass [rows]"
            )
        if len(shape) != 2 or not shape[1] or shape[1] != shapes[0][1]:
            raise InputError(
                f"table {index} has shape {shape}; give a list of tables that all have rows and the same columns"
            )
    return parts


def _declared(
    bits: int | None, bounds: tuple[object, object] | None, decimals: int, columns: int
) -> tuple[list[int], list[int]]:
    if bounds is None:
        limit = declared_limit(whole_number("bits", DEFAULT_BITS if bits is None else bits, 1, MAX_KEY_BITS), decimals)
        return [-limit] * columns, [limit] * columns
    if bits is not None:
        raise InputError("give bits= or bounds=, not both")
    try:
        lows, highs = (np.broadcast_to(as_numbers(side), (columns,)) for side in bounds)
    except (TypeError, ValueError):
        raise InputError(f"bounds must be (low, high), each a number or {columns} numbers") from None
    scale = 10**decimals
    return [math.floor(exact(low) * scale) for low in lows], [math.ceil(exact(high) * scale) for high in highs]
