"""SETC: whether the centres have moved by no more than a tolerance."""

from fractions import Fraction

import msgspec

from tpaillier.core.array import aligned, check_capacity
from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import exact
from tpaillier.protocols.distance import Clusters, check_clusters
from tpaillier.protocols.opening import open_as_c1, open_as_c2
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares.integers import (
    Shared,
    are_zero,
    constant,
    flip,
    is_negative,
    join,
    lift,
    multiply,
    publish,
    ring_product,
    ring_width,
    select,
    squared_norms,
)
from tpaillier.protocols.shares.limbs import Bits
from tpaillier.protocols.shares.quotients import add_fractions


class Tolerance(msgspec.Struct, frozen=True):
    """The paper's beta, in squared mantissa units."""

    numerator: int = 0
    denominator: int = 1

    def __post_init__(self) -> None:
        if self.numerator < 0 or self.denominator < 1:
            raise InputError("tol must be 0 or more")

    @classmethod
    def of(cls, tol: object, decimals: int) -> "Tolerance":
        try:
            scaled = Fraction(exact(tol)) * 100**decimals
        except InputError:
            raise InputError(f"tol must be a finite number, 0 or more, not {tol!r}") from None
        return cls(scaled.numerator, scaled.denominator)


def has_converged(party: Party, old: Clusters, new: Clusters, tol: object) -> bool:
    """SETC: whether the squared moves of the centres sum to at most `tol`. Both parties learn the answer.

    A new cluster of size 0 has not moved, and an old size of 0 counts as 1. C2 sees the inputs masked,
    and the test runs on the shares. Rounds grow with log k.
    """
    k, columns = check_clusters(old)
    if check_clusters(new) != (k, columns):
        raise InputError(f"the old sums have shape {old.sums.shape} and the new {new.sums.shape}; they must be equal")
    before, after = aligned(old.sums, new.sums)
    tolerance = Tolerance.of(tol, before.decimals)
    sums, sizes = max(before.bound, after.bound), max(old.sizes.bound, new.sizes.bound)
    bound = termination_bound(sums, sizes, k, columns, tolerance)
    check_capacity(party.public, bound, what=f"the termination test on {k} clusters")
    with party.calling("has_converged"):
        party.link.send_message("tolerance", tolerance)
        return _test(party, tolerance, *(open_as_c1(party, a) for a in (before, old.sizes, after, new.sizes)))


def answer(party: Party) -> None:
    tolerance = party.link.receive_message("tolerance", Tolerance)
    before, old_sizes, after, new_sizes = (open_as_c2(party) for _ in range(4))
    shape = before.shape
    if len(shape) != 2 or 0 in shape or after.shape != shape or not old_sizes.shape == new_sizes.shape == shape[:1]:
        raise party.link.reject("sent clusters whose shapes do not fit")
    _test(party, tolerance, before, old_sizes, after, new_sizes)


def _test(party: Party, tolerance: Tolerance, before: Shared, old: Shared, after: Shared, new: Shared) -> bool:
    one = constant(party, [[1]] * len(old))
    old_sizes = (old[:, None] + select(party, is_negative(party, old - one[:, 0]), one)).within(max(1, old.bound))
    kept = keep_if_empty(party, join([before, old_sizes], 1), join([after, new[:, None]], 1), new)
    sizes = kept[:, -1].within(max(old_sizes.bound, new.bound))
    return publish(party, within_tolerance(party, before, old_sizes[:, 0], kept[:, :-1], sizes, tolerance))


def keep_if_empty(party: Party, old: Shared, new: Shared, sizes: Shared) -> Shared:
    """The new rows, but the old ones where the size is 0. Neither party learns where."""
    empty = is_negative(party, sizes - constant(party, 1))
    return (new + select(party, empty, old - new)).within(max(old.bound, new.bound))


def within_tolerance(
    party: Party,
    before: Shared,
    old_sizes: Shared,
    after: Shared,
    new_sizes: Shared,
    tolerance: Tolerance,
    weights: Shared | None = None,
) -> Bits:
    """The paper's inequality, on shares: sum_j |sum_j size'_j - sum'_j size_j|^2 / (size_j size'_j)^2 <= beta.

    `weights`, if given, are those of the columns in the squared lengths.
    """
    sums, sizes = join([before[None], after[None]]), join([new_sizes[None], old_sizes[None]])
    bound = 2 * sums.bound * sizes.bound
    cross = ring_product(party, sums.values, sizes.values[:, :, None], ring_width(bound))
    if tolerance.numerator == 0:
        # No scale factor is needed to see that every move is 0, so k does not count against the key.
        return are_zero(party, cross[0] - cross[1], ring_width(bound))
    squares = squared_norms(party, lift(party, cross[0] - cross[1], bound), weights)
    tau = multiply(party, old_sizes, new_sizes)
    left, f_squared = add_fractions(party, squares, multiply(party, tau, tau))
    return flip(party, is_negative(party, f_squared * tolerance.numerator - left * tolerance.denominator))


def termination_bound(sums: int, sizes: int, k: int, columns: int, tolerance: Tolerance) -> int:
    """The largest number in the termination test, from the bounds of its inputs."""
    squares = k * columns * (2 * sums * sizes) ** 2
    if tolerance.numerator == 0:
        return squares
    bound: int = sizes ** (4 * k - 4) * (squares * tolerance.denominator + sizes**4 * tolerance.numerator)
    return bound
