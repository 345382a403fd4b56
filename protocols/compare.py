"""SLSB and SC: one encrypted bit of an encrypted number."""

import numpy as np

from tpaillier.core.array import EncryptedArray, check_decimal
from tpaillier.core.errors import InputError
from tpaillier.core.numbers.encoding import objects
from tpaillier.protocols.opening import close_bits_as_c1, close_bits_as_c2, open_as_c1, open_as_c2
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares.integers import Shared, flip, is_negative
from tpaillier.protocols.shares.limbs import Bits


def lsb(party: Party, a: EncryptedArray) -> EncryptedArray:
    """SLSB: a mod 2, for integers of either sign. C2 sees a masked. One round.

    The masked value never wraps mod N, so the parities of the two shares add up to that of a.
    """
    check_decimal(a)
    if a.decimals:
        raise InputError(f"lsb needs integers, but this array has {a.decimals} decimals; encrypt it with decimals=0")
    with party.calling("lsb"):
        return close_bits_as_c1(party, _parity(open_as_c1(party, a)))


def answer_lsb(party: Party) -> None:
    close_bits_as_c2(party, _parity(open_as_c2(party)))


def _parity(a: Shared) -> Bits:
    return objects(a.values & 1).astype(np.uint8)


def less_equal(party: Party, a: EncryptedArray, b: EncryptedArray) -> EncryptedArray:
    """SC: 1 where a <= b and 0 elsewhere, with broadcasting.

    C2 sees b - a masked. The sign is found on the shares and goes back under encryption without being
    opened. Rounds grow with the logarithm of the bound's length: nine for 64 bits.
    """
    difference = b - a
    with party.calling("less_equal"):
        return close_bits_as_c1(party, flip(party, is_negative(party, open_as_c1(party, difference))))


def answer_less_equal(party: Party) -> None:
    close_bits_as_c2(party, flip(party, is_negative(party, open_as_c2(party))))
