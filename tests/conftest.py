import functools
import sys
from types import SimpleNamespace

import pytest

import tpaillier as tp
from tpaillier.cli import main
from tpaillier.core.asymmetric import PrivateKey
from tpaillier.keys import sealing
from tpaillier.keys.both import asymmetric_keys, threshold_keys
from tpaillier.threshold.split import split

MODES = [pytest.param(mode, marks=pytest.mark.modes) for mode in ("threshold", "asymmetric")]


@functools.cache
def _keys(mode, bits):
    # Split keys work exactly like a ceremony's, and cost no time. The ceremony has its own tests.
    private = PrivateKey.generate(bits)
    return threshold_keys(*split(private)) if mode == "threshold" else asymmetric_keys(private)


@pytest.fixture(scope="session")
def make_keys():
    """make_keys(mode, bits=512): the same Keys for the same arguments."""
    return lambda mode, bits=512: _keys(mode, bits)


@pytest.fixture(scope="session", params=MODES)
def keys(request, make_keys):
    return make_keys(request.param)


@pytest.fixture(scope="module")
def pair(keys):
    with tp.local_pair(keys) as pair:
        yield pair


@pytest.fixture
def empty_folder(monkeypatch, tmp_path):
    """Work there, and seal cheaply."""
    monkeypatch.setattr(sealing, "SCRYPT_COST", 10)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch, capsys, empty_folder):
    """run("line of words"): the command's entry point in this process. It must succeed unless `status` is given."""

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["tpaillier", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        code = stop.value.code or 0
        if isinstance(code, str):
            code, err = 1, err + code + "\n"
        assert code == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def refused(run, tmp_path):
    """refused(line, words): the command fails in one line that has the words, and changes no file."""

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def refused(line, words):
        before = files()
        result = run(line, 1)
        assert words in result.err
        assert (result.out, result.err.count("\n")) == ("", 1)
        assert files() == before

    return refused
