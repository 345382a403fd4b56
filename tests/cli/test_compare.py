import json
import random

import pytest

import tpaillier as tp
from oracle import lloyd
from support import cli
from tpaillier.cli import build_app
from tpaillier.cli.work import compare as comparison

SMALL = ["--bits", "512", "--insecure", "--size", "5"]


@pytest.fixture
def run_here(monkeypatch, make_keys):
    """The command in this process, on ready keys."""
    monkeypatch.setattr(comparison, "generate_keys", lambda mode, bits, insecure: make_keys(mode, bits))
    return lambda *more: build_app()(["compare", *SMALL, *more], standalone_mode=False)


def test_json_has_both_modes_costs_for_all_work():
    done = cli("compare", *SMALL, "--json", "--round-trip", "0.002")
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert (report["equal"], report["bits"], report["size"]) == (True, 512, 5)
    assert {"multiply", "has_converged", "k-means, hybrid", "k-means, paper"} < {row["work"] for row in report["rows"]}
    for row in report["rows"]:
        whole, split = row["costs"]["asymmetric"], row["costs"]["threshold"]
        assert row["wrong"] == []
        assert whole["rounds"] == split["rounds"] > 0
        assert split["bytes_from_c1"] > whole["bytes_from_c1"] > 0  # C1 also sends its partial decryptions.


def test_the_table_sets_the_modes_side_by_side(run_here, capsys):
    run_here()
    lines = capsys.readouterr().out.splitlines()
    assert lines[2].split() == ["asymmetric", "threshold", "time"]
    (multiply,) = (line.split() for line in lines if line.startswith("multiply"))
    assert (len(multiply), multiply[2], multiply[5]) == (8, "1", "1")
    assert lines[-1].startswith("Every result is the same")
    assert max(map(len, lines)) <= 80


def test_a_wrong_result_fails_the_command(run_here, monkeypatch, capsys):
    lsb = tp.Pair.lsb
    monkeypatch.setattr(tp.Pair, "lsb", lambda pair, a: 1 - lsb(pair, a))
    with pytest.raises(tp.Error, match=r"differ from plain Python's: lsb \(asymmetric and threshold\)\."):
        run_here()
    assert "Every result" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"), [("--bits 512", "insecure"), ("--size 2", "--size"), ("--round-trip 30", "give 0.03")]
)
def test_bad_options_are_refused_before_any_work(arguments, cause, capsys):
    with pytest.raises(tp.InputError, match=cause):
        build_app()(["compare", *arguments.split()], standalone_mode=False)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("seed", range(20))
def test_plain_kmeans_is_the_rational_oracle(seed):
    # So few distinct values make ties, equal centres and empty clusters common.
    generator, scale = random.Random(seed), 10**20 if seed % 2 else 1
    rows = [[generator.randint(-2, 2) * scale for _ in range(2)] for _ in range(20)]
    init, tol, max_iter = generator.sample(range(20), 6), seed % 3, 1 + seed % 7
    expected = lloyd(rows, [rows[i] for i in init], tol, max_iter)
    assert comparison.plain_kmeans(rows, init, max_iter, tol) == (
        (expected.centers, expected.sizes, expected.iterations, expected.converged),
        expected.labels,
    )
