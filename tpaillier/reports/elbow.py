"""How the inertia falls over a range of k."""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

from tpaillier.protocols.kmeans.result import ElbowPoint, KMeansResult

Curve: TypeAlias = Sequence[KMeansResult] | Sequence[ElbowPoint]


def inertias(curve: Curve) -> list[Fraction]:
    return [Fraction(str(p.inertia)) if isinstance(p, ElbowPoint) else Fraction(p.exact_inertia or 0) for p in curve]


def drops(curve: Curve) -> list[float]:
    """For each k but the first, the part of the previous k's inertia that it removes."""
    return [float(1 - after / before) if before else 0.0 for before, after in itertools.pairwise(inertias(curve))]


def elbow(curve: Curve) -> int | None:
    """The k after which the fall slows most, if it slows anywhere."""
    slowing = [before - after for before, after in itertools.pairwise(drops(curve))]
    if max(slowing, default=0) <= 0:
        return None
    return curve[1 + slowing.index(max(slowing))].k
