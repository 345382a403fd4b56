"""What the owners get from a run."""

import dataclasses
import math
import sys
from dataclasses import dataclass, field
from fractions import Fraction
from typing import SupportsFloat

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.numbers.encoding import Integers, objects
from tpaillier.protocols.kmeans.columns import Columns
from tpaillier.protocols.kmeans.plan.measure import Measure


@dataclass(frozen=True, eq=False)
class KMeansResult:
    """The clusters for one k, from `tp.kmeans` or a job's `fetch`.

    An empty cluster has size 0 and the centre that it last had.

    Attributes
    ----------
    exact_centers : ndarray of Fraction, shaped (k, columns)
        The centres, in the data's units. One that `min_size` withheld is a row of NaN. `centers` has them as floats.
    sizes : ndarray of int
        The number of rows in each cluster. With `epsilon` they are noisy, and need not add up to the rows.
    iterations : int
        The passes over the rows, the last included.
    converged : bool
        Whether the centres had settled when the run ended. A run with `epsilon` never asks, so there it is False.
    labels : list of ndarray, or None
        If the run was asked for them, each row's cluster in the last pass, in one array for each table.
        `predict` labels rows without them.
    exact_inertia : Fraction or None
        The sum of the rows' squared distances to their clusters' centres, in the scaled units if the run had a
        scale. None if the job did not ask for it, or has `epsilon`. `inertia` has it as a float.
    epsilon, delta : float or None
        The privacy budget of a noisy run.
    """

    exact_centers: Integers
    sizes: NDArray[np.int64]
    iterations: int
    converged: bool
    labels: list[NDArray[np.int64]] | None = None
    exact_inertia: Fraction | None = None
    # Pickles of earlier releases lack what follows, and find the defaults on the class.
    epsilon: float | None = None
    delta: float | None = None
    source: Columns | None = field(default=None, repr=False)
    measure: Measure | None = field(default=None, repr=False)

    @property
    def k(self) -> int:
        """The number of clusters."""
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

    @property
    def columns(self) -> list[str] | None:
        """The names of the centres' columns, or None if the tables had none. A category's is as in "sex=female"."""
        return self.source.clustered if self.source else None


@dataclass(frozen=True)
class ElbowPoint:
    """All that a run with `elbow_only` delivers for one k.

    Attributes
    ----------
    k : int
        The number of clusters.
    inertia : float
        The sum of the rows' squared distances to their clusters' centres, to three significant figures. It is in
        the scaled units if the run had a scale.
    """

    k: int
    inertia: float


def described(
    result: KMeansResult, source: Columns, epsilon: SupportsFloat | None = None, delta: SupportsFloat | None = None
) -> KMeansResult:
    """A result as it was delivered, made into one for its user: in the data's units, and with its columns."""
    centers = result.exact_centers
    if scaling := source.scaling:
        centers = objects(scaling.restore(centers)) / 10**source.decimals
    if epsilon is not None and delta is not None:
        result = dataclasses.replace(result, epsilon=float(epsilon), delta=float(delta))
    return dataclasses.replace(result, exact_centers=centers, source=source)
