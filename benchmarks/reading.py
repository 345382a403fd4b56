"""Reading a plain numeric CSV. The releases keep their reader in the same place, so this runs on each."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.clock import Figure, check, timed
from tpaillier.tables.reader import read_tables

_DECIMALS = 4


def csv(job: Figure) -> Figure:
    """`rows` by `columns` values with four decimals, nearly all different. The count is of cells."""
    mantissas = np.random.default_rng(0).integers(-(10**7), 10**7, (job["rows"], job["columns"]))
    header = ",".join(f"x{number}" for number in range(job["columns"]))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        np.savetxt(path, mantissas / 10**_DECIMALS, f"%.{_DECIMALS}f", ",", header=header, comments="")
        figure, data = timed(lambda: read_tables([path]), mantissas.size)
    check("reading", (data.decimals, np.array_equal(data.tables[0].values, mantissas)), (_DECIMALS, True))
    return {"read": figure}
