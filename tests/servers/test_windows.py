"""Owners need nothing that Windows lacks: see like_windows.py."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from servers.deployment import TABLES, run

from oracle import lloyd

SCRIPT = Path(__file__).parents[1] / "like_windows.py"


@pytest.fixture
def windows(tmp_path):
    def command(*arguments, status=0):
        line = [sys.executable, "-P", SCRIPT, *map(str, arguments)]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, encoding="cp1252", check=False)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return command


@pytest.mark.slow
def test_an_owner_writes_a_job_uploads_and_fetches(running, windows, tmp_path):
    line = windows("identity", "east").split()[-1]
    for operator in running.operators:
        run("admit", operator.config, line)
        run("publish", operator.config, "--address", operator.address, "--out", tmp_path / f"c{operator.role}.server")
    flags = "--server c1.server --server c2.server --column x=-10:50 --column 高=0:50 --decimals 0 -k 2 --init-rows 0,1"
    windows("job", "job.toml", "--owner", line, *flags.split())
    rows = TABLES["north"]
    (tmp_path / "t.csv").write_text("x,高\r\n" + "".join(f"{x},{y}\r\n" for x, y in rows), "utf-8")
    windows("upload", "job.toml", "t.csv", "--identity", "east.identity")
    fetch = ["fetch", "job.toml", "--identity", "east.identity", "--wait", "--centers-out", "centres.csv"]
    assert "Converged" in windows(*fetch)
    assert json.loads(windows(*fetch, "--json"))["sizes"] == lloyd(rows, rows[:2]).sizes
    assert "owner_only" not in windows("inspect", "east.identity")


def test_encrypting_and_combining(windows, make_keys, tmp_path):
    make_keys("threshold").save(tmp_path / "keys")
    windows("encrypt", 3, 10, "--key", "keys", "--out", "a.enc")
    for role in ("c1", "c2"):
        run("partial-decrypt", tmp_path / "a.enc", "--key", tmp_path / f"keys/{role}.key", "--out", tmp_path / role)
    assert windows("combine", "c1", "c2").split() == ["3", "10"]


@pytest.mark.parametrize(
    "command", ["serve c1.toml", "init a --role c1 --address a.example.org", "ceremony --local --out keys"]
)
def test_what_needs_posix_says_so_in_a_line(windows, command):
    (line,) = windows(*command.split(), status=1).splitlines()[-1:]
    assert line.startswith("error: ") and "needs a POSIX system" in line
