"""The benchmark's own workings, at sizes whose times mean nothing."""

import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import tpaillier as tp
from tpaillier.core import kernel

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs/reference/performance.md"


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    import benchmarks.library
    import benchmarks.relay
    import benchmarks.targets

    return benchmarks


def run(*arguments, **environment):
    command = [sys.executable, "-m", "benchmarks", "--quick", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_every_section_runs_and_fills_the_page(bench, tmp_path):
    sections = [name for name in bench.sections.SECTIONS if name != "dask"]  # The million has a cluster too.
    run("--only", ",".join(sections), "--out", tmp_path)
    page = (tmp_path / PAGE.name).read_text()
    assert "--><!--end-->" not in page
    assert "scaled from 4 rows" in page
    assert "job on Dask" in page
    assert (tmp_path / "performance.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_run_keeps_other_figures_and_only_prints_an_earlier_release(tmp_path):
    shutil.copytree(ROOT / "benchmarks/results", tmp_path / "results")
    before = {path.stem: json.loads(path.read_text()) for path in (tmp_path / "results").iterdir()}
    printed = run("--only", "workload", "--earlier", sys.executable, "--out", tmp_path)
    after = {path.stem: json.loads(path.read_text()) for path in (tmp_path / "results").iterdir()}
    measured = after[kernel.name()]["workload"]
    for cases, name in itertools.product((before, after), ("workload", "long values")):
        cases[kernel.name()].pop(name, None)
    assert after == before
    assert (measured["bits"], list(measured["figures"])) == (512, ["tpaillier", "tpaillier, precision=14"])
    assert "pass, cpu, against the earlier release" in printed
    assert "earlier release" not in (tmp_path / PAGE.name).read_text()


def test_the_page_shows_the_stored_figures(bench, tmp_path):
    bench.report.write(ROOT / "benchmarks/results", PAGE, tmp_path / "page.md")
    assert (tmp_path / "page.md").read_text() == PAGE.read_text()


def test_a_wrong_result_gives_no_figure(bench, monkeypatch):
    decrypt = tp.Keys.decrypt
    monkeypatch.setattr(tp.Keys, "decrypt", lambda keys, array: decrypt(keys, array) + 3e-6)
    with pytest.raises(bench.clock.WrongResult):
        bench.library.model({"bits": 512, "count": 100, "packed": True})


def test_the_clock_counts_a_child_that_is_running_or_has_ended(bench):
    spin = "import time\nwhile time.process_time() < 0.5: pass\nprint(flush=True)\ninput()"
    start = bench.clock.children_cpu()
    with subprocess.Popen([sys.executable, "-c", spin], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        assert bench.clock.children_cpu() - start > 0.45
        child.communicate(b"\n")
    assert bench.clock.children_cpu() - start > 0.45


def test_the_relay_counts_delays_and_shares_its_rate_among_connections(bench):
    relay, data = bench.relay.Relay(rate=8e6, round_trip=0.2), os.urandom(150_000)
    with socket.create_server(("127.0.0.1", 0)) as server, relay:
        port, start = relay.route(1, 2, server.getsockname()[1]), time.monotonic()

        def send():
            with socket.create_connection(("127.0.0.1", port)) as sock:
                sock.sendall(data)

        for _ in range(2):
            threading.Thread(target=send).start()
        for _ in range(2):
            with server.accept()[0] as sock, sock.makefile("rb") as stream:
                assert stream.read() == data
    assert time.monotonic() - start >= 0.3 + 0.1
    assert relay.meter()["bytes"] == 300_000


@pytest.mark.parametrize(("seconds", "verdict"), [(6.9, "6.90, met"), (7.1, "7.10, MISSED")])
def test_a_target_is_judged_by_its_figure(bench, seconds, verdict):
    case = {"figures": {"tpaillier": {"pass": {"wall": seconds}}}}
    line, _ = bench.targets.verdicts("large, 100 Mbit/s", case, "avx2")
    assert line.endswith(f"seconds a pass: {verdict} (at most 7)")
