"""A job's public parameters, checked against the key before any work."""

import bisect
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Any, Literal

import msgspec

from tpaillier.core.errors import CapacityError, InputError
from tpaillier.core.numbers.encoding import whole_number
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import MAX_KEY_BITS
from tpaillier.protocols.distance import scaled_distance_bound
from tpaillier.protocols.kmeans.data.records import Count, Layout, Positive
from tpaillier.protocols.kmeans.plan.starts import DrawSeed, Points, Start, make_starts
from tpaillier.protocols.minimum import argmin_bound
from tpaillier.protocols.shares.quotients import QUOTIENT_ERROR
from tpaillier.protocols.termination import Tolerance, termination_bound

Engine = Literal["hybrid", "paper"]

MAX_ITERATIONS = 1_000_000
MAX_STARTS = 1000
MAX_PLANS = 100
_NARROWER = "declare narrower bounds or fewer decimals"
_MAX_SHARE_BITS = 1 << 14  # Shares have no modulus, but a product costs the square of its length.


class Dimensions(msgspec.Struct, frozen=True):
    """The sizes from which both parties derive every width.

    Coordinates are taken less the columns' lower bounds. Records lie in [0, span]. No centre is further
    than `reach` from 0 or from a record in any column, and none has a denominator above `denominator`.
    """

    rows: Positive
    columns: Annotated[int, msgspec.Meta(ge=1, le=1 << 20)]
    k: Annotated[int, msgspec.Meta(ge=1, le=1 << 20)]
    span: int
    reach: int
    denominator: int

    def __post_init__(self) -> None:
        if not 1 <= self.span <= self.reach or self.denominator < self.rows:
            raise InputError("the job's dimensions contradict each other")

    @property
    def numerator(self) -> int:
        """Bounds every entry of a cluster: its sums, its denominator and its size."""
        return self.reach * self.denominator

    @property
    def total(self) -> int:
        """Bounds the sums and counts of one pass."""
        return self.span * self.rows

    @property
    def distance(self) -> int:
        """Bounds the squared distance between two records, and a record's squared norm."""
        return self.columns * self.span**2

    @property
    def potential(self) -> int:
        """Bounds a sum of such distances over all records."""
        return self.distance * self.rows

    @property
    def label_bits(self) -> int:
        return max(1, (self.k - 1).bit_length())

    @property
    def tie_step(self) -> int:
        """2E + 1, where E bounds the error of a fixed-point score in units of its last place.

        A centre that is off by e in a column moves the squared distance by at most e (2 reach + 1), and
        rounding the centre's norm costs under 2 more.
        """
        return 2 * (self.columns * QUOTIENT_ERROR * (2 * self.reach + 1) + 2) + 1

    @property
    def precision(self) -> int:
        """F. Unequal squared distances differ by at least 1 / denominator^4, which must outweigh k tie steps."""
        return (self.denominator**4 * self.k * self.tie_step).bit_length()

    @property
    def score(self) -> int:
        """Bounds the difference of two scores, and the coefficients that make them."""
        return (max(4, self.columns * self.reach) * self.reach << self.precision) + self.k * self.tie_step


class Plan(msgspec.Struct, frozen=True):
    """All that is public about a job with one k."""

    layout: Layout
    dimensions: Dimensions
    starts: tuple[Start, ...]
    tolerance: Tolerance
    max_iter: int
    engine: Engine
    labels: bool
    inertia: bool = False
    min_size: Count = 0
    """The centre of a cluster with fewer rows is withheld."""
    fixed: bool = False
    """Every start takes exactly `max_iter` passes, and the parties get no verdict."""


def make_plan(
    public: PublicKey,
    layout: Layout,
    rows: int,
    k: int,
    *,
    init: object = None,
    seed: DrawSeed = None,
    n_init: int = 1,
    tol: object = 0,
    max_iter: int = 100,
    engine: str = "hybrid",
    labels: bool = False,
    inertia: bool = False,
    min_size: int = 0,
    fixed: bool = False,
) -> Plan:
    """Check a job's options and fix its starts. See `make_starts` for `init` and `seed`."""
    k = whole_number("k", k, 1)
    if k > rows:
        raise InputError(f"k = {k} is larger than the data, which has {rows} rows; choose a smaller k")
    if engine not in ("hybrid", "paper"):
        raise InputError(f"there is no engine {engine!r}; choose 'hybrid' or 'paper'")
    starts = make_starts(layout, rows, k, init, seed, whole_number("n_init", n_init, 1, MAX_STARTS))
    reach, denominator = layout.span, rows
    if isinstance(points := starts[0], Points):
        coordinates = [Fraction(value, points.denominator) for row in points.numerators for value in row]
        reach = max(reach, math.ceil(max(coordinates)), layout.span - math.floor(min(coordinates)))
        denominator = max(rows, points.denominator)
    plan = Plan(
        layout,
        Dimensions(rows, layout.columns, k, layout.span, reach, denominator),
        starts,
        Tolerance.of(tol, layout.decimals),
        whole_number("max_iter", max_iter, 1, MAX_ITERATIONS),
        "paper" if engine == "paper" else "hybrid",
        bool(labels),
        bool(inertia),
        whole_number("min_size", min_size, 0, 1 << 40),
        bool(fixed),
    )
    check_plan(public, plan)
    return plan


def make_plans(
    public: PublicKey, layout: Layout, rows: int, k: int | Sequence[int], **options: Any
) -> tuple[Plan, ...]:
    """A plan for each k of a range, or for one k. Each is the plan that its k would have alone."""
    counts: Sequence[Any] = k if isinstance(k, range | list | tuple) else [k]
    if not counts or counts[MAX_PLANS:] or len({whole_number("k", count, 1) for count in counts}) < len(counts):
        raise InputError(f"a range of k must hold from 1 to {MAX_PLANS} different numbers, such as 2 to 8")
    if len(counts) > 1 and not isinstance(options.get("init"), str | None):
        raise InputError("given initial centres suit only one k; drop them, or the range of k")
    return tuple(make_plan(public, layout, rows, count, **options) for count in counts)


def _stored(plan: Plan, dimensions: Dimensions) -> tuple[int, str]:
    """A bound on all that the job puts in a ciphertext, and what would lower it."""
    added = dimensions.potential << dimensions.rows.bit_length()  # A shard's output has room for the others'.
    needs = [(max(dimensions.numerator, added, MAX_ITERATIONS), _NARROWER)]
    factors = min(dimensions.k, MAX_KEY_BITS)
    if plan.engine == "paper":
        distance = scaled_distance_bound(
            dimensions.span, dimensions.numerator, dimensions.denominator, factors, dimensions.columns
        )
        needs.append((argmin_bound(distance, dimensions.k), "use the hybrid engine"))
    else:
        needs.append((dimensions.score, _NARROWER))
    if plan.inertia and plan.min_size > 2:
        needs.append((dimensions.potential * min(plan.min_size - 1, dimensions.rows) ** factors, "lower min_size"))
    return max(needs)


def _shared(plan: Plan, dimensions: Dimensions) -> tuple[int, str]:
    """A bound on the numbers that exist only as shares, and what would lower it."""
    k, columns = min(dimensions.k, _MAX_SHARE_BITS), dimensions.columns
    termination = termination_bound(dimensions.numerator, dimensions.denominator, k, columns, plan.tolerance)
    needs = [(termination, "set tol to 0" if plan.tolerance.numerator else _NARROWER)]
    if len(plan.starts) > 1:
        needs.append((2 * k * columns * dimensions.total**2 * dimensions.rows ** (2 * k - 1), "set n_init to 1"))
    return max(needs)


def check_plan(public: PublicKey, plan: Plan) -> None:
    k = plan.dimensions.k

    def excess(clusters: int) -> int:
        dimensions = msgspec.structs.replace(plan.dimensions, k=clusters)
        stored, shared = (needs(plan, dimensions)[0].bit_length() for needs in (_stored, _shared))
        return max(stored - public.capacity, shared - _MAX_SHARE_BITS)

    if excess(k) <= 0:
        return
    fits = bisect.bisect(range(1, k), 0, key=excess)
    fewer = f", or choose k = {fits} or less" if fits else ""
    bound, advice = _stored(plan, plan.dimensions)
    if (bits := bound.bit_length()) <= public.capacity:
        bound, advice = _shared(plan, plan.dimensions)
        raise CapacityError(f"k = {k} on this data needs numbers of {bound.bit_length()} bits; {advice}{fewer}")
    key = -(-(bits + public.bits - public.capacity) // 256) * 256
    longer = f", or use a key of {key} bits" if key <= MAX_KEY_BITS else ""
    raise CapacityError(
        f"k = {k} on this data is more than the key can hold: it needs numbers of {bits} bits, and a "
        f"{public.bits}-bit key holds {public.capacity}; {advice}{fewer}{longer}"
    )


def locate(sizes: Sequence[int], row: int) -> tuple[int, int]:
    """The table that holds a row counted across tables of these sizes, and its number there."""
    for table, size in enumerate(sizes):
        if row < size:
            return table, row
        row -= size
    raise InputError("the plan names a row that the tables do not have")
