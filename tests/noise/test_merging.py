import numpy as np
import pytest
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from tpaillier.core.numbers.encoding import objects
from tpaillier.protocols.kmeans.merging import merge
from tpaillier.protocols.kmeans.plan.privacy import HALF, Noise

NOISE = Noise(count_unit=10, sensitivity=1, scales=(100,))  # A count is clear of the noise above 282.


def merged(centers, counts, k, seed=0):
    return [part.tolist() for part in merge(np.array(centers), objects(counts), NOISE, k, seed)]


def test_centres_merge_by_weight_and_the_largest_comes_first():
    centers, counts = [[0, 0], [8000, 0], [400, 40], [8000, 100]], [2990, 5990, 990, 5990]
    assert merged(centers, counts, 2) == [[[8000, 50], [100, 10]], [1198, 398]]


def test_a_centre_within_the_noise_is_dropped_unless_k_needs_it():
    centers = [[0], [100], [8000], [-8000]]
    assert merged(centers, [990, 990, 282, 0], 2)[0] in ([[0], [100]], [[100], [0]])
    assert merged(centers, [990, 990, 283, 0], 2) == [[[50], [8000]], [198, 28]]
    assert merged(centers, [990, 980, 4, 0], 3) == [[[0], [100], [8000]], [99, 98, 0]]


def test_equal_centres_and_no_rows_still_give_k():
    assert merged([[5, 5]] * 4, [0] * 4, 3) == [[[5, 5]] * 3, [0, 0, 0]]


def test_the_largest_counts_and_distances_do_not_overflow():
    centers = [[HALF] * 1000, [HALF - 2] * 1000, [-HALF] * 1000]
    assert merged(centers, [10 << 50] * 3, 2) == [[[HALF - 1] * 1000, [-HALF] * 1000], [2 << 50, 1 << 50]]


def scattered(seed):
    generator = np.random.RandomState(seed)
    return generator.randint(-HALF, HALF, (16, 3)), generator.randint(300, 9000, 16)


def test_the_merge_never_changes():
    """Owners on different releases must get the same."""
    centers, counts = scattered(0)
    assert merged(centers, counts.tolist(), 3, seed=7) == [
        [[-2371, -4539, -1126], [-5479, 4002, -1183], [5745, 4078, -1102]],
        [3496, 2469, 1952],
    ]


@pytest.mark.parametrize("k", [2, 5, 8])
@threadpool_limits.wrap(1)
def test_it_is_as_good_as_scikit_learns(k):
    ratios = []
    for centers, counts in map(scattered, range(8)):
        ours = np.array(merged(centers, counts.tolist(), k)[0])
        inertia = (counts + 10) @ ((centers[:, None] - ours) ** 2).sum(2).min(1)
        ratios.append(inertia / KMeans(k, n_init=10, random_state=0).fit(centers, sample_weight=counts + 10).inertia_)
    assert np.mean(ratios) < 1.02
