"""What threshold keys cost on this machine."""

import dataclasses
import json
import sys
from typing import Annotated

import typer

from tpaillier.cli.slow_kernel import tell_if_slow

app = typer.Typer()


@app.command(epilog="Example: tpaillier compare --round-trip 0.03")
def compare(
    size: Annotated[int, typer.Option(help="Values for each primitive, and rows for k-means.", metavar="N")] = 32,
    bits: Annotated[int, typer.Option(help="The length of the modulus.", metavar="N")] = 2048,
    insecure: Annotated[bool, typer.Option("--insecure", help="Allow fewer than 2048 bits.")] = False,
    round_trip: Annotated[
        float, typer.Option(help="Network delay to add, except to making the keys.", metavar="SECONDS")
    ] = 0.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Run the same work under both key modes. Time, rounds and bytes are shown side by side."""
    from tpaillier.cli.work.compare import compare_modes, format_table
    from tpaillier.core import kernel
    from tpaillier.core.errors import Error, InputError

    if not 0 <= round_trip <= 10:
        raise InputError(f"--round-trip is in seconds, from 0 to 10, not {round_trip:g}; for 30 ms, give 0.03")
    tell_if_slow()
    comparison = compare_modes(bits, insecure, size, round_trip, lambda text: print(text, file=sys.stderr, flush=True))
    if as_json:
        setting = {"bits": bits, "size": size, "round_trip": round_trip, "kernel": kernel.name()}
        print(json.dumps(setting | {"equal": comparison.equal} | dataclasses.asdict(comparison)))
    else:
        print(f"{bits}-bit keys, {kernel.name()} kernel, size {size:,}, {round_trip * 1000:g} ms added round trip\n")
        print(format_table(comparison))
        if comparison.equal:
            print("\nEvery result is the same in both modes and in plain Python.")
    if not comparison.equal:
        wrong = "; ".join(f"{row.work} ({' and '.join(row.wrong)})" for row in comparison.rows if row.wrong)
        raise Error(f"results differ from plain Python's: {wrong}. Try TPAILLIER_KERNEL=gmp, and report this")
