"""Between our decimal fixed point and phe's, where a number is a hidden mantissa times base^exponent."""

import itertools
import math
from collections.abc import Sequence

from gmpy2 import remove

from tpaillier.core import kernel
from tpaillier.core.arithmetic.linear import scale_of
from tpaillier.core.array import EncryptedArray, cells_of
from tpaillier.core.errors import CapacityError, InputError
from tpaillier.core.numbers.encoding import MAX_DECIMALS, Integers, is_integer, objects
from tpaillier.core.paillier import homomorphic
from tpaillier.core.public_key import PublicKey

_FLOAT_BITS = 53
_LEAST_PRECISION = 64
_SPARE_BITS = 128  # phe does not track sizes, and each product with a float takes up to 57 bits more.


def from_base(
    public: PublicKey,
    ciphertexts: Sequence[int],
    exponents: Sequence[int],
    shape: tuple[int, ...],
    bits: int | None,
    base: int = 16,
) -> EncryptedArray:
    """The same values exactly: 16^-e, for one, is 625^e / 10^(4e). `bits` None declares all that the key holds.

    No randomness is drawn, so whoever converts the same ciphertexts gets the same cells.
    """
    if not all(map(is_integer, exponents)):
        raise InputError("the exponent of a phe number must be an integer")
    exponents = [int(exponent) for exponent in exponents]
    digits = -min([0, *exponents])
    odd, twos = remove(base, 2)
    rest, fives = remove(odd, 5)
    decimals = max(twos, fives) * digits
    fits = decimals <= MAX_DECIMALS and digits <= public.capacity
    divisor = int(rest) ** digits if fits else 1
    room = public.capacity - (10**decimals * divisor - 1).bit_length() if fits else 0
    bits = max(room, 1) if bits is None else bits
    if bits > room:
        fix = f"declare bits={room} or fewer, or " if room > 0 else ""
        raise CapacityError(
            f"phe numbers of exponent {-digits} take up so many digits that a {public.bits}-bit key cannot hold "
            f"them with values up to 2^{bits}; {fix}give phe a coarser precision=, or, if they came from here, "
            "export them with base=10 or after pair.round"
        )
    if base ** min(highest := max([0, *exponents]), bits) >> bits:
        raise CapacityError(
            f"a phe number of exponent {highest} is 0 or at least {base}^{highest}, past the bound of 2^{bits}; "
            "pass a larger bits="
        )
    cells = cells_of(public.from_ciphertexts(objects(ciphertexts, shape), bits=bits))
    scale = 10**decimals * divisor
    step = scale // base**digits
    if any(exponents):
        weights = objects((step * base ** (exponent + digits) for exponent in exponents), shape)
        cells = homomorphic.weighted_sum(public.n, cells[..., None], weights[..., None])
    bound = (1 << ((scale << bits) - 1).bit_length()) - 1
    return EncryptedArray(public, cells, bound, decimals, divisor=divisor, step=step)


def to_base(array: EncryptedArray, base: int = 16) -> tuple[Integers, int]:
    """Ciphertexts that are safe to hand out, and their one exponent.

    The mantissas' known factor is divided out first, so numbers that came from this base go back as they came.
    """
    public, cells, scale = array.public, cells_of(array), scale_of(array)
    common = math.gcd(array.step, scale.numerator)
    bound, denominator = array.bound // common * scale.denominator, scale.numerator // common
    digits = _digits(public, bound, denominator, base)
    factor = (base**digits + denominator // 2) // denominator
    (inverse,) = kernel.invert([common], public.n)
    if (weight := int(factor * scale.denominator * inverse % public.n)) == 1:
        return EncryptedArray(public, cells, bound, 0).ciphertexts(), -digits
    cells = homomorphic.weighted_sum(public.n, cells[..., None], objects([weight]))
    return EncryptedArray(public, cells, bound * factor, 0).ciphertexts(), -digits


def _digits(public: PublicKey, bound: int, denominator: int, base: int) -> int:
    """The digits after the point that mantissas over `denominator` get in another base.

    A tenth has no finite form in base 16, so each mantissa is multiplied by the integer nearest to
    base^digits / denominator. If that factor is at least 2^p, the relative error is at most 2^-(p + 1).
    """
    if pow(base, denominator.bit_length(), denominator) == 0:
        return next(digits for digits in itertools.count() if pow(base, digits, denominator) == 0)
    width = bound.bit_length()
    # A value m / d that is not halfway between two floats is further from such a point than a relative
    # 1 / max(m, d 2^54). An error below that cannot change which float is nearest.
    full = max(width, denominator.bit_length() + _FLOAT_BITS + 1, _LEAST_PRECISION)
    # The factor has up to a digit and a bit over its precision. `capacity` lies far below phe's limit of N / 3.
    room = public.capacity - width - (base - 1).bit_length() - 1
    if room < _LEAST_PRECISION:
        raise CapacityError(
            f"these numbers could overflow in phe's base {base}: they need {_LEAST_PRECISION - room} bits more than a "
            f"{public.bits}-bit key holds; use pair.round, fewer bits= or decimals=, or a larger key"
        )
    precision = full if full + _SPARE_BITS <= room else _LEAST_PRECISION
    return next(digits for digits in itertools.count() if base**digits >> denominator.bit_length() + precision)
