"""Forged partial decryptions and rigged keys. The forger may know the factors of N."""

import copy
import itertools
import math
import warnings
from fractions import Fraction
from pathlib import Path

import msgspec
import pytest
from sympy import nextprime

from support import run_both
from tpaillier.core.array import ArrayHeader
from tpaillier.core.asymmetric import PrivateKey
from tpaillier.core.errors import FormatError, InputError, KeyMismatchError, PeerError, UsageError
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import random_units
from tpaillier.threshold import proof
from tpaillier.threshold.certificate import KeyCertificate, challenges, load_key_certificate
from tpaillier.threshold.certify import CertificateHalf, certify_together, join_halves
from tpaillier.threshold.partial import PARTIAL_FORMAT, PartialDecryption, combine, load_partial, proved_partial
from tpaillier.threshold.proof import Proof
from tpaillier.threshold.refresh import refresh
from tpaillier.threshold.share import KeyShare, root_factors
from tpaillier.threshold.split import split

SAMPLES = Path(__file__).parents[1] / "samples"
VALUES = [100, -5, 0]


@pytest.fixture
def honest(shares):
    array = shares[0].public.encrypt(VALUES)
    return [share.partial_decrypt(array) for share in shares]


def altered(partial, **fields):
    partial = copy.copy(partial)
    vars(partial).update(fields)
    return partial


def shifted(partial, shifts):
    n = partial.public.n
    return altered(partial, _powers=[y * (1 + k * n) % n**2 for y, k in zip(partial._powers, shifts, strict=True)])


def proved_anew(partial, share):
    roots = root_factors(share, partial._ciphertexts)
    return altered(partial, _proof=proof.prove(partial.public, partial._context(), partial._powers, roots))


def stored(partial):
    return PartialDecryption.from_bytes(partial.to_bytes())


def certificate_of(shares):
    return join_halves(*map(CertificateHalf.of, shares))


def test_proofs_hold_after_a_split_and_a_refresh_under_one_certificate(private, shares):
    certificate, array = certificate_of(shares), private.public.encrypt(VALUES)
    for pair in (shares, split(private), run_both(lambda link, role: refresh(link, shares[role - 1]))):
        parts = [stored(share.partial_decrypt(array)) for share in pair]
        with warnings.catch_warnings(action="error"):
            assert combine(array, *parts, certificate=certificate).tolist() == VALUES
        assert certificate_of(pair).to_bytes() == certificate.to_bytes()


@pytest.mark.parametrize("packed", [False, True])
def test_a_computed_array_and_its_file_give_matching_proved_partials(shares, packed):
    public, values = shares[0].public, list(range(-15, 15))
    encrypt = public.encrypt_packed if packed else public.encrypt
    array = (encrypt(values, bits=4, decimals=2) * 3 + encrypt(values, bits=4, decimals=2)) / 12
    loaded = public.array_from_bytes(array.to_bytes())
    one, two = stored(shares[0].partial_decrypt(array)), stored(shares[1].partial_decrypt(loaded))
    assert (len(one._powers) < len(values)) == packed
    assert combine(loaded, one, two, exact=True, verified=True).tolist() == [Fraction(value, 3) for value in values]
    with pytest.raises(KeyMismatchError, match="fails its proof"):
        combine(one, shifted(two, [1] * len(two._powers)))
    other_divisor = msgspec.structs.replace(one._array, over=7)
    with pytest.raises(KeyMismatchError, match="fails its proof"):
        combine(*(altered(part, _array=other_divisor) for part in (one, two)))


@pytest.mark.parametrize("role", [1, 2])
@pytest.mark.parametrize("new_proof", [False, True])
@pytest.mark.parametrize("shift", ["by 1", "by p", "two that cancel"])
def test_a_shift_fails_the_proof(private, shares, honest, shift, new_proof, role):
    shifts = {"by 1": [1, 0, 0], "by p": [0, 0, private.p], "two that cancel": [7, -7, 0]}[shift]
    forged = shifted(honest[role - 1], shifts)
    forged = stored(proved_anew(forged, shares[role - 1]) if new_proof else forged)
    with pytest.raises(KeyMismatchError, match=f"C{role}'s partial decryption fails its proof"):
        combine(forged, honest[2 - role])


def test_without_a_proof_the_shift_works_so_it_is_warned_of_or_refused(shares, honest):
    forged = stored(altered(shifted(honest[1], [7, 0, 0]), _proof=None))
    assert forged.to_bytes().startswith(b"tpaillier partial 1\n")
    with pytest.warns(UserWarning, match="C2's partial decryption carries no proof") as caught:
        assert combine(honest[0], forged).tolist() == [93, -5, 0]
    assert [warning.filename for warning in caught] == [__file__]
    for strict in ({"verified": True}, {"certificate": certificate_of(shares)}):
        with pytest.raises(InputError, match="C2's partial decryption carries no proof"):
            combine(honest[0], forged, **strict)


@pytest.mark.parametrize("factors", ["-1", "v", "two that cancel"])
def test_another_nth_power_has_a_true_proof_but_does_not_decrypt(shares, honest, factors):
    (one, two), n = honest, shares[0].public.n
    (v,) = random_units(n, 1)
    factors = {"-1": [n - 1, 1, 1], "v": [1, 1, v], "two that cancel": [v, pow(v, -1, n), 1]}[factors]
    roots = [u * f % n for u, f in zip(root_factors(shares[1], two._ciphertexts), factors, strict=True)]
    with pytest.raises(KeyMismatchError, match="do not decrypt"):
        combine(one, proved_partial(shares[1], two._array, two._ciphertexts, roots))


def test_proofs_of_the_wrong_form_are_refused(private, shares, honest, monkeypatch):
    one, two = honest
    n, (commitments, responses) = private.public.n, two._proof
    zeros = altered(shifted(two, [1, 0, 0]), _proof=Proof([0] * 8, [0] * 8))
    with monkeypatch.context() as patch:
        patch.setattr(proof, "REPETITIONS", 7)
        seven = proved_anew(two, shares[1])
        assert proof.holds(seven.public, seven._context(), seven._powers, seven._proof)
    unreduced = altered(two, _proof=Proof(commitments, [z + n for z in responses]))
    for forged in (zeros, seven, unreduced, altered(two, _proof=Proof([], []))):
        with pytest.raises(KeyMismatchError, match="fails its proof"):
            combine(one, forged)
    header, body = PARTIAL_FORMAT.loads(two.to_bytes(), "")
    stripped = PARTIAL_FORMAT.dumps(header, body[: 6 * 128])
    for data in (zeros.to_bytes(), seven.to_bytes(), stripped, PARTIAL_FORMAT.dumps(header, body + b"\0")):
        with pytest.raises(FormatError, match="damaged"):
            PartialDecryption.from_bytes(data)


def test_a_proof_that_is_a_multiple_of_a_factor_is_refused(private, shares, honest):
    """Masks that are 0 mod p would leave a shift by q, which is seen only mod p^2, unchecked."""
    public, forged = private.public, shifted(honest[1], [private.q, 0, 0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proof, "random_units", lambda n, count: [r * private.p % n for r in random_units(n, count)])
        forged = proved_anew(forged, shares[1])
    commitments, responses = forged._proof
    weights = proof._weights(public, forged._context(), forged._powers, commitments)
    sides = proof._weighted(public.n, commitments, forged._powers, weights)
    assert sides == [pow(z, public.n, public.n_square) for z in responses]
    with pytest.raises(KeyMismatchError, match="fails its proof"):
        combine(honest[0], forged)


@pytest.mark.parametrize("field", ["role", "epoch", "shape", "bits", "decimals", "ciphertexts"])
def test_the_proof_is_tied_to_every_field(honest, field):
    """Both partials are changed alike, so that only the proofs can tell."""
    n, header = honest[0].public.n, honest[0]._array
    changes = {
        "role": lambda part: {"role": 3 - part.role},
        "epoch": lambda part: {"epoch": "0" * 32},
        "shape": lambda part: {"_array": msgspec.structs.replace(header, shape=(3, 1))},
        "bits": lambda part: {"_array": msgspec.structs.replace(header, bits=header.bits + 1)},
        "decimals": lambda part: {"_array": msgspec.structs.replace(header, decimals=2)},
        "ciphertexts": lambda part: {"_ciphertexts": [c * (1 + n) % n**2 for c in part._ciphertexts]},
    }
    with pytest.raises(KeyMismatchError, match="fails its proof"):
        combine(*(altered(part, **changes[field](part)) for part in honest))


def test_every_weight_depends_on_the_key_and_on_every_power_and_commitment(shares, honest):
    public, powers, commitments = shares[0].public, honest[0]._powers, honest[0]._proof.commitments
    cases = [(public, powers, commitments), (PublicKey(public.n + 2), powers, commitments)]
    cases += [(public, [*powers[:j], 2, *powers[j + 1 :]], commitments) for j in range(3)]
    cases += [(public, powers, [*commitments[:k], 2, *commitments[k + 1 :]]) for k in range(8)]
    rows = [row for key, ys, firsts in cases for row in proof._weights(key, [], ys, firsts)]
    assert len(set(rows)) == 8 * len(cases) and max(map(max, rows)).bit_length() == 16


def test_a_key_with_the_factor_65521_proves_nothing():
    shares = split(PrivateKey(65521, nextprime(2**300)))
    ciphertext = pow(3, shares[0].public.n, shares[0].public.n ** 2)
    with pytest.raises(KeyMismatchError, match="small factor"):
        combine(*(share.partial_decrypt(ciphertext) for share in shares))
    with pytest.raises(KeyMismatchError, match="small factor"):
        certificate_of(shares)
    assert not proof.has_small_factor(PublicKey(65537 * nextprime(2**300)))


def test_a_square_factor_lets_colluders_lie_and_only_the_certificate_stops_them():
    p, q = nextprime(2**100), nextprime(2**101)
    public, n = PublicKey(p * p * q), p * p * q
    d = pow(n, -1, math.lcm(p - 1, q - 1))
    with pytest.raises(KeyMismatchError, match="does not certify"):
        KeyCertificate(public, [pow(g, d, n) for g in challenges(public)])

    # Both roots have the same N-th power mod N, but not mod N^2.
    ciphertext, results = pow(5, n, n * n), set()
    for root in (5, 5 * (1 + p * q) % n):
        parts = [
            proved_partial(
                CertificateHalf(public, role, "0" * 32, []), ArrayHeader(n, (), public.bits, 0), [ciphertext], [factor]
            )
            for role, factor in ((1, root), (2, 1))
        ]
        results.add(combine(*parts, verified=True).item())
    assert len(results) == 2


def test_a_certificate_needs_all_eight_roots_of_its_own_key(private, shares, foreign_shares, honest):
    public, roots = private.public, certificate_of(shares)._roots
    assert [pow(root, public.n, public.n) for root in roots] == challenges(public)
    assert len(set(challenges(public))) == 8
    for wrong in (roots[:7], [], roots[::-1], [*roots[:7], 1], [0] * 8):
        with pytest.raises(KeyMismatchError, match="does not certify"):
            KeyCertificate(public, wrong)
    with pytest.raises(KeyMismatchError, match="are mixed"):
        combine(*honest, certificate=certificate_of(foreign_shares))
    with pytest.raises(UsageError, match="load_key_certificate"):
        combine(*honest, certificate="keys/key.certificate")
    for other, message in ((shares[0], "both halves are C1's"), (split(private)[1], "different epochs")):
        with pytest.raises(KeyMismatchError, match=message):
            certificate_of((shares[0], other))


def test_a_certificate_over_a_link(shares, taps):
    def certify(link, role):
        return certify_together(link, shares[role - 1]).to_bytes()

    assert set(run_both(certify)) == {certificate_of(shares).to_bytes()}
    with pytest.raises(PeerError, match="C2 sent a wrong half"):
        run_both(certify, ends=taps(2, "certificate.half"))


def test_frozen_samples():
    shares = [KeyShare.from_bytes((SAMPLES / f"threshold-key-share-v1-c{role}").read_bytes()) for role in (1, 2)]
    certificate = load_key_certificate(SAMPLES / "threshold-key-certificate-v1")
    half = CertificateHalf.from_bytes((SAMPLES / "threshold-certificate-half-v1").read_bytes(), "the sample")
    assert join_halves(half, CertificateHalf.of(shares[1])).to_bytes() == certificate.to_bytes()
    old, new = ([load_partial(SAMPLES / f"threshold-partial-v{v}-c{role}") for role in (1, 2)] for v in (1, 2))
    assert combine(*new, certificate=certificate).tolist() == [[1.5, -2.25], [0, 7]]
    for one, two in itertools.permutations((old, new)):
        with pytest.warns(UserWarning, match="no proof"):
            assert combine(one[0], two[1]).tolist() == [[1.5, -2.25], [0, 7]]
