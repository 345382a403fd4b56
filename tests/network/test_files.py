"""Identities, configurations and the frozen samples, with no server."""

import shutil
from pathlib import Path

import pytest

import tpaillier as tp
from tpaillier.cli.work.describe import describe
from tpaillier.keys.record import RECORD_FORMAT
from tpaillier.network.config import Config
from tpaillier.network.identity import create_identity, load_certificate, load_identity
from tpaillier.network.tls import Address
from tpaillier.servers.store import JobFolder

SAMPLES = Path(__file__).parents[1] / "samples"
JOB_ID = "433a83711cc3a8e331a4224a3d1d90b5"


def edited(tmp_path, sample, old, new):
    text = (SAMPLES / sample).read_text()
    assert old in text
    (path := tmp_path / "edited.toml").write_text(text.replace(old, new))
    return path


def test_the_frozen_samples_open(tmp_path):
    identity = load_identity(SAMPLES / "servers-identity-v1")
    assert identity.certificate == load_certificate(SAMPLES / "servers-certificate-v1")
    assert identity.certificate.fingerprint == "a586-1a62-7706-a1a1-80dc-6657-4032-1596"
    assert identity.tag(b"table") == "4171619d1295e137b47dabf8e265a02a"
    record, _ = RECORD_FORMAT.loads((SAMPLES / "servers-ceremony-record-v1").read_bytes(), "the sample")
    assert (record.bits, record.date.year, record.c2.name) == (2048, 2026, "bob")
    for sample, name in (("job", "job"), ("receipt", "receipt-0"), ("job-ending", "ending")):
        shutil.copy(SAMPLES / f"servers-{sample}-v1", tmp_path / name)
    folder = JobFolder(tmp_path)
    assert (folder.header().job.id, folder.receipt(0).rows, folder.ending().state) == (JOB_ID, 50, "cancelled")


def test_describe(tmp_path):
    assert describe(SAMPLES / "servers-job-file-v1")["id"] == JOB_ID
    assert describe(SAMPLES / "servers-config-v1")["listen"] == "0.0.0.0:7401"
    assert describe(SAMPLES / "servers-certificate-v1")["name"] == "sample"
    for other in (SAMPLES / "servers-identity-v1", Path(__file__), tmp_path, tmp_path / "absent"):
        assert describe(other) is None


def test_servers_bind_to_loopback_unless_told(tmp_path):
    for line, port in (("", 7401), ("listen = 9000", 9000)):
        config = Config.load(edited(tmp_path, "servers-config-v1", 'listen = "0.0.0.0:7401"', line))
        assert config.listen() == ("127.0.0.1", port)
    assert config.keys == tmp_path / "keys"
    with pytest.raises(tp.InputError, match="no setting `tls`"):
        Config.load(edited(tmp_path, "servers-config-v1", "role", "tls = false\nrole"))
    for line in ("listen = 0x" + "f" * 5000, f'keys = "{"k" * 300}"'):
        with pytest.raises(tp.InputError, match=r"`listen`|cannot be a path"):
            assert Config.load(edited(tmp_path, "servers-config-v1", 'listen = "0.0.0.0:7401"', line)).secret_files
    for text in ("host", "::1:80", "host:65536", "http://host:80", ""):
        with pytest.raises(tp.InputError, match="not an address"):
            Address.parse(text)


def test_identity_files(tmp_path):
    made = create_identity("zoë", tmp_path, "open sesame")
    secret, public = tmp_path / "zoë.identity", tmp_path / "zoë.cert"
    assert secret.stat().st_mode & 0o077 == 0
    assert load_identity(secret, "open sesame").certificate == made.certificate == load_certificate(public)
    for message, call in {
        "is sealed": lambda: load_identity(secret),
        "public part": lambda: load_identity(public),
        "not a certificate": lambda: load_certificate(secret),
        "never overwritten": lambda: create_identity("zoë", tmp_path),
        "cannot be a name": lambda: create_identity("../up", tmp_path),
    }.items():
        with pytest.raises(tp.Error, match=message):
            call()
