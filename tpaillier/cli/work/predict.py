"""The course of `tpaillier predict`, and the labels that `cluster` and `fetch` work out in the same way."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from tpaillier.core.errors import InputError
from tpaillier.protocols.kmeans.result import KMeansResult, label_rows, withheld_warnings
from tpaillier.reports.files import write_labels
from tpaillier.reports.outputs import check_outputs
from tpaillier.reports.report import tell
from tpaillier.reports.saved import load_results
from tpaillier.tables.dataset import Dataset
from tpaillier.tables.options import ReadOptions
from tpaillier.tables.reader import read_named


def predict(saved: Path, path: Path, k: int | None, reading: ReadOptions, labels_out: Path | None) -> None:
    check_outputs({"--labels-out": labels_out}, [saved, path])
    result = _chosen(load_results(saved), k)
    assert result.source and result.source.names, "a saved result has both"
    reading = dataclasses.replace(reading, decimals=result.source.decimals, drop_missing=True)
    data = read_named(path, result.source.names, result.source.categories, reading)
    tell(*(notice.replace("--decimals sets", "the result sets") for notice in data.notices))
    labels = labelled(result, data).labels or []
    if labels_out:
        write_labels(labels_out, data.tables, {"cluster": labels})
        tell(f"Wrote {labels_out}.")
    else:
        print("\n".join("-1" if label is None else str(label) for label in data.tables[0].spread(labels[0])))


def labelled(result: KMeansResult, data: Dataset) -> KMeansResult:
    """The result with labels for these tables, worked out here and not by the parties."""
    tell(*(f"Warning: {text}" for text in withheld_warnings(result)))
    return dataclasses.replace(
        result, labels=[label_rows(result, table.values, data.decimals) for table in data.tables]
    )


def _chosen(results: Sequence[KMeansResult], k: int | None) -> KMeansResult:
    matching = [result for result in results if k in (None, result.k)]
    if len(matching) != 1:
        has = ", ".join(str(result.k) for result in results)
        raise InputError(f"the result has k = {has}; choose one of those with -k")
    return matching[0]
