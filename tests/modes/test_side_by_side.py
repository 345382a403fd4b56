"""The two key modes, compared directly: the same results, the same rounds, and a different worth of one secret."""

import contextlib
from fractions import Fraction

import numpy as np
import pytest

import tpaillier as tp
from oracle import assert_same, lloyd
from tpaillier.keys.both import backends_of

pytestmark = pytest.mark.modes

A, B = np.array([-100, -1, 0, 7, 7, 100]), np.array([3, -1, -5, 7, 8, -100])
ROWS = np.random.default_rng(5).integers(0, 30, (14, 2))

# What to run on the encrypted A and B, and what numpy gives on the plain ones.
PRIMITIVES = {
    "reveal": (lambda pair, a, b: a + 2 * b, A + 2 * B),
    "multiply": (lambda pair, a, b: pair.multiply(a, b), A * B),
    "product": (lambda pair, a, b: pair.product(b), B.prod()),
    "divide": (
        lambda pair, a, b: pair.divide(a, b, 0),
        [round(Fraction(int(a), int(b))) for a, b in zip(A, B, strict=True)],
    ),
    "squared_distance": (lambda pair, a, b: pair.squared_distance(a, b), ((A - B) ** 2).sum()),
    "lsb": (lambda pair, a, b: pair.lsb(a), A % 2),
    "less_equal": (lambda pair, a, b: pair.less_equal(a, b), A <= B),
    "minimum": (lambda pair, a, b: pair.minimum(a, b), np.minimum(A, B)),
    "argmin_onehot": (lambda pair, a, b: pair.argmin_onehot(b), B.min() == B),
}


@pytest.fixture(scope="module")
def keys_by_mode(make_keys):
    """One modulus in both modes, so that the very same ciphertexts can be given to each."""
    whole = make_keys("asymmetric")
    return {"asymmetric": whole, "threshold": tp.split_keys(whole)}


@pytest.fixture(scope="module")
def compare(keys_by_mode):
    """compare(work) gives each mode's result of work(pair), having checked what the modes' traffic has in common."""

    def compare(work):
        results, used = {}, {}
        for mode, pair in pairs.items():
            before = pair.traffic
            results[mode] = work(pair)
            used[mode] = pair.traffic - before
        whole, split = used["asymmetric"], used["threshold"]
        assert (split.rounds, split.bytes_received) == (whole.rounds, whole.bytes_received)
        # With each ciphertext that it opens, C1 sends its part of the decryption, which is half as long.
        assert whole.bytes_sent < split.bytes_sent < 1.6 * whole.bytes_sent
        return results["asymmetric"], results["threshold"]

    with contextlib.ExitStack() as stack:
        pairs = {mode: stack.enter_context(tp.local_pair(keys)) for mode, keys in keys_by_mode.items()}
        yield compare


@pytest.mark.parametrize("name", PRIMITIVES)
def test_a_primitive_gives_the_same_in_both_modes(keys_by_mode, compare, name):
    run, expected = PRIMITIVES[name]
    a, b = (keys_by_mode["threshold"].public.encrypt(values, bits=8) for values in (A, B))
    whole, split = compare(lambda pair: pair.reveal(run(pair, a, b)))
    assert np.array_equal(whole, split) and np.array_equal(split, expected)


@pytest.mark.parametrize("engine", ["hybrid", "paper"])
def test_kmeans_gives_the_same_in_both_modes(compare, engine):
    options = {"init": [0, 1], "bounds": (0, 30), "labels": True, "max_iter": 2, "engine": engine}
    for result in compare(lambda pair: tp.kmeans(pair, [ROWS[:5], ROWS[5:]], 2, **options)):
        assert_same(result, lloyd(ROWS.tolist(), ROWS[:2].tolist(), max_iter=2))


def test_a_seed_picks_the_same_start_in_both_modes(compare):
    options = {"init": "k-means++", "seed": 3, "bounds": (0, 30), "max_iter": 1}
    whole, split = compare(lambda pair: tp.kmeans(pair, [ROWS], 3, **options))
    assert whole.exact_centers.tolist() == split.exact_centers.tolist()
    assert (whole.sizes.tolist(), whole.exact_inertia) == (split.sizes.tolist(), split.exact_inertia)


def test_c2s_folder_alone_decrypts_only_in_the_asymmetric_mode(keys_by_mode, tmp_path):
    secret = keys_by_mode["threshold"].public.encrypt([42])
    for mode, keys in keys_by_mode.items():
        keys.save(tmp_path / mode)
        (tmp_path / mode / "c1.key").unlink(missing_ok=True)
    assert tp.load_keys(tmp_path / "asymmetric").decrypt(secret).tolist() == [42]
    with pytest.raises(tp.StorageError, match=r"has no c1\.key"):
        tp.load_keys(tmp_path / "threshold")
    partial = tp.load_share(tmp_path / "threshold").partial_decrypt(secret)
    with pytest.raises(tp.KeyMismatchError):
        tp.combine(partial, partial)


def test_the_modes_cannot_be_mixed_even_under_one_modulus(keys_by_mode):
    whole, split = (backends_of(keys_by_mode[mode]) for mode in ("asymmetric", "threshold"))
    for c1, c2 in ((whole[0], split[1]), (split[0], whole[1])):
        with pytest.raises(tp.KeyMismatchError):
            tp.Keys(c1, c2)
