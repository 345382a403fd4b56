"""The pool of precomputed randomness hands out each entry once."""

import copy
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import tpaillier as tp
from tpaillier.core.paillier.noise import POOL_LIMIT


@pytest.fixture
def public(make_keys):
    return tp.PublicKey(make_keys("asymmetric").public.n)


def zeros(public, count):
    """An encryption of 0 is its bare randomness."""
    return public.encrypt([0] * count).ciphertexts().tolist()


def test_threads_share_the_pool_without_repeats(public):
    public.precompute(300)
    pooled = set(public.raw.noise._pool)
    with ThreadPoolExecutor(4) as threads:
        drawn = [value for batch in threads.map(zeros, [public] * 50, [7] * 50) for value in batch]
    assert len(set(drawn)) == 350
    assert pooled < set(drawn)
    assert len(public.raw.noise) == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_with_an_empty_pool(public):
    public.precompute(3)
    pooled = set(public.raw.noise._pool)
    if (child := os.fork()) == 0:
        os._exit(1 if pooled & set(zeros(public, 3)) else 0)
    assert os.waitpid(child, 0)[1] == 0
    assert set(zeros(public, 3)) == pooled


def test_no_copy_of_a_key_carries_the_pool(public):
    public.precompute(3)
    for twin in (copy.copy(public), pickle.loads(pickle.dumps(public)), tp.PublicKey.from_bytes(public.to_bytes())):
        assert twin == public
        assert len(twin.raw.noise) == 0


@pytest.mark.parametrize("count", [-1, 0.5, POOL_LIMIT + 1])
def test_the_pool_is_bounded(public, count):
    with pytest.raises(tp.InputError, match="pool cannot hold"):
        public.precompute(count)


def test_protocols_draw_on_both_parties_pools(keys):
    pools = keys._c1.noise, keys._c2.noise
    with tp.local_pair(keys, isolate=False) as pair:
        pair.precompute(2, 3)
        assert [len(pool) for pool in pools] == [2, 3]
        a = pair.public.encrypt([4, -5, 6, 7])
        assert pair.reveal(pair.multiply(a, a + 1)).tolist() == [20, 20, 42, 56]
        assert [len(pool) for pool in pools] == [0, 0]
