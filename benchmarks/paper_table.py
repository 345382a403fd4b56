"""The paper's table of one iteration's time: direct, online plus offline, and online.

C2 is a thread here and not a process, so that its pool of randomness can be watched.
"""

import numpy as np

import tpaillier as tp
from benchmarks.clock import Figure, check, timed
from benchmarks.library import timed_kmeans
from tpaillier.cli.work.compare import MODES, plain_kmeans
from tpaillier.core.paillier.noise import Noise
from tpaillier.keys.both import backends_of


class _Tally:
    """Counts the entries that are asked of a pool, whether or not it has them."""

    def __init__(self, noise: Noise) -> None:
        self.noise, self.asked, self._pooled = noise, 0, noise.pooled
        noise.pooled = self._count

    def _count(self, count: int) -> list[int]:
        self.asked += count
        return self._pooled(count)


def table(job: Figure) -> Figure:
    """Both key modes at the paper's own key size."""
    keys = {mode: tp.generate_keys(mode, job["bits"], insecure=True) for mode in MODES}
    # An untimed run with empty pools finds how much each party needs, which is the same in both modes.
    needs, figures = _optimised(job, keys[MODES[0]], [0, 0])[1], {}
    for mode in MODES:
        figures[mode], *pools = _optimised(job, keys[mode], needs)
        check("sizing the pools", pools, [needs, [0, 0]])
        figures[mode] |= _direct(job, keys[mode])
    return figures


def _optimised(job: Figure, keys: tp.Keys, pools: list[int]) -> tuple[Figure, list[int], list[int]]:
    """The paper engine after an offline phase, and how many entries each pool was asked for and has left."""
    tallies, figures = [_Tally(backend.noise) for backend in backends_of(keys)], {}

    def offline() -> None:
        figures["offline"], _ = timed(lambda: pair.precompute(*pools), job["rows"])
        for tally in tallies:
            tally.asked = 0

    with tp.local_pair(keys, isolate=False) as pair:
        figures["online"] = timed_kmeans(pair, job, offline)["pass"]
    return figures, [tally.asked for tally in tallies], [len(tally.noise) for tally in tallies]


def _direct(job: Figure, keys: tp.Keys) -> Figure:
    """Stage 2 on some rows, with numbers as long as for all, and stage 3, whose time does not grow with the rows."""
    rows, k, tol = np.load(job["table"])[: job["direct_rows"]], job["k"], job["options"]["tol"]
    records = keys.public.encrypt(rows, bits=job["top"].bit_length())
    sums = keys.public.encrypt(rows[:k], bits=(job["rows"] * job["top"]).bit_length())
    old = tp.Clusters(sums, keys.public.encrypt([1] * k, bits=job["rows"].bit_length()))
    with tp.local_pair(keys, isolate=False) as pair:
        # Slices keep the memory of a full-size run bounded.
        slices = [records[start : start + 100] for start in range(0, len(rows), 100)]
        second, parts = timed(lambda: [_new_clusters(pair, part, old) for part in slices], len(rows))
        new = tp.Clusters(*(tp.stack(side).sum(0) for side in zip(*parts, strict=True)))
        third, converged = timed(lambda: pair.has_converged(old, new, tol))
        got = pair.reveal(new.sums).tolist(), pair.reveal(new.sizes).tolist(), converged
    expected, _ = plain_kmeans(rows, range(k), 1, tol)
    sums = [[value * size for value in center] for center, size in zip(expected.centers, expected.sizes, strict=True)]
    check("the direct iteration", got, (sums, expected.sizes, expected.converged))
    return {"direct": second, "termination": third}


def _new_clusters(pair: tp.Pair, records: tp.EncryptedArray, clusters: tp.Clusters) -> tp.Clusters:
    """Algorithm 2 for each record i and cluster h, inside steps 3 and 4 of Algorithm 4.

    Indexing with whole grids copies each operand, so every SMP opens both of its own.
    """
    k, columns = clusters.sums.shape
    i, h, s = np.indices((len(records), k, columns))
    others = np.array([[j for j in range(k) if j != own] for own in range(k)])
    b = pair.product(clusters.sizes[others[h[..., 0]]], -1)  # 2 (a)
    b_prime = pair.multiply(b, clusters.sizes[h[..., 0]])  # 2 (b)
    a = pair.multiply(b_prime[i, h], records[i, s])  # 2 (c)
    a_prime = pair.multiply(b[i, h], clusters.sums[h, s])
    distances = pair.multiply(a - a_prime, a - a_prime).sum(-1)  # 2 (d)
    gamma = pair.argmin_onehot(distances)
    return tp.Clusters(pair.multiply(gamma[i, h], records[i, s]).sum(0), gamma.sum(0))
