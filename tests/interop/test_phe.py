import base64
import json
import math
import random
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import phe
import pytest

import tpaillier as tp
from tpaillier import phe as bridge
from tpaillier.keys.both import split_keys

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.fixture(scope="module")
def theirs():
    return phe.generate_paillier_keypair(n_length=1024)


@pytest.fixture(scope="module")
def ours(theirs):
    return bridge.import_private_key(theirs[1])


def pheutil(line):
    command = [sys.executable, "-m", "phe.command_line", *line.split()]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_keys_go_both_ways(theirs, ours, make_keys):
    assert bridge.import_public_key(theirs[0]) == ours.public
    assert (bridge.export_public_key(ours.public), bridge.export_private_key(ours)) == theirs
    keys = make_keys("asymmetric")
    assert bridge.export_private_key(keys).decrypt(bridge.export_public_key(keys.public).encrypt(-2.5)) == -2.5
    with pytest.raises(tp.Error, match="threshold keys have no private key"):
        bridge.export_private_key(make_keys("threshold"))


def test_mixed_exponents_import_exactly(theirs, ours):
    values = [[0.1, -7, 1e22], [-1e-5, 0.0, -(2.0**70)]]
    numbers = [[theirs[0].encrypt(value) for value in row] for row in values]
    assert numbers[0][2].exponent > 0 == numbers[0][1].exponent > numbers[0][0].exponent
    exact = ours.decrypt(bridge.import_numbers(numbers, bits=80), exact=True)
    assert exact.tolist() == [[Fraction(value) for value in row] for row in values]


@pytest.mark.parametrize("value", [0, -255, 255, -1e22])
def test_one_whole_number_imports_as_an_integer(theirs, ours, value):
    array = bridge.import_numbers(theirs[0].encrypt(value), bits=int(abs(value)).bit_length() or 1)
    assert (array.shape, array.decimals, ours.decrypt(array).item()) == ((), 0, value)


def test_integers_export_exactly_up_to_the_capacity(theirs, ours):
    top = 2**ours.public.capacity - 1
    numbers = bridge.export_numbers(ours.public.encrypt([[top], [-top]], bits=ours.public.capacity))
    assert [[theirs[1].decrypt(number) for number in row] for row in numbers] == [[top], [-top]]
    assert theirs[1].decrypt(bridge.export_numbers(ours.public.encrypt(-4)) * 2.5 + 1) == -9


@pytest.mark.parametrize("decimals", [1, 9, 30])
def test_decimals_export_to_the_nearest_float(theirs, ours, decimals):
    draw, scale = random.Random(decimals), 10**decimals
    mantissas = [0, 1, -1, (scale << 40) - 1, *(draw.randint(-(1 << bits), 1 << bits) for bits in range(40))]
    values = [Fraction(mantissa, scale) for mantissa in mantissas]
    numbers = bridge.export_numbers(ours.public.encrypt(values, bits=40, decimals=decimals))
    assert [theirs[1].decrypt(number) for number in numbers] == list(map(float, values))
    assert theirs[1].decrypt(numbers[1] * 0.5 + numbers[1]) == pytest.approx(1.5 / scale, rel=1e-15, abs=0)


def test_a_value_beside_a_rounding_tie_exports_right(theirs, ours):
    values = [1 + Fraction(1, 2**53) + Fraction(step, 10**60) for step in (-1, 1)]
    numbers = bridge.export_numbers(ours.public.encrypt(values, bits=1, decimals=60))
    assert [theirs[1].decrypt(number) for number in numbers] == [1, 1 + 2**-52]


def test_export_is_right_or_raises_near_the_capacity(theirs, ours):
    most = ours.public.capacity - 69 - 4
    for sign in (1, -1):
        value = sign * (2**most - Fraction(1, 10))
        assert theirs[1].decrypt(bridge.export_numbers(ours.public.encrypt(value, bits=most, decimals=1))) == float(
            value
        )
    with pytest.raises(tp.CapacityError, match="could overflow"):
        bridge.export_numbers(ours.public.encrypt(0.5, bits=most + 1, decimals=1))


@pytest.mark.parametrize("value", [7, 0.5])
def test_what_leaves_is_rerandomised(theirs, ours, value):
    source = theirs[0].encrypt(value)
    exports = [bridge.export_numbers(bridge.import_numbers(source, bits=8) * factor) for factor in (0, 0, 1, 1)]
    assert len({1, source.ciphertext(), *(number.ciphertext(False) for number in exports)}) == 6
    assert [theirs[1].decrypt(number) for number in exports] == [0, 0, value, value]


def test_bad_imports(theirs, ours, make_keys):
    public = theirs[0]
    one, other = public.encrypt(1), bridge.export_public_key(make_keys("threshold").public).encrypt(1)
    for numbers, message in [
        ([], "no numbers"),
        ([one, 2], "found int"),
        ([[one], [one, one]], "rectangular"),
        ([one, other], "mixed"),
        (public.encrypt(1e-300), "precision="),
        (public.encrypt(1e300), "past the bound"),
        (phe.EncryptedNumber(public, 0), "not all ciphertexts"),
        (phe.EncryptedNumber(public, 5, -(10**12)), "cannot hold"),
        (phe.EncryptedNumber(public, 5, 0.5), "exponent"),
    ]:
        with pytest.raises(tp.Error, match=message):
            bridge.import_numbers(numbers, bits=16)
    with pytest.raises(tp.CapacityError, match="past its declared bound"):
        ours.decrypt(bridge.import_numbers(public.encrypt(1000.5), bits=4))


PHE_PROGRAM = """
import json, sys
from phe import paillier
key = paillier.PaillierPublicKey(int(sys.argv[1]))
numbers = [key.encrypt(x) for x in (1.5, -2.25, 3, 0.1, -4, 3.0)]
print(json.dumps([(str(x.ciphertext()), x.exponent) for x in numbers]))
"""


def test_an_unchanged_phe_program_feeds_the_primitives():
    keys = tp.generate_keys("threshold", 512, insecure=True)
    sent = json.loads(subprocess.check_output([sys.executable, "-c", PHE_PROGRAM, str(keys.public.n)]))
    key = bridge.export_public_key(keys.public)
    numbers = np.array([phe.EncryptedNumber(key, int(text), exponent) for text, exponent in sent])
    a, b = bridge.import_numbers(numbers.reshape(2, 3), bits=8)
    with tp.local_pair(keys) as pair:
        assert pair.reveal(pair.multiply(a, b), exact=True).tolist() == [Fraction(0.1) * Fraction(3, 2), 9, 9]
        assert pair.reveal(pair.less_equal(a, b)).tolist() == [0, 0, 1]


def test_a_phe_key_splits(theirs):
    stored = theirs[0].encrypt(-0.1)
    assert split_keys(theirs[1]).decrypt(bridge.import_numbers(stored, bits=1)) == -0.1


def test_pheutil_reads_our_files(ours, run):
    bridge.save_public_key(ours.public, "public.json")
    bridge.save_private_key(ours, "private.json")
    assert Path("private.json").stat().st_mode & 0o777 == 0o600
    bridge.save_number(ours.public.encrypt(-0.1), "a.json")
    run("encrypt 3 --pheutil --key public.json --out b.json")
    pheutil("addenc public.json a.json b.json --output sum.json")
    assert pheutil("decrypt private.json sum.json") == "2.9\n"
    with pytest.raises(tp.Error, match="never overwritten"):
        bridge.save_public_key(ours.public, "private.json")


def test_we_read_pheutils_files_before_and_after_a_split(run):
    pheutil("genpkey --keysize 1024 private.json")
    pheutil("extract private.json public.json")
    pheutil("encrypt --output a.json public.json -- -12.375")
    keys = bridge.load_private_key("private.json")
    assert bridge.load_public_key("public.json") == bridge.load_public_key("private.json") == keys.public
    assert keys.decrypt(bridge.load_number(keys.public, "a.json", bits=8) * 2) == -24.75
    assert run("decrypt a.json --key private.json").out == "-12.375\n"
    run("split private.json --out shares")
    for role in (1, 2):
        run(f"partial-decrypt a.json --key shares/c{role}.key --out {role}")
    assert run("combine 1 2 --check a.json").out == "-12.375\n"
    assert run("inspect a.json").out == "kind: pheutil ciphertext\nexponent: -32\n"
    facts = json.loads(run("inspect private.json --json").out)
    assert set(facts) == {"kind", "key", "key_bits", "sealed", "owner_only"}


def test_bad_pheutil_files(ours, refused, make_keys):
    bridge.save_private_key(ours, "private.json")
    bridge.save_public_key(ours.public, "public.json")
    good = json.loads(Path("private.json").read_text())
    for change in [{"p": good["q"]}, {"p": "A"}, {"q": "?"}, {"q": 5}, {"kty": "RSA"}, {"pub": {}}]:
        Path("bad.json").write_text(json.dumps(good | change))
        refused("split bad.json --out k", "bad.json is damaged")
    refused("split public.json --out k", "a pheutil private key is needed")
    for number, words in [
        ({"v": "-5", "e": 0}, "damaged"),
        ({"v": "5", "e": 10**30}, "damaged"),
        ({"v": "9" * 4900, "e": 0}, "not a ciphertext under key"),
        ({"v": "5", "e": -(10**6)}, "cannot hold"),
    ]:
        Path("bad.json").write_text(json.dumps(number))
        refused("decrypt bad.json --key private.json", words)
    bridge.save_number(make_keys("asymmetric").public.encrypt(1), "other.json")
    refused("decrypt other.json --key private.json", "another key")


def key_file(n, secret, public=(), encode=base64.urlsafe_b64encode):
    """A private key file whose numbers are given as integers."""

    def spelled(fields):
        return {
            name: encode(value.to_bytes(value.bit_length() // 8 + 1)).decode() if isinstance(value, int) else value
            for name, value in fields.items()
        }

    pub = spelled({"kty": "DAJ", "alg": "PAI-GN1", "n": n, **dict(public)})
    Path("key.json").write_text(json.dumps(spelled({"kty": "DAJ", "pub": pub, **secret})))
    return "key.json"


@pytest.mark.parametrize("encode", [base64.urlsafe_b64encode, base64.b64encode])
@pytest.mark.parametrize("order_of", [math.lcm, lambda a, b: a * b])
def test_a_key_file_with_lambda_and_mu_is_sound(theirs, run, order_of, encode):
    public, private = theirs
    order = order_of(private.p - 1, private.q - 1)
    path = key_file(public.n, {"lambda": order, "mu": pow(order, -1, public.n)}, {"g": public.n + 1}, encode)
    assert bridge.export_private_key(bridge.load_private_key(path)) == private
    run(f"encrypt -7.5 --key {path} --out a")
    assert run(f"decrypt a --key {path}").out == "-7.5\n"


def test_a_wrong_lambda_is_damage(theirs, refused):
    n = theirs[0].n
    for secret in ({"lambda": 0}, {"lambda": 1 << 500}, {"lambda": n - 1}, {"mu": 5}, {"p": theirs[1].p}):
        refused(f"split {key_file(n, secret)} --out k", "key.json is damaged")


def test_another_generator_is_named_as_the_cause(theirs, ours, refused):
    n, p, q = theirs[0].n, theirs[1].p, theirs[1].q
    g, order = (1 + random.Random(0).randrange(n) * n) * pow(2, n, n * n) % (n * n), math.lcm(p - 1, q - 1)
    foreign = ours.public.from_ciphertexts([pow(g, 5, n * n)], bits=8)
    with pytest.raises(tp.CapacityError, match=r"generator other than g = N \+ 1"):
        ours.decrypt(foreign)
    assert ours.decrypt(ours.public.from_ciphertexts(pow(ours.public.g, 5, n * n), bits=8)) == 5
    mu = pow(pow(g, order, n * n) // n, -1, n)
    refused(f"split {key_file(n, {'lambda': order, 'mu': mu})} --out k", "generator other than")
    for public in ({"g": g}, {"alg": "PAI"}):
        refused(f"encrypt 1 --key {key_file(n, {'p': p, 'q': q}, public)} --out a", "generator other than")


def test_only_the_interop_module_imports_phe(ours):
    bridge.save_private_key(ours, "private.json")
    program = (
        "import sys, tpaillier as tp; from tpaillier.cli import build_app; build_app();"
        "from tpaillier.cli.work import inspect, numbers;"
        "[getattr(tp, name) for name in tp.__all__]; inspect.describe('private.json'); print('phe' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


@pytest.mark.parametrize("base", [2, 3, 10, 13, 64])
def test_numbers_in_another_base(theirs, ours, base):
    encoding = type("Encoding", (phe.EncodedNumber,), {"BASE": base, "LOG2_BASE": math.log2(base)})
    encoded = [encoding.encode(theirs[0], value) for value in (102.545, -7, -0.25)]
    values = [Fraction(base) ** e.exponent * (e.encoding - theirs[0].n * (e.decode() < 0)) for e in encoded]
    array = bridge.import_numbers([theirs[0].encrypt(e) for e in encoded], bits=8, base=base)
    assert ours.decrypt(array, exact=True).tolist() == values
    for exported, expected in (
        (array, values),
        (ours.public.encrypt([0.1, -2]) / 7, [Fraction(1, 70), Fraction(-2, 7)]),
    ):
        numbers = bridge.export_numbers(exported, base=base)
        assert [theirs[1].decrypt_encoded(number, encoding).decode() for number in numbers] == list(
            map(float, expected)
        )


def test_trips_to_phe_and_back_add_nothing(theirs, ours):
    number = bridge.export_numbers(ours.public.encrypt(0.1, bits=8))
    first = bridge.import_numbers(number, bits=8)
    exponent, value = number.exponent, ours.decrypt(first, exact=True).item()
    for _ in range(20):
        array = ours.public.array_from_bytes((bridge.import_numbers(number, bits=8) + 1).to_bytes())
        number = bridge.export_numbers(array + bridge.import_numbers(theirs[0].encrypt(0.25), bits=1)) - 2
        assert number.exponent == exponent
    assert ours.decrypt(bridge.import_numbers(number, bits=8), exact=True) == value - 15
