"""What a result must know of a table's columns, to speak in their units and to label other rows."""

from typing import Annotated

import msgspec

from tpaillier.core.numbers.encoding import DEFAULT_DECIMALS, MAX_DECIMALS
from tpaillier.core.numbers.selection import spelled
from tpaillier.protocols.kmeans.scaling import MinMax


class Columns(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """How a table becomes the rows that are clustered. All of it is public."""

    names: tuple[str, ...] | None
    """As the tables have them, or None if the tables were bare arrays."""
    decimals: Annotated[int, msgspec.Meta(ge=0, le=MAX_DECIMALS)]
    """Cells are rounded to this many."""
    categories: dict[str, tuple[str, ...]] = {}
    minmax: tuple[tuple[int, int], ...] | None = None
    """With min-max scaling, the bounds of each clustered column, times 10^decimals."""

    @property
    def clustered(self) -> list[str] | None:
        """The names once each category has a column of its own."""
        if self.names is None:
            return None
        return [own for name in self.names for own in spelled(name, self.categories.get(name))]

    @property
    def scaling(self) -> MinMax | None:
        return None if self.minmax is None else MinMax(self.minmax)

    def finer(self) -> "Columns":
        """For decimals that were only read off the data: rows that come later are not rounded to so few."""
        more = max(0, DEFAULT_DECIMALS - self.decimals)
        minmax = self.minmax and tuple((low * 10**more, high * 10**more) for low, high in self.minmax)
        return msgspec.structs.replace(self, decimals=self.decimals + more, minmax=minmax)
