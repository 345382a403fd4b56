"""Decrypting for C1's caller."""

from tpaillier.core.arithmetic.linear import held
from tpaillier.core.array import EncryptedArray, decode_plaintexts, header_of
from tpaillier.core.numbers.encoding import Integers, objects
from tpaillier.protocols.opening import Spec, open_as_c1, receive_plaintexts, unpack_shares
from tpaillier.protocols.party import Party


def reveal(party: Party, a: EncryptedArray, exact: bool = False) -> Integers:
    """C1 learns the values. C2 sees them masked and sends them back as they are. One round."""
    header = header_of(a)
    if a.packing:  # Each plaintext is opened as one long number.
        bits = a.packing.width * min(a.packing.slots.count, a.size)
        a = EncryptedArray(a.public, objects(held(a), (header.count,)), (1 << bits) - 1, 0)
    public, spec = party.public, Spec(a.shape, a.bound.bit_length())
    with party.calling("reveal"):
        own = open_as_c1(party, a)
        plaintexts = party.link.receive_ints("reveal", spec.slots(public).plaintexts(a.size), public.n)
    return decode_plaintexts(header, (own + unpack_shares(public, spec, plaintexts)).values.reshape(-1).tolist(), exact)


def answer(party: Party) -> None:
    _, plaintexts = receive_plaintexts(party)
    party.link.send_ints("reveal", plaintexts, party.public.n)
