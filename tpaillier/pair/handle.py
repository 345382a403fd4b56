"""C1's handle on the two parties: every primitive, as a method."""

from collections.abc import Sequence
from typing import Any, Self, overload

from tpaillier.core.arithmetic.joining import constant
from tpaillier.core.array import EncryptedArray, aligned, cells_of, gathered, read_each
from tpaillier.core.errors import InputError, UsageError
from tpaillier.core.link import Traffic
from tpaillier.core.numbers.encoding import DEFAULT_DECIMALS, MAX_DECIMALS, Integers, as_numbers, exact, whole_number
from tpaillier.core.numbers.labels import warn_of_labels
from tpaillier.core.numbers.shapes import Axes
from tpaillier.pair.links import Connect, Links
from tpaillier.protocols import compare, distance, divide, minimum, multiply, precompute, reveal, termination
from tpaillier.protocols.distance import Clusters


class Pair:
    """Comes from `tp.local_pair` or `tp.connect`. Use it in a `with` block, or call `close`.

    The methods take whole arrays, broadcast as numpy does, and accept plain numbers in place of an
    encrypted operand. A refused input leaves the pair usable; a failure of C2 or the link ends it.
    """

    def __init__(self, connect: Connect, workers: int | None = None) -> None:
        self._links = Links(connect, workers)
        self.public = self._links.open(1)[0].public

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the links, and C2 if it is local."""
        self._links.close()

    @property
    def traffic(self) -> Traffic:
        """Rounds, bytes that C1 sent and bytes that it received from C2, so far. Two of them can be subtracted."""
        return self._links.traffic

    @overload
    def reveal(self, a: EncryptedArray | Integers, *, exact: bool = False) -> Integers: ...
    @overload
    def reveal(self, a: Sequence[EncryptedArray], *, exact: bool = False) -> list[Integers]: ...
    def reveal(self, a: object, *, exact: bool = False) -> Any:
        """Decrypt an array, or each of a list of them, for the caller; C2 sees only masked values.

        Integers come as int64, or as Python ints if one needs it. Numbers with decimals come as the
        nearest floats, or as Fractions with `exact=True`.
        """
        with self._links.working() as party:
            return read_each(self.public, a, lambda array: reveal.reveal(party, array, exact))

    def multiply(self, a: object, b: object) -> EncryptedArray:
        """SMP: a * b."""
        with self._links.working() as party:
            return multiply.multiply(party, self._operand(a), self._operand(b))

    def product(self, a: object, axis: Axes = None) -> EncryptedArray:
        """SMP_k: the product over an axis, or over all."""
        with self._links.working() as party:
            return multiply.product(party, self._operand(a), axis)

    def divide(self, a: object, b: object, decimals: int | None = None) -> EncryptedArray:
        """a / b, rounded half to even, and 0 where an encrypted b is 0. By default, a's decimals but at least 9."""
        x, y = self._operand(a), self._operand(b)
        if gathered(b) is None and not as_numbers(b).all():
            raise InputError("cannot divide by 0; check the divisor")
        decimals = max(DEFAULT_DECIMALS, x.decimals) if decimals is None else decimals
        with self._links.working() as party:
            return divide.divide(party, x, y, whole_number("decimals", decimals, 0, MAX_DECIMALS))

    def round(self, a: object, decimals: int = 0) -> EncryptedArray:
        """a rounded half to even. This wins back the room that its further decimals and its divisor took."""
        with self._links.working() as party:
            return divide.rounded(party, self._operand(a), whole_number("decimals", decimals, 0, MAX_DECIMALS))

    def squared_distance(self, x: object, y: object) -> EncryptedArray:
        """SSED: the sum of (x - y)^2 over the last axis."""
        with self._links.working() as party:
            return distance.squared_distance(party, self._operand(x), self._operand(y))

    def scaled_distances(self, records: object, clusters: tuple[object, object]) -> EncryptedArray:
        """SSED_OP: each record's squared distance to each centre, times the squared product of the sizes."""
        with self._links.working() as party:
            return distance.scaled_distances(party, self._operand(records), self._clusters(clusters))

    def lsb(self, a: object) -> EncryptedArray:
        """SLSB: a mod 2."""
        with self._links.working() as party:
            return compare.lsb(party, self._operand(a))

    def less_equal(self, a: object, b: object) -> EncryptedArray:
        """SC: 1 where a <= b, and 0 elsewhere."""
        with self._links.working() as party:
            return compare.less_equal(party, self._operand(a), self._operand(b))

    @overload
    def minimum(self, a: object, b: object) -> EncryptedArray: ...
    @overload
    def minimum(
        self, a: object, b: object, payload_a: object, payload_b: object
    ) -> tuple[EncryptedArray, EncryptedArray]: ...
    def minimum(
        self, a: object, b: object, payload_a: object = None, payload_b: object = None
    ) -> EncryptedArray | tuple[EncryptedArray, EncryptedArray]:
        """SMIN: the smaller of a and b, and a on a tie. With payloads, also the payload of that side."""
        if (payload_a is None) != (payload_b is None):
            raise UsageError("give a payload for both sides, or for neither")
        pairs = [(a, b)] if payload_a is None else [(a, b), (payload_a, payload_b)]
        with self._links.working() as party:
            smaller, *payload = minimum.minimum(party, *((self._operand(x), self._operand(y)) for x, y in pairs))
        return (smaller, payload[0]) if payload else smaller

    def maximum(self, a: object, b: object) -> EncryptedArray:
        """The larger of a and b."""
        return -self.minimum(-self._operand(a), -self._operand(b))

    def argmin_onehot(self, a: object) -> EncryptedArray:
        """SMIN_k: over the last axis, 1 at the smallest entry and 0 elsewhere. The lowest index wins a tie."""
        with self._links.working() as party:
            return minimum.argmin_onehot(party, self._operand(a))

    def has_converged(self, old: tuple[object, object], new: tuple[object, object], tol: object = 0) -> bool:
        """SETC: whether the centres' squared moves sum to at most `tol`. C2 learns the answer too."""
        before, after = self._clusters(old), self._clusters(new)
        if (divisor := aligned(before.sums, after.sums)[0].divisor) != 1:
            tol = exact(tol) * divisor**2  # The test sees mantissas and decimals only.
        with self._links.working() as party:
            return termination.has_converged(party, before, after, tol)

    def precompute(self, count: int, c2_count: int | None = None) -> None:
        """The offline phase: each party computes the randomness for its next `count` ciphertexts."""
        with self._links.working() as party:
            precompute.precompute(party, count, count if c2_count is None else c2_count)

    def _operand(self, value: object) -> EncryptedArray:
        array: EncryptedArray | None = gathered(value)
        if array is None:
            warn_of_labels(value)
            return constant(EncryptedArray, self.public, value)
        self.public.check_same(array.public)
        cells_of(array)  # Refuses a packed array before anything is sent.
        return array

    def _clusters(self, clusters: tuple[object, object]) -> Clusters:
        if not isinstance(clusters, tuple | list) or len(clusters) != 2:
            raise UsageError("clusters are given as tp.Clusters(sums, sizes), of shapes (k, l) and (k,)")
        return Clusters(*map(self._operand, clusters))


def links_of(pair: Pair) -> Links:
    return pair._links
