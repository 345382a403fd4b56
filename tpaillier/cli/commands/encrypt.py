"""`tpaillier encrypt`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

from tpaillier.cli.flags import Out, key_option
from tpaillier.cli.table_flags import flag, reads_tables
from tpaillier.core.errors import InputError
from tpaillier.tables.options import ReadOptions

app = typer.Typer()

_Decimals = Annotated[
    int | None, flag("--decimals", "Decimals to keep. Default: 0 for integers, else 9; 6 with --packed.", "D")
]


@app.command(
    epilog="Example: tpaillier encrypt 3 -7 2.5 --key keys --out numbers.enc",
    # Otherwise -7 would be taken for an option.
    context_settings={"ignore_unknown_options": True},
)
@reads_tables(decimals=_Decimals)
def encrypt(
    values: Annotated[list[str], typer.Argument(help="Numbers, or one table file.", metavar="NUMBER... | TABLE")],
    key: Annotated[Path, key_option("A key folder, a public key file, a .server file or a pheutil key.")],
    out: Out,
    bits: Annotated[
        int | None,
        flag("--bits", "Declare in public that all values are below 2^N. Default: 64; 4 with --packed.", "N"),
    ] = None,
    packed: Annotated[bool, flag("--packed", "Many values to a ciphertext, for sums and averages only.")] = False,
    summands: Annotated[
        int | None, flag("--summands", "With --packed: leave room for a sum of N such files. Default: 1000.", "N")
    ] = None,
    short_exponent: Annotated[bool, flag("--short-exponent", "Faster, and rests on one more assumption.")] = False,
    for_pheutil: Annotated[bool, flag("--pheutil", "Write one number in pheutil's JSON.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Encrypt numbers or a table into a file."""
    from tpaillier.cli.work import numbers
    from tpaillier.core.io.files import write_file
    from tpaillier.core.link import printable
    from tpaillier.core.numbers.encoding import DEFAULT_BITS, PACKED_BITS, PACKED_DECIMALS, PACKED_SUMMANDS
    from tpaillier.interop import pheutil

    if packed and for_pheutil:
        raise InputError("pheutil cannot read packed numbers; drop --packed or --pheutil")
    if packed:
        summands = PACKED_SUMMANDS if summands is None else summands
        if reading.decimals is None:
            reading = dataclasses.replace(reading, decimals=int(PACKED_DECIMALS))
    elif summands is not None:
        raise InputError("--summands sets the room in a packed file; add --packed, or drop it")
    if bits is None:
        bits = PACKED_BITS if packed else DEFAULT_BITS
    fixed, notices = numbers.read_values(values, reading)
    if for_pheutil:
        pheutil.check_single(fixed.mantissas.size)
    numbers.check_new_file(out)
    array = numbers.encrypt_values(numbers.read_public_key(key), fixed, bits, summands, short_exponent)
    write_file(out, pheutil.dump_array(array) if for_pheutil else array.to_bytes())
    for notice in notices:
        print(printable(notice), file=sys.stderr)
