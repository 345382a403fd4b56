"""The key and the data of a run, and k-means jobs with the results that they must give."""

import functools
import random
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from sklearn.cluster import kmeans_plusplus
from sklearn.preprocessing import StandardScaler

import tpaillier as tp
from benchmarks.clock import Figure
from tpaillier.cli.work.compare import Clustering, plain_kmeans

KEGG_SHAPE = (63_608, 27)
TOP = 1000


@dataclass(frozen=True)
class Setting:
    """With `quick`, everything is just large enough to show that it works, and the times mean nothing."""

    scratch: Path
    kegg: Path | None = None
    quick: bool = False
    full: bool = False

    @property
    def bits(self) -> int:
        return 512 if self.quick else 2048

    def count(self, wanted: int, quick: int = 16) -> int:
        return min(wanted, quick) if self.quick else wanted

    @functools.cached_property
    def keys(self) -> str:
        """The folder of a ceremony's key."""
        tp.generate_keys(bits=self.bits, insecure=True).save(self.scratch / "keys")
        return str(self.scratch / "keys")

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The KEGG file, or a stand-in of its shape, less constant columns and scaled to [0, 1]."""
        raw = np.loadtxt(self.kegg, delimiter=",") if self.kegg else _blobs(*KEGG_SHAPE)
        return _scaled(raw[:, np.ptp(raw, axis=0) > 0])

    def kmeans(
        self, rows: int = 10_000, columns: int = 10, k: int = 8, passes: int = 3, top: int = TOP, **options: object
    ) -> Figure:
        """By default the paper's workload: the first columns of a seeded sample, as integers in [0, top].

        The sample is with replacement if the file is too short, and synthetic if the file is too narrow.
        """
        rows, columns, k, passes = map(self.count, (rows, columns, k, passes), (60, 3, 3, 3))
        source = self.table if columns <= self.table.shape[1] else _scaled(_blobs(rows, columns))
        picked = np.random.default_rng(1).choice(len(source), rows, replace=rows > len(source))
        table = np.rint(source[picked, :columns] * top).astype(np.int64)
        np.save(path := self.scratch / f"{rows}-{columns}-{top}.npy", table)
        seen = StandardScaler().fit_transform(table) if "scale" in options else table.astype(float)
        if options.get("init") == "k-means++":
            init = kmeans_plusplus(seen, k, random_state=options["seed"])[1].tolist()
        else:
            init = options["init"] = random.Random(2).sample(range(rows), k)
        job = {"rows": rows, "columns": columns, "k": k, "top": top, "table": str(path)}
        job["options"] = options | {"max_iter": passes}
        if "scale" in options:
            return job | {"pooled_sizes": _pooled_sizes(seen, init, passes)}
        if "precision" in options:
            centers, *facts = _on_grid(table, init, passes, top.bit_length() - options["precision"])
        else:
            (centers, *facts), _ = plain_kmeans(table, init, passes, options.get("tol", 0))
        return job | {"expected": [[list(map(str, center)) for center in centers], *facts]}


def exact_labels(job: Figure) -> list[int]:
    """Those of the same job without a precision."""
    return plain_kmeans(np.load(job["table"]), job["options"]["init"], job["options"]["max_iter"])[1]


def rounded_centers(job: Figure) -> list[list[list[int]]]:
    """For the peers: the centres after each of the job's passes, as whole numbers."""
    table, options = np.load(job["table"]), job["options"]
    steps = (plain_kmeans(table, options["init"], count + 1)[0].centers for count in range(options["max_iter"]))
    return [[list(map(round, center)) for center in step] for step in steps]


def _on_grid(table: np.ndarray, init: list[int], passes: int, shift: int) -> Clustering:
    """Lloyd's algorithm with exact means, where distances are measured in whole steps of 2^shift."""

    def placed(values: np.ndarray) -> np.ndarray:
        return ((values * (2 << max(0, -shift)) + 1) // (2 << max(0, shift))).astype(np.int64)

    rows, centers = placed(table), table[init].astype(object) * Fraction(1)
    for iterations in range(1, passes + 1):  # noqa: B007
        labels, previous = _nearest(rows, placed(centers)), centers.copy()
        for label in np.unique(labels):
            members = table[labels == label]
            centers[label] = [Fraction(total, len(members)) for total in members.sum(0).tolist()]
        if converged := bool((centers == previous).all()):
            break
    return Clustering(centers.tolist(), np.bincount(labels, minlength=len(init)).tolist(), iterations, converged)


def _pooled_sizes(table: np.ndarray, init: list[int], passes: int) -> list[int]:
    """The clusters' sizes in the last of these passes, in floats."""
    centers = table[init]
    for _ in range(passes):
        labels = _nearest(table, centers)
        for label in np.unique(labels):
            centers[label] = table[labels == label].mean(0)
    return np.bincount(labels, minlength=len(init)).tolist()


def _nearest(rows: np.ndarray, centers: np.ndarray) -> np.ndarray:
    return np.argmin([((rows - center) ** 2).sum(1) for center in centers], axis=0)


def _blobs(rows: int, columns: int) -> np.ndarray:
    generator = np.random.default_rng(0)
    return generator.normal(generator.choice(generator.normal(size=(12, columns)), rows))


def _scaled(table: np.ndarray) -> np.ndarray:
    return (table - table.min(0)) / np.ptp(table, axis=0)
