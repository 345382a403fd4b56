"""The hybrid engine's pass, on shares. Both parties run all of it.

A record x is nearest to the centre mu with the least |mu|^2 - 2 x.mu. These scores are computed in
fixed point, with enough precision (see `Dimensions`) that their order is exactly the rational one and
the lowest index wins a tie. Neither party sees a label.
"""

import numpy as np

from tpaillier.protocols.kmeans.engine.rows import TRANSFER_BYTES, RowsTraffic, SharedRows, blocks, size
from tpaillier.protocols.kmeans.plan.plans import Dimensions
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares import limbs
from tpaillier.protocols.shares.gates import conjoin, conjoin_bytes
from tpaillier.protocols.shares.integers import (
    Shared,
    constant,
    join,
    lift_bytes,
    multiply,
    multiply_bytes,
    ring_width,
    weigh,
)
from tpaillier.protocols.shares.limbs import Bits, Limbs
from tpaillier.protocols.shares.products import select_sum, select_sum_bytes
from tpaillier.protocols.shares.quotients import QUOTIENT_ERROR, divide, divide_bytes
from tpaillier.protocols.shares.sign import top_bit, top_bit_bytes


def coefficients(party: Party, dimensions: Dimensions, clusters: Shared) -> Shared:
    """For clusters 1 to k - 1, the score's l factors and its constant, less those of cluster 0."""
    sums, denominators = clusters[:, :-2].within(dimensions.numerator), clusters[:, -2].within(dimensions.denominator)
    # Adding 1 centres the error of a quotient, which is then at most 2. `_noise_bits` counts on that.
    centers = divide(party, sums, denominators, dimensions.reach, dimensions.precision) + constant(party, 1)
    norms = multiply(party, centers, centers).sum(1) >> dimensions.precision
    tie_breaks = constant(party, [j * dimensions.tie_step for j in range(dimensions.k)])
    table = join([centers * -2, (norms + tie_breaks)[:, None]], 1)
    return (table[1:] - table[:1]).within(dimensions.score)


def nearest_clusters(party: Party, dimensions: Dimensions, rows: SharedRows, coefficients: Shared) -> Bits:
    """XOR shares of each row's nearest cluster, one-hot, shaped (k, rows)."""
    k, width = dimensions.k, dimensions.score.bit_length() + 1
    scores = np.zeros((limbs.limb_count(width), k, rows.rows), np.uint32)
    if k > 1:
        constants = limbs.from_ints(coefficients.values[:, -1:], width)
        scores[:, 1:] = limbs.add(rows.products(coefficients[:, :-1], width), constants)
    noise = _noise_bits(dimensions)
    scores = limbs.windows(scores, np.arange(noise, width, 32))
    parts = _blocks(rows.rows, k, width - noise)
    return np.concatenate([_tournament(party, scores[:, :, block], width - noise) for block in parts], axis=1)


def labels_of(party: Party, nearest: Bits) -> Shared:
    """The number of each row's cluster."""
    return weigh(party, nearest, range(len(nearest)), len(nearest))


def coefficients_bytes(dimensions: Dimensions) -> int:
    """The traffic of `coefficients`, both ways together."""
    k, columns, reach, precision = dimensions.k, dimensions.columns, dimensions.reach, dimensions.precision
    quotients = divide_bytes((k, columns), dimensions.numerator, dimensions.denominator, reach, precision)
    return quotients + multiply_bytes(k * columns, ((reach << precision) + QUOTIENT_ERROR + 1) ** 2)


def nearest_clusters_bytes(dimensions: Dimensions, rows: RowsTraffic) -> int:
    k, width = dimensions.k, dimensions.score.bit_length() + 1
    total = rows.products(k - 1, width) if k > 1 else 0
    width -= _noise_bits(dimensions)
    for block in _blocks(rows.rows, k, width):
        players = k
        while players > 1:
            matches = players // 2 * size(block)
            total += top_bit_bytes(matches, width)
            if players > 2:
                total += select_sum_bytes(1, matches, 1, width) + conjoin_bytes(matches)
            players -= players // 2
    return total


def labels_bytes(k: int, rows: int) -> int:
    return select_sum_bytes(k, rows, 1, ring_width(k)) + lift_bytes(rows)


def _noise_bits(dimensions: Dimensions) -> int:
    """The low bits of a score that cannot decide a comparison.

    The tie step allows for centres that are off by 3, and they are off by 2. So any two scores lie more than
    2 l (2 reach + 1) apart, while dropping s bits from each party's shares moves their gap by under 2^(s + 1).
    """
    return (dimensions.columns * (2 * dimensions.reach + 1)).bit_length() - 1


def _blocks(rows: int, k: int, width: int) -> list[slice]:
    """The first level has k / 2 comparisons, each with under a transfer for each bit in each direction."""
    return blocks(rows, k * width * TRANSFER_BYTES * 3 // 8)


def _tournament(party: Party, scores: Limbs, width: int) -> Bits:
    """The one-hot minimum over k of (L, k, rows) scores, which are all different."""
    planes, _, rows = scores.shape
    levels = []
    while scores.shape[1] > 1:
        half = scores.shape[1] // 2
        left, right, bye = scores[:, :half], scores[:, half : 2 * half], scores[:, 2 * half :]
        gap = limbs.subtract(right, left)
        right_wins = top_bit(party, gap, width)
        levels.append(right_wins)
        if scores.shape[1] == 2:
            break  # The least score itself is not needed.
        step = select_sum(party, right_wins.reshape(1, -1), gap.reshape(planes, 1, 1, -1), width)
        scores = np.concatenate([limbs.add(left, step.reshape(left.shape)), bye], axis=1)

    # From the final down: a match that leads to the overall winner passes that on to its own winner.
    nearest: Bits = np.full((1, rows), party.is_c1, np.uint8)
    for right_wins in reversed(levels):
        matches, bye_wins = nearest[: len(right_wins)], nearest[len(right_wins) :]
        to_right = right_wins if len(nearest) == 1 else conjoin(party, matches, right_wins)
        nearest = np.concatenate([matches ^ to_right, to_right, bye_wins])
    return nearest
