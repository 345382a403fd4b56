"""SSED and SSED_OP: squared distances."""

import math
from typing import NamedTuple

import numpy as np

from tpaillier.core.arithmetic.linear import scaled
from tpaillier.core.array import EncryptedArray, aligned, cells_of, check_capacity, with_cells
from tpaillier.core.errors import InputError
from tpaillier.core.numbers.shapes import broadcast_shape
from tpaillier.protocols.compare import less_equal
from tpaillier.protocols.multiply import dot, multiply, product
from tpaillier.protocols.party import Party


class Clusters(NamedTuple):
    """k clusters in l columns, under encryption: centre j is sums[j] / sizes[j].

    `Pair.scaled_distances` and `Pair.has_converged` take clusters in this form, which needs no division.

    Attributes
    ----------
    sums : EncryptedArray of shape (k, l)
        The sum of each cluster's rows.
    sizes : EncryptedArray of shape (k,)
        The number of each cluster's rows. Declare few bits for them, since k of them are multiplied together.
    """

    sums: EncryptedArray
    sizes: EncryptedArray


def check_clusters(clusters: Clusters) -> tuple[int, int]:
    """Return k and l."""
    sums, sizes = clusters
    if sums.ndim != 2 or sizes.shape != sums.shape[:1] or not sums.size:
        raise InputError(f"clusters need sums of shape (k, l) and sizes of shape (k,), not {sums.shape}, {sizes.shape}")
    if sizes.decimals or sizes.divisor != 1:
        raise InputError("cluster sizes must be integers; encrypt them with decimals=0, and do not divide them")
    return sums.shape[0], sums.shape[1]


def squared_distance(party: Party, x: EncryptedArray, y: EncryptedArray) -> EncryptedArray:
    """SSED: the sum of (x - y)^2 over the last axis, with broadcasting. C2 sees masked values. Three rounds at most."""
    shape = broadcast_shape(x.shape, y.shape)
    if not x.ndim or x.shape[-1:] != y.shape[-1:]:
        raise InputError(f"points of shapes {x.shape} and {y.shape} need last axes of one length")
    x, y = aligned(x, y)
    check_capacity(party.public, (x.bound + y.bound) ** 2 * shape[-1], 2 * x.decimals, divisor=x.divisor**2)
    if 2 * (x.size + y.size) < math.prod(shape):
        # Many pairs of few points: open the points, and not every difference.
        return dot(party, x, x) + dot(party, y, y) - scaled(dot(party, x, y), 2)
    difference = x - y
    return dot(party, difference, difference)


def scaled_distances(party: Party, records: EncryptedArray, clusters: Clusters) -> EncryptedArray:
    """SSED_OP: (alpha |record - centre|)^2 for every record and cluster, shaped (..., k).

    alpha is the product of the sizes, so the results are whole and ordered like the true distances.
    A size of 0 counts as 1, or it would wipe out every distance. Rounds grow with log k.
    """
    k, columns = check_clusters(clusters)
    if records.shape[-1:] != (columns,):
        raise InputError(f"records of shape {records.shape} do not have the clusters' {columns} columns")
    records, sums = aligned(records, clusters.sums)
    sizes = clusters.sizes
    bound = scaled_distance_bound(records.bound, sums.bound, max(1, sizes.bound), k, columns)
    check_capacity(party.public, bound, 2 * records.decimals, f"the scaled distance to {k} clusters")

    empty = less_equal(party, sizes, with_cells(sizes, 1, 0))
    sizes = with_cells(sizes, cells_of(sizes + empty), max(1, sizes.bound))
    others = np.array([[i for i in range(k) if i != j] for j in range(k)], np.int64)
    alphas = product(party, sizes[others], 1)
    alpha = multiply(party, alphas[0], sizes[0])
    scaled_records = multiply(party, alpha, records)
    scaled_centers = multiply(party, alphas[:, None], sums)
    return squared_distance(party, scaled_records[..., None, :], scaled_centers)


def scaled_distance_bound(records: int, sums: int, sizes: int, k: int, columns: int) -> int:
    """The bound of `scaled_distances`, from the bounds of its inputs."""
    bound: int = (sizes ** (k - 1) * (sizes * records + sums)) ** 2 * columns
    return bound
