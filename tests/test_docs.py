"""The manual and the help pages stay true: snippets run, links lead somewhere, and examples parse."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import tpaillier.pair.keygen
from tpaillier.cli import AUDIENCES, build_app
from tpaillier.core.asymmetric import PrivateKey
from tpaillier.threshold.split import split

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
SNIPPET = re.compile(r"^(<!-- not run -->\n+)?```python\n(.*?)^```$", re.M | re.S)
FENCED = re.compile(r"^ *```.*?^ *```$", re.M | re.S)


def walk(command, path=()):
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from walk(child, (*path, name))


COMMANDS = dict(walk(typer.main.get_command(build_app())))
LEAVES = [path for path, command in COMMANDS.items() if not hasattr(command, "commands") and not command.hidden]


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    generate = PrivateKey.generate
    monkeypatch.setattr(PrivateKey, "generate", lambda bits: generate(min(bits, 1024)))
    monkeypatch.setattr(
        tpaillier.pair.keygen, "local_ceremony", lambda bits, *_, **__: split(PrivateKey.generate(bits))
    )
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {"__name__": "__main__"}
    snippets = list(SNIPPET.finditer(text))
    assert len(snippets) == text.count("```python"), "a snippet is indented or not closed"
    for snippet in snippets:
        # Padding makes a traceback give the page's own line numbers.
        code = compile("\n" * text.count("\n", 0, snippet.start(2)) + snippet[2], str(page), "exec")
        if not snippet[1]:
            exec(code, namespace)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", page.read_text()))
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def help_page(*path):
    return CliRunner().invoke(build_app(), [*path, "--help"], terminal_width=78).output


def test_the_help_screen_lists_each_command_under_one_audience_and_cuts_no_summary_short():
    page = help_page()
    lines = [line for audience in AUDIENCES for line in page.split(f"{audience}:\n")[1].split("\n\n")[0].splitlines()]
    assert sorted(line.split()[0] for line in lines) == sorted({path[0] for path in LEAVES})
    assert [line for line in lines if line.endswith("...")] == []


@pytest.mark.parametrize("path", LEAVES, ids=" ".join)
def test_help_has_an_example_with_real_flags(path):
    command = COMMANDS[path]
    example = re.search(rf"Example: tpaillier {' '.join(path)}\b(.*)\n$", help_page(*path))
    assert example
    flags = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
    assert {word.partition("=")[0] for word in shlex.split(example[1]) if re.match(r"--?[a-z]", word)} <= flags


def test_the_index_has_every_command_and_the_manual_every_flag_of_cluster():
    index, manual = (ROOT / "docs/reference/cli.md").read_text(), "".join(page.read_text() for page in PAGES)
    assert [path for path in LEAVES if f"`{' '.join(path)}`" not in index] == []
    flags = [flag for parameter in COMMANDS["cluster",].params for flag in parameter.opts if flag.startswith("-")]
    assert [flag for flag in flags if f"`{flag}" not in manual] == []


def test_help_loads_no_heavy_library():
    script = f"""
import sys
from tpaillier.cli import build_app
app = build_app()
for path in {list(COMMANDS)}:
    app([*path, "--help"], standalone_mode=False)
sys.exit(" ".join({{"numpy", "gmpy2", "cryptography", "sklearn"}} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == len(COMMANDS)
