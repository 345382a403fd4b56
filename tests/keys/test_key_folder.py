import shutil
import stat
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import msgspec
import pytest

import tpaillier as tp
from tpaillier.core.io import formats
from tpaillier.core.io.files import NewFile
from tpaillier.keys import key_folder, sealing
from tpaillier.keys.both import split_keys

pytestmark = pytest.mark.usefixtures("empty_folder")

SAMPLES = Path(__file__).parents[1] / "samples" / "keys-v1"


def test_a_saved_key_matches_its_ciphertexts_in_a_new_process(keys):
    keys.save("keys", "open sesame")
    keys.public.encrypt([3, -7]).save("a")
    program = "import tpaillier as tp; print(tp.load_keys('keys', 'open sesame').decrypt(tp.load_array('a')).tolist())"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[3, -7]\n"


@pytest.mark.parametrize("passphrase", [None, "open sesame"])
def test_secrets_are_owner_only_and_never_overwritten(keys, passphrase):
    keys.save("keys", passphrase)
    before = {path.name: path.read_bytes() for path in Path("keys").iterdir()}
    assert set(before) == {"public.key", "c2.key"} | (
        {"c1.key", "key.certificate"} if keys.mode == "threshold" else set()
    )
    for path in key_folder.secret_paths("keys"):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert sealing.is_sealed(path.read_bytes()) == bool(passphrase)
    with pytest.raises(tp.Error, match="never overwritten"):
        keys.save("keys")
    assert {path.name: path.read_bytes() for path in Path("keys").iterdir()} == before


def test_a_failed_save_leaves_nothing(keys):
    with pytest.raises(tp.InputError, match="passphrase"):
        keys.save("keys", "")
    with pytest.raises(tp.Error, match="cannot write"):
        key_folder.save_backends("keys", [keys._c1, keys._c2], extra=[NewFile("no/folder", b"", False)])
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("name", "role"), [("c1.key", 1), ("c2.key", 2)])
def test_a_party_loads_its_share_alone(make_keys, name, role):
    keys = make_keys("threshold")
    keys.save("keys", "x")
    with pytest.raises(tp.InputError, match="both parties' shares"):
        key_folder.load_share("keys", "x")
    Path("keys", name).unlink()
    with pytest.raises(tp.Error, match=f"no {name}, which is C{role}'s secret.*load_share"):
        tp.load_keys("keys", "x")
    assert key_folder.load_share("keys", "x").to_bytes() == keys.shares[2 - role].to_bytes()


def test_files_of_different_keys_or_splits_do_not_mix(make_keys):
    whole = make_keys("asymmetric")
    split_keys(whole).save("one")
    split_keys(whole).save("two")
    make_keys("threshold").save("other")
    for source, message in [("two/c1.key", "different ceremonies"), ("other/c1.key", "not C1's"), ("one/c2.key", "C1")]:
        shutil.copy(source, "one/c1.key")
        with pytest.raises(tp.KeyMismatchError, match=message):
            tp.load_keys("one")


def test_ciphertexts_from_before_a_split_open_after_it(make_keys):
    whole = make_keys("asymmetric")
    whole.public.encrypt([1.25, -3]).save("a")
    keys = split_keys(whole)
    assert keys.mode == "threshold"
    assert tp.combine(*(share.partial_decrypt(tp.load_array("a")) for share in keys.shares)).tolist() == [1.25, -3]
    for wrong in (keys, keys.public, "keys"):
        with pytest.raises(tp.Error, match="split"):
            split_keys(wrong)


@pytest.mark.parametrize("passphrase", [None, "x"])
def test_damage_to_any_file_is_caught(keys, passphrase):
    keys.save("keys", passphrase)
    for path in list(Path("keys").glob("*.key")):
        good = path.read_bytes()
        flips = [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in range(0, len(good), 17)]
        for bad in [b"", good[:15], good[:-1], good + b"\n", *flips]:
            path.write_bytes(bad)
            with pytest.raises(tp.FormatError, match=path.name):
                tp.load_keys("keys", passphrase)
        path.write_bytes(good)


def test_a_seal_hides_the_secret_and_needs_its_passphrase(keys):
    plain = keys._c2.to_bytes()
    sealed = sealing.seal(plain, "right")
    assert formats.split(plain, "").body[-16:] not in sealed
    assert formats.split(sealed, "").body[:16] not in sealing.seal(plain, "right")
    assert sealing.unseal(sealed, "right", "f") == plain
    for passphrase, message in [(None, "is sealed"), ("wrong", "does not open"), (b"right", "is text")]:
        with pytest.raises(tp.InputError, match=message):
            sealing.unseal(sealed, passphrase, "f")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "identity"}, "altered"),
        ({"facts": msgspec.Raw(b'{"n":15}')}, "altered"),
        ({"cost": 11}, "altered"),
        ({"cost": 40}, "bad header"),
        ({"kdf": "none"}, "bad header"),
    ],
)
def test_a_seal_covers_its_header_and_bounds_its_cost(make_keys, change, message):
    header, body = sealing.SEALED_FORMAT.loads(key_folder.secret_bytes(make_keys("threshold")._c1, "x"), "f")
    with pytest.raises(tp.Error, match=message):
        sealing.unseal(sealing.SEALED_FORMAT.dumps(msgspec.structs.replace(header, **change), body), "x", "f")


def test_the_frozen_samples_open():
    keys = tp.load_keys(SAMPLES)
    array = tp.load_array(SAMPLES / "table.array")
    expected = [[Fraction(3, 2), Fraction(-9, 4), 0], [1000, Fraction(-1, 100), 7]]
    assert keys.decrypt(array, exact=True).tolist() == expected
    assert keys.public.to_bytes() == (SAMPLES / "public.key").read_bytes()
    assert array.to_bytes() == (SAMPLES / "table.array").read_bytes()
    # Sealed with a composed accent, and opened with a combining one.
    unsealed = key_folder.load_secret(SAMPLES / "sealed.key", "cafe\u0301 au lait")
    assert unsealed.to_bytes() == (SAMPLES / "c2.key").read_bytes()
