"""Passphrases, from a file or a prompt. Never from an argument, which other users of the machine can see."""

import getpass
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from tpaillier.core.errors import InputError
from tpaillier.core.io.files import StrPath

PassphraseFile = Annotated[
    Path | None,
    typer.Option("--passphrase-file", help="A file that holds the passphrase, in place of a prompt.", metavar="FILE"),
]
Seal = Annotated[bool, typer.Option("--seal", help="Ask for a passphrase, and seal the secret with it.")]


def passphrase_for(paths: Iterable[StrPath], passphrase_file: Path | None) -> str | None:
    """The passphrase to open these files. Asks only if one that exists is sealed."""
    from tpaillier.keys.sealing import is_sealed_file, read_passphrase

    if passphrase_file is not None:
        return read_passphrase(passphrase_file)
    for path in paths:
        if is_sealed_file(path):
            return _ask(f"Passphrase for {path}: ", f"{path} is sealed", "--passphrase-file")
    return None


def new_passphrase(seal: bool, passphrase_file: Path | None, flag: str = "--passphrase-file") -> str | None:
    """The passphrase for new files, or None if neither option asks for one. `flag` names the file's option."""
    from tpaillier.keys.sealing import read_passphrase

    if passphrase_file is not None:
        return read_passphrase(passphrase_file)
    if not seal:
        return None
    passphrase = _ask("New passphrase: ", "sealing needs a passphrase", flag)
    if passphrase != _ask("The same again: ", "sealing needs a passphrase", flag):
        raise InputError("the two passphrases differ; nothing was written, so run the command again")
    return passphrase


def _ask(prompt: str, why: str, flag: str) -> str:
    if sys.stdin is None or not sys.stdin.isatty():
        raise InputError(f"{why}, and there is no terminal to ask on; pass {flag} FILE")
    try:
        passphrase = getpass.getpass(prompt)
    except EOFError:
        passphrase = ""
    if not passphrase:
        raise InputError("no passphrase was typed; nothing was written, so run the command again")
    return passphrase
