"""What the owners get from a run."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.numbers.encoding import Integers


@dataclass(frozen=True, eq=False)
class KMeansResult:
    """The clusters for one k. An empty cluster has size 0 and the centre that it last had."""

    exact_centers: Integers
    """Fractions, shaped (k, l). A centre that `min_size` withheld is a row of NaN."""
    sizes: NDArray[np.int64]
    iterations: int
    """Assignment passes, the last included."""
    converged: bool
    labels: list[NDArray[np.int64]] | None = None
    """If asked for, one array for each table, from the last pass."""
    exact_inertia: Fraction | None = None
    """The sum of the rows' squared distances to their clusters' centres, or None if the job did not ask for it."""

    @property
    def k(self) -> int:
        return len(self.sizes)

    @property
    def centers(self) -> NDArray[np.float64]:
        """The floats nearest to the exact centres."""
        return self.exact_centers.astype(np.float64)

    @property
    def inertia(self) -> float | None:
        """The float nearest to the exact inertia."""
        if self.exact_inertia is None:
            return None
        return float(self.exact_inertia) if self.exact_inertia <= sys.float_info.max else math.inf

    @property
    def withheld(self) -> NDArray[np.bool_]:
        """For each cluster, whether its centre was withheld."""
        return np.array([isinstance(value, float) for value in self.exact_centers[:, 0]])
