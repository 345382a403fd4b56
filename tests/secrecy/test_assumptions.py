"""What the security page takes from cited constructions and from libraries."""

import os

import msgspec
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from gmpy2 import is_prime, jacobi
from nacl import bindings as sodium
from nacl.exceptions import CryptoError
from secrecy import chance
from secrecy.wire import private_key

from tpaillier.core.ot import base
from tpaillier.core.security import random_below, random_permutation


def test_libsodium_still_has_its_map_to_the_curve():
    """Its main branch has dropped this function, and stored ceremony records need just these results."""
    points = [sodium.crypto_core_ed25519_from_uniform(bytes(range(start, start + 32))).hex() for start in (0, 224)]
    assert points == [
        "0691eee3cf70a0056df6bfa03120635636581b5c4ea571dfc680f78c7e0b4137",
        "5abbd2975fa561534a26e0d400c14da9dcf31203f2d2e424d7e7c66083756d5a",
    ]


def test_a_hashed_point_is_the_same_under_every_libsodium():
    assert (
        base._to_point(bytes(32), 1, 1, bytes(32)).hex()
        == "7d3345726af878b9e9d686aef4f88f10be1064ae79357d64229f76caeb44ffec"
    )


def test_libsodium_multiplies_only_points_of_the_subgroup():
    key, point = base._key_pair(os.urandom)
    identity, order_two, off_curve = (y.to_bytes(32, "little") for y in (1, 2**255 - 20, 2))
    for bad in (identity, order_two, off_curve, sodium.crypto_core_ed25519_add(point, order_two)):
        with pytest.raises(CryptoError):
            sodium.crypto_scalarmult_ed25519_noclamp(key, bad)


def test_tags_of_aes_gcm_are_linear_but_for_a_constant():
    authenticate, (a, b) = AESGCM(os.urandom(32)).encrypt, (int.from_bytes(os.urandom(4800)) for _ in "ab")
    tags = [int.from_bytes(authenticate(bytes(12), b"", x.to_bytes(4800))) for x in (a, b, a ^ b, 0)]
    assert tags[0] ^ tags[1] == tags[2] ^ tags[3] != 0


@pytest.mark.parametrize("limit", [3, 129, 3 << 70])
def test_draws_have_no_modulo_bias(limit):
    assert chance.is_even([3 * draw // limit for draw in random_below(limit, 20_000)], 3)


def test_every_permutation_is_as_likely():
    draws = [random_permutation(3) for _ in range(3000)]
    assert chance.is_even([2 * first + (second < third) for first, second, third in draws], 6)


def test_strong_pseudoprimes_are_not_taken_for_primes():
    # The first passes Miller-Rabin for all prime bases up to 31, and the second is a Carmichael number.
    assert not is_prime(149491 * 747451 * 34233211) and not is_prime(1171 * 2341 * 3511)


def test_json_keeps_the_longest_integers_exact_and_takes_no_float_for_one():
    assert msgspec.json.decode(msgspec.json.encode(2**8192 - 1), type=int) == 2**8192 - 1
    with pytest.raises(msgspec.ValidationError):
        msgspec.json.decode(b"1e30", type=int)


def test_short_exponents_show_that_they_were_used():
    public = private_key().public
    short, full = (public.encrypt([0] * 100, short_exponent=flag).ciphertexts() for flag in (True, False))
    assert {jacobi(c, public.n) for c in short} == {1} and not chance.repeats(short.tolist())
    assert chance.is_even([jacobi(c, public.n) > 0 for c in full], 2)
