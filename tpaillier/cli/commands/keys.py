"""Making, splitting and sealing keys."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tpaillier.cli.passphrase import PassphraseFile, Seal, new_passphrase, passphrase_for
from tpaillier.cli.slow_kernel import tell_if_slow

app = typer.Typer()

_NEW_FLAG = "--new-passphrase-file"

Out = Annotated[Path, typer.Option(help="The folder for the key.", metavar="DIR")]
NewPassphraseFile = Annotated[
    Path | None, typer.Option(_NEW_FLAG, help="A file that holds the new passphrase.", metavar="FILE")
]


@app.command(epilog="Example: tpaillier keygen --out keys")
def keygen(
    out: Out,
    bits: Annotated[int, typer.Option(help="The length of the modulus.", metavar="N")] = 2048,
    insecure: Annotated[bool, typer.Option("--insecure", help="Allow fewer than 2048 bits.")] = False,
    seal: Seal = False,
    passphrase_file: PassphraseFile = None,
) -> None:
    """Make an asymmetric key, whose whole secret is C2's."""
    from tpaillier.core.security import check_key_bits
    from tpaillier.keys import key_folder
    from tpaillier.pair.keygen import generate_keys

    check_key_bits(bits, insecure)
    key_folder.check_no_key(out)
    passphrase = new_passphrase(seal, passphrase_file)
    tell_if_slow()
    keys = generate_keys("asymmetric", bits, insecure=insecure)
    keys.save(out, passphrase)
    print(f"Key fingerprint: {keys.public.fingerprint}")


@app.command(epilog="Example: tpaillier split old-keys --out shares")
def split(
    key: Annotated[Path, typer.Argument(help="A key folder, its c2.key, or a pheutil private key.", metavar="KEY")],
    out: Out,
    seal: Seal = False,
    passphrase_file: PassphraseFile = None,
    new_passphrase_file: NewPassphraseFile = None,
) -> None:
    """Turn a private key into two shares. Its ciphertexts stay valid.

    This machine acts as a dealer. The shares are sealed with the key's passphrase, unless you give a new one.
    """
    from tpaillier.cli.work import numbers
    from tpaillier.core.link import printable
    from tpaillier.keys import key_folder
    from tpaillier.keys.both import asymmetric_keys, split_keys

    key_folder.check_no_key(out)
    old = passphrase_for(key_folder.secret_paths(key), passphrase_file)
    private = numbers.read_private_key(key, old, "it is split already, and `tpaillier refresh` gives new shares")
    passphrase = new_passphrase(seal, new_passphrase_file, _NEW_FLAG) or old
    split_keys(asymmetric_keys(private)).save(out, passphrase)
    print(f"Key fingerprint: {private.public.fingerprint}")
    for line in (
        "A split has a dealer: this machine has seen the private key and both shares.",
        f"Move {out / key_folder.SECRET_FILES[1]} to C1 and {out / key_folder.SECRET_FILES[2]} to C2, "
        f"each with a copy of {key_folder.PUBLIC_FILE}.",
        f"Then destroy {key_folder.secret_path(key)} and every copy of it: it still decrypts alone.",
    ):
        print(printable(line), file=sys.stderr)


@app.command("seal", epilog="Example: tpaillier seal keys/c2.key")
def seal_files(
    path: Annotated[Path, typer.Argument(help="A secret key file, an identity, or a key folder.", metavar="PATH")],
    remove: Annotated[bool, typer.Option("--remove", help="Take the passphrase off.")] = False,
    passphrase_file: PassphraseFile = None,
    new_passphrase_file: NewPassphraseFile = None,
) -> None:
    """Set, change or remove a secret file's passphrase."""
    from tpaillier.cli.work import resealing
    from tpaillier.core.errors import InputError
    from tpaillier.core.link import printable
    from tpaillier.keys import key_folder, sealing

    if remove and new_passphrase_file:
        raise InputError(f"--remove and {_NEW_FLAG} contradict each other; give one of them")
    paths = key_folder.secret_paths(path) or [key_folder.secret_path(path)]
    old = passphrase_for(paths, passphrase_file)
    for file in paths:
        resealing.read_sealable(file, old)  # Refuse before asking for a new passphrase.
    # A file with no passphrase yet takes the only one that was given.
    first = None if any(map(sealing.is_sealed_file, paths)) else passphrase_file
    new = None if remove else new_passphrase(True, new_passphrase_file or first, _NEW_FLAG)
    for file in resealing.reseal(paths, old, new):
        print(printable(f"{file} has no passphrase now." if remove else f"Sealed {file}."), file=sys.stderr)
