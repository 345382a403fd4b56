"""`tpaillier predict`: the flags. The work is in tpaillier/cli/work/predict.py."""

from pathlib import Path
from typing import Annotated

import typer

from tpaillier.cli.table_flags import flag, reads_tables
from tpaillier.tables.options import ReadOptions

app = typer.Typer()

OwnColumns = Annotated[
    str | None, flag("--columns", "Your columns that stand for the result's, in its order. Default: by name.", "A,B")
]
# A row with a missing cell always gets -1. The flag is accepted so that the flags of an upload can be used as they are.
DropMissing = Annotated[bool, typer.Option("--drop-missing", hidden=True)]


@app.command(epilog="Example: tpaillier predict result.json new.csv --labels-out labels.csv")
@reads_tables(columns=OwnColumns, decimals=None, drop_missing=DropMissing)
def predict(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="What `fetch --json` or `cluster --json` printed.")],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="The rows to label.")],
    k: Annotated[
        int | None, typer.Option("-k", "--clusters", metavar="K", help="Which k, if the result has a range.")
    ] = None,
    labels_out: Annotated[
        Path | None, flag("--labels-out", "Write the labels as CSV, not to the screen.", "FILE")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Label rows by the centres of a saved result.

    It prints each row's cluster on a line, and -1 for a row with a missing cell. Nothing leaves this machine.
    """
    from tpaillier.cli.work import predict as predicting

    predicting.predict(result, table, k, reading, labels_out)
