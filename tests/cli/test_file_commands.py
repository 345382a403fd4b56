import dataclasses
import getpass
import json
import shutil
import sys
import threading
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest

import tpaillier as tp
from support import cli
from tpaillier.cli.work import resealing
from tpaillier.core.io import formats
from tpaillier.keys import key_folder, sealing
from tpaillier.keys.both import split_keys
from tpaillier.keys.keyring import Keyring
from tpaillier.network.identity import create_identity, load_identity
from tpaillier.network.server_file import ServerFile

pytestmark = pytest.mark.usefixtures("empty_folder")

SAMPLES = Path(__file__).parents[1] / "samples"
SMALL = "--bits 512 --insecure"


@pytest.fixture(autouse=True)
def _folders(empty_folder, make_keys, monkeypatch):
    make_keys("asymmetric").save("whole")
    make_keys("threshold").save("shares")
    Path("old").write_text("first words\n")
    Path("new").write_bytes(b"\xef\xbb\xbfsecond words\r\n")
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: False))


@pytest.fixture
def typed(monkeypatch):
    """The answers that a user at a terminal will type."""
    answers = []
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True))
    monkeypatch.setattr(getpass, "getpass", lambda prompt: answers.pop(0))
    return answers


def partials(run, file, folder="shares", flags=""):
    for role in (1, 2):
        run(f"partial-decrypt {file} --key {folder}/c{role}.key --out {file}.{role} {flags}")
    return f"{file}.1 {file}.2"


def test_keygen_encrypt_and_decrypt_in_new_processes():
    made = cli("keygen", "--out", "k", *SMALL.split())
    assert made.stdout == f"Key fingerprint: {tp.load_keys('k').public.fingerprint}\n"
    assert cli("encrypt", "-7", "--key", "k", "2.5", "--out", "a").returncode == 0
    assert cli("decrypt", "a", "--key", "k").stdout == "-7\n2.5\n"


@pytest.mark.parametrize(
    ("numbers", "printed", "decimals"),
    [
        ("3 -7 +0 -1e3", "3 -7 0 -1000", 0),
        ("-.5 2. -1E-9 0.1", "-0.5 2 -0.000000001 0.1", 9),
        ("-- -18446744073709551615", "-18446744073709551615", 0),
        ("-1234567890123.12345678901234567891 --decimals 20", "-1234567890123.12345678901234567891", 20),
    ],
)
def test_numbers_come_back_exactly(run, numbers, printed, decimals):
    assert run(f"encrypt --key shares/public.key --out a {numbers}").err == ""
    assert tp.load_array("a").decimals == decimals
    both = partials(run, "a")
    assert run(f"combine {both} --check a").out.split() == printed.split()
    assert json.loads(run("combine a.2 a.1 --json").out, parse_float=Decimal) == list(map(Decimal, printed.split()))


def test_rounding_is_reported(run):
    assert "rounded 2 numbers" in run("encrypt 0.25 0.35 0.5 --decimals 1 --key whole --out a").err
    assert run("decrypt a --key whole/c2.key").out == "0.2\n0.4\n0.5\n"


def test_a_table_keeps_its_shape(run):
    Path("t.csv").write_text("name;x;y\nann;1,5;-2\nbob;;3\ncat;0,25;40\n")
    notices = run("encrypt t.csv --drop-missing --key whole --out a --bits 8").err
    assert "dropped 1 row" in notices
    assert "Columns: x, y" in notices
    assert tp.load_array("a").decimals == 9
    assert run("decrypt a --key whole").out == "1.5,-2\n0.25,40\n"
    run("encrypt t.csv --columns y --key whole --out b")
    assert run("decrypt b --key whole --json").out == "[[-2], [3], [40]]\n"


@pytest.mark.parametrize(
    ("values", "lines"), [(5, "5\n"), ([], ""), ([[[1, 2]], [[3, 4]]], "1,2\n3,4\n")], ids=["0d", "empty", "3d"]
)
def test_any_shape_prints(run, values, lines):
    tp.load_keys("whole").public.encrypt(values).save("a")
    assert run("decrypt a --key whole").out == lines
    assert json.loads(run("decrypt a --key whole --json").out) == values


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("keygen --out k --bits 512", "--insecure"),
        (f"keygen --out whole {SMALL}", "never overwritten"),
        (f"keygen --out old/k {SMALL}", "not a writable folder"),
        (f"keygen --out k {SMALL} --seal", "no terminal"),
        (f"keygen --out k {SMALL} --passphrase-file whole/c2.key", "does not hold a passphrase"),
        ("split shares --out k", "split already"),
        ("split shares/c1.key --out k", "split already"),
        ("split whole/public.key --out k", "a secret key is needed"),
        ("split whole --out whole", "never overwritten"),
        ("split . --out k", "no secret key file"),
        ("seal whole/public.key --passphrase-file old", "cannot be sealed"),
        ("seal whole", "--new-passphrase-file"),
        ("seal whole --remove --new-passphrase-file new", "contradict"),
        ("encrypt 1 nan --key whole --out b", "'nan' is not a number"),
        ("encrypt 1,5 --key whole --out b", "neither a number nor a file"),
        ("encrypt 1 --bitz 3 --key whole --out b", "no option '--bitz'"),
        ("encrypt -256 --bits 8 --key whole --out b", "--bits 9"),
        ("encrypt 1e9999 --key whole --out b", "too large"),
        ("encrypt 1 --bits 500 --key whole --out b", "--bits must be from 1 to 445"),
        ("encrypt 1 --decimals -1 --key whole --out b", "--decimals"),
        ("encrypt 1 --columns x --key whole --out b", "table flags"),
        ("encrypt 1 2 --pheutil --key whole --out b", "one number"),
        ("encrypt 1 --key whole --out whole/c2.key", "never overwritten"),
        ("encrypt 1 --key whole --out no/b", "no folder"),
        ("encrypt 1 --key missing --out b", "cannot read missing"),
        ("decrypt a --key shares", "partial-decrypt"),
        ("decrypt a --key whole", "encrypted under key"),
        ("decrypt whole/c2.key --key whole", "'array' is needed"),
        ("partial-decrypt a --key whole --out b", "not a share"),
        ("partial-decrypt a --key shares --out b", "both parties' shares"),
        ("partial-decrypt a --key shares/c1.key --out a", "never overwritten"),
        ("combine a a", "'partial' is needed"),
        ("inspect old", "not a tpaillier"),
        ("inspect .", "not a key folder"),
        ("inspect missing", "cannot read"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(refused, make_keys, line, words):
    make_keys("threshold").public.encrypt([1]).save("a")
    refused(line, words)


def test_partials_that_do_not_belong_together(run, refused):
    for name in ("one", "two"):
        run(f"split whole --out {name}")
        run(f"encrypt 5 --key whole --out {name}.enc")
        partials(run, f"{name}.enc", name)
    run("partial-decrypt two.enc --key one/c2.key --out stray")
    refused("combine one.enc.1 two.enc.2", "different epochs")
    refused("combine one.enc.1 one.enc.1", "both partial decryptions are C1's")
    refused("combine one.enc.1 stray", "different ciphertexts")
    refused("combine one.enc.1 one.enc.2 --check two.enc", "different ciphertexts")


def test_split_keeps_ciphertexts_and_the_seal(run, refused):
    run(f"keygen --out k {SMALL} --passphrase-file old")
    run("encrypt 4 -0.5 --key k --out a")
    refused("split k --out s", "no terminal")
    advice = run("split k --out s --passphrase-file old").err
    assert "dealer" in advice
    assert "destroy k/c2.key" in advice
    refused("partial-decrypt a --key s/c1.key --out b", "is sealed")
    assert run("combine " + partials(run, "a", "s", "--passphrase-file old")).out == "4\n-0.5\n"
    run("split k --out t --passphrase-file old --new-passphrase-file new")
    assert tp.load_keys("t", "second words").mode == "threshold"


def test_seal_change_and_remove(run, refused):
    before = [path.read_bytes() for path in key_folder.secret_paths("shares")]
    run("seal shares --passphrase-file old")
    assert tp.load_keys("shares", "first words").mode == "threshold"
    refused("seal shares --passphrase-file new --remove", "does not open")
    run("seal shares --passphrase-file old --new-passphrase-file new")
    with pytest.raises(tp.InputError, match="does not open"):
        tp.load_keys("shares", "first words")
    run("seal shares --passphrase-file new --remove")
    assert [path.read_bytes() for path in key_folder.secret_paths("shares")] == before
    assert Path("shares/c1.key").stat().st_mode & 0o777 == 0o600


def test_seal_follows_links_and_takes_identities_and_waiting_shares(run):
    identity = create_identity("ann", ".")
    Path("link").symlink_to("ann.identity")
    run("seal link --new-passphrase-file old")
    assert sealing.is_sealed_file("ann.identity")
    assert load_identity("link", "first words").certificate == identity.certificate
    shutil.copy("shares/c1.key", "shares/c1.key.next")
    run("seal shares/c1.key --new-passphrase-file old")
    assert sealing.is_sealed_file("shares/c1.key.next")
    assert not sealing.is_sealed_file("shares/c2.key")


def test_seal_waits_for_a_refresh(make_keys):
    keyring, newer = Keyring(Path("shares"), 1), split_keys(make_keys("asymmetric"))._c1
    sealer = threading.Thread(target=resealing.reseal, args=([keyring.secret_file], None, "x"))
    with keyring.lock():
        sealer.start()
        sealer.join(0.2)
        assert sealer.is_alive()
        keyring.stage(newer)
        keyring.promote()
    sealer.join()
    assert key_folder.load_secret(keyring.secret_file, "x").epoch == newer.epoch


def test_prompts(run, refused, typed):
    typed += ["one", "two"]
    refused(f"keygen --out k {SMALL} --seal", "differ")
    typed += [""]
    refused(f"keygen --out k {SMALL} --seal", "no passphrase")
    typed += ["one", "one", "one", "two", "two", "two"]
    run(f"keygen --out k {SMALL} --seal")
    run("seal k")
    run("encrypt 9 --key k --out a")
    assert run("decrypt a --key k").out == "9\n"
    assert not typed


@pytest.mark.parametrize("passphrase", [None, "x"])
def test_inspect_shows_public_facts_only(run, keys, passphrase):
    keys.save("k", passphrase)
    own = {"kind": "private-key"} if keys.mode == "asymmetric" else {"kind": "key-share", "role": 2}
    if keys.mode == "threshold":
        own["epoch"] = keys.shares[1].epoch
    common = {"version": 1, "key": keys.public.fingerprint, "key_bits": 512, "mode": keys.mode, "owner_only": True}
    facts = json.loads(run("inspect k/c2.key --json").out)
    assert facts == own | common | {"sealed": bool(passphrase)}
    assert json.loads(run("inspect k --json").out)["files"]["c2.key"] == facts
    assert f"  key: {keys.public.fingerprint}\n" in run("inspect k").out


def test_inspect_knows_every_frozen_sample_and_a_certificate(run):
    paths = [path for path in SAMPLES.rglob("*") if path.is_file() and path.read_bytes().startswith(b"tpaillier ")]
    assert len(paths) > 15
    for path in paths:
        shutil.copy(path, "sample")
        kind = formats.split(path.read_bytes(), "").kind
        assert ("sealed: yes" if kind == "sealed" else f"kind: {kind}") in run("inspect sample").out.splitlines()
    fingerprint = create_identity("ann", ".").certificate.fingerprint
    assert fingerprint in run("inspect ann.cert").out
    assert fingerprint in run("inspect ann.identity").out


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda: shutil.copy("whole/public.key", "shares"), "another key"),
        (lambda: shutil.copy("shares/c2.key", "shares/c1.key"), "not C1's secret"),
        (lambda: Path("shares/c1.key").write_bytes(Path("shares/c1.key").read_bytes()[:-1]), "damaged"),
        (lambda: Path("shares/c1.key").chmod(0o644), "chmod 600"),
        (lambda: Path("shares/public.key").unlink(), "no public.key"),
    ],
)
def test_inspect_finds_a_folders_faults(run, harm, words):
    harm()
    assert words in run("inspect shares", 1).out


def test_inspect_shows_a_divisor_and_a_packing(run):
    assert "divisor: 3/2\n" in run(f"inspect {SAMPLES}/arrays-v2/divided.array").out
    assert "packed: slots of 35 bits in 3 ciphertexts\n" in run(f"inspect {SAMPLES}/arrays-v2/packed.array").out


def test_encrypt_takes_a_server_file(run, refused):
    server = ServerFile.load(SAMPLES / "servers-server-file-v1")
    for name in ("c1.server", "c1.server.txt"):
        Path(name).write_bytes(dataclasses.replace(server, public=tp.load_keys("whole").public).to_bytes())
        run(f"encrypt 3 -7 --key {name} --out {name}.enc")
        assert run(f"decrypt {name}.enc --key whole").out == "3\n-7\n"
    Path("early.server").write_bytes(dataclasses.replace(server, public=None).to_bytes())
    refused("encrypt 3 --key early.server --out a", "has no key yet")
    Path("empty.server").touch()
    refused("encrypt 3 --key empty.server --out a", "is not a server file")
