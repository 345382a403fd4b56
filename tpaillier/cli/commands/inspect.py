"""`tpaillier inspect`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from tpaillier.cli.flags import Json

app = typer.Typer()


@app.command(epilog="Example: tpaillier inspect keys")
def inspect(
    path: Annotated[Path, typer.Argument(help="A file or a key folder.", metavar="PATH")], as_json: Json = False
) -> None:
    """Describe a file or a key folder without showing a secret."""
    from tpaillier.cli.work import inspect as inspection

    facts = inspection.describe(path)
    print(json.dumps(facts) if as_json else "\n".join(inspection.as_lines(facts)))
    if facts.get("problems"):
        raise typer.Exit(1)
