"""`init`, `admit` and `publish`, and the server file."""

import configparser
import re
import shlex
from pathlib import Path

import pytest
from servers.deployment import run

import tpaillier as tp
from tpaillier.cli.work.inspect import describe
from tpaillier.keys import key_folder
from tpaillier.network.config import Config
from tpaillier.network.identity import create_identity, load_certificate
from tpaillier.network.server_file import ServerFile, load_servers

SAMPLE = Path(__file__).parents[1] / "samples/servers-server-file-v1"


@pytest.fixture(autouse=True)
def two_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("init", "alice", "--role", "c1", "--address", "c1.example.org")
    run("init", "bob", "--role", "c2", "--address", "127.0.0.1:9000")


def test_a_new_folder_needs_no_editing_and_every_commented_setting_is_real():
    c1, c2 = Config.load("alice/server.toml"), Config.load("bob/server.toml")
    assert (str(c1.listen()), str(c2.listen()), c2.settings.programs) == ("0.0.0.0:7401", "127.0.0.1:9000", False)
    with pytest.raises(tp.Error, match="run `tpaillier admit`"):
        c1.identities(None)
    run("admit", c1.path, "bob/bob.server")
    assert (c1.identities(None)[1].name, str(c1.peer_address())) == ("bob", "127.0.0.1:9000")
    c1.path.write_text(re.sub(r"^# (\w+ = )", r"\1", c1.path.read_text(), flags=re.M))
    assert Config.load(c1.path).settings.keep_results_days == 30


def test_the_unit_runs_this_folder_whatever_its_name(tmp_path):
    Path("phrase").write_text("open sesame")
    run("init", "carol", "--role", "c2", "--address", "[::1]", "--out", 'a "b" 5%', "--passphrase-file", "phrase")
    unit = configparser.ConfigParser()  # It reads %% as systemd does.
    unit.read('a "b" 5%/tpaillier-c2.service')
    tail = ["serve", f'{tmp_path}/a "b" 5%/server.toml', "--passphrase-file", f"{tmp_path}/phrase"]
    assert shlex.split(unit["Service"]["ExecStart"])[-4:] == tail
    assert describe('a "b" 5%/carol.identity')["sealed"]


@pytest.mark.parametrize(
    ("name", "role", "address", "words"),
    [
        ("alice", "c1", "a.example.org", "never overwritten"),
        ("carol", "c3", "a.example.org", "c1 or c2"),
        ("carol", "c1", "0.0.0.0:1", "cannot reach"),
        ("carol", "c1", 'a"b', "not an address"),
        ("car/ol", "c1", "a.example.org", "cannot be a name"),
    ],
)
def test_a_refused_init_writes_nothing(tmp_path, name, role, address, words):
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(tp.Error, match=words):
        run("init", name, "--role", role, "--address", address)
    assert sorted(tmp_path.rglob("*")) == before


def test_the_peer_is_replaced_only_on_request():
    run("init", "eve", "--role", "c2", "--address", "127.0.0.1")
    run("admit", "alice/server.toml", "bob/bob.server")
    for file, words in (("eve/eve.server", "--replace"), ("alice/alice.server", "the other operator's")):
        with pytest.raises(tp.InputError, match=words):
            run("admit", "alice/server.toml", file)
    run("admit", "alice/server.toml", "eve/eve.server", "--replace")
    assert Config.load("alice/server.toml").peer().name == "eve"


def test_owners_come_from_a_line_a_certificate_or_a_job_and_no_name_is_taken_twice():
    line = run("identity", "east").splitlines()[-1]
    create_identity("west", ".")
    create_identity("east", "other")
    job = SAMPLE.with_name("servers-job-file-v1")
    for _ in range(2):
        run("admit", "bob/server.toml", line, "west.cert", job)
    pins = sorted(Path("bob/owners").iterdir())
    assert {pin.stem for pin in pins} == {"east", "west", *describe(job)["owners"].split(", ")}
    create_identity("late", ".")
    with pytest.raises(tp.InputError, match="is a server"):
        run("admit", "bob/server.toml", "bob/bob.cert")
    for bad, words in (("other/east.cert", "conflicts"), ("east=12", "not NAME="), ("east.identity", "no server file")):
        with pytest.raises(tp.Error, match=words):
            run("admit", "bob/server.toml", "late.cert", bad)
    assert sorted(Path("bob/owners").iterdir()) == pins


def test_two_published_files_give_an_author_everything(make_keys):
    keys, files = make_keys("threshold"), ["bob/bob.server", "alice/alice.server"]
    with pytest.raises(tp.InputError, match="no key yet"):
        load_servers(files)
    for name, backend in (("alice", keys._c1), ("bob", keys._c2)):
        key_folder.save_backends(f"{name}/keys", [backend])
        run("publish", f"{name}/server.toml")
    c1, c2, public = load_servers(files)
    assert (c1.address, c2.certificate, public) == (
        "c1.example.org:7401",
        load_certificate("bob/bob.cert"),
        keys.public,
    )
    assert load_certificate(files[0]) == c2.certificate
    with pytest.raises(tp.InputError, match="C1's and C2's"):
        load_servers([files[0]] * 2)
    with pytest.raises(tp.KeyMismatchError):
        load_servers([files[0], SAMPLE])
    with pytest.raises(tp.Error, match="never overwritten"):
        run("publish", "bob/server.toml", "--out", "bob/bob.identity")


def test_the_frozen_sample_opens():
    file = ServerFile.load(SAMPLE)
    assert (file.role, file.address, file.certificate.name) == (1, "c1.example.org:7401", "sample")
    assert describe(SAMPLE)["key"] == tp.load_public_key(SAMPLE.parent / "keys-v1/public.key").fingerprint
