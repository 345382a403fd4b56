"""No tracked file holds a secret, but for the frozen samples, whose keys protect nothing."""

import re
import subprocess
from pathlib import Path

import pytest

from tpaillier import phe

ROOT = Path(__file__).parent.parent
SECRET = re.compile(
    rb"\Atpaillier (private-key|key-share|identity|sealed|seed|job-start) \d"  # Our own containers
    rb"|^-----BEGIN [A-Z ]*PRIVATE KEY-----"
    rb'|"(p|q|lambda|mu)": *"?[\w-]{20}',  # python-paillier's
    re.MULTILINE,
)


def test_the_search_finds_each_kind_of_secret(keys, make_keys, tmp_path):
    keys.save(tmp_path / "keys")
    phe.save_private_key(make_keys("asymmetric"), tmp_path / "private.json")
    for path in (tmp_path / "keys/c2.key", tmp_path / "private.json", ROOT / "tests/samples/servers-identity-v1"):
        assert SECRET.search(path.read_bytes()), path
    assert not SECRET.search((tmp_path / "keys/public.key").read_bytes())


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a clone")
def test_no_tracked_file_holds_a_secret():
    names = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, capture_output=True, check=True, text=True).stdout
    files = [ROOT / name for name in names.split("\0") if name and not name.startswith("tests/samples/")]
    assert len(files) > 100
    assert [path for path in files if path.is_file() and SECRET.search(path.read_bytes())] == []
