"""What C2 and files show of plain operands, and faults in rounding and division, whose sound views are scenes."""

import numpy as np
import pytest
from secrecy import claims, scenes
from secrecy.views import record
from secrecy.wire import MODES, private_key

import tpaillier as tp
from tpaillier.core.arithmetic import linear
from tpaillier.core.array import header_of
from tpaillier.protocols import divide, opening
from tpaillier.protocols.shares import integers

USES = {
    "product": lambda a, x: a * x,
    "sum": lambda a, x: a + x,
    "difference": lambda a, x: x - a * 0.001,
    "decimals": lambda a, x: a * (x / 1000),
    "matrix": lambda a, x: a @ [[x, 3], [x % 1000, 0]],
    "numpy's own sums": lambda a, x: np.einsum("ij,j->i", a, [x, x % 1000]),
    "joined": lambda a, x: np.append(a, [x, x % 1000]),
}
SAME_LENGTH = (48271, 32769, 65003)


@pytest.mark.parametrize("use", USES)
def test_a_file_shows_only_an_operands_length(use):
    a = private_key().public.encrypt([[1, 2], [3, 4]], bits=4)
    assert len({header_of(USES[use](a, x)) for x in SAME_LENGTH}) == 1
    assert header_of(USES[use](a, 70001)) != header_of(USES[use](a, 48271))


WORK = {
    "k-means on a product": lambda pair, t, x: tp.kmeans(pair, [t * x], 2, init=[0, 1], max_iter=1, tol=1 << 60),
    "k-means on a difference": lambda pair, t, x: tp.kmeans(pair, [t - x], 2, init=[0, 1], max_iter=1, tol=1 << 60),
    "product": lambda pair, t, x: pair.product(t * x),
    "divide": lambda pair, t, x: pair.divide(t, x, 1),
    "maximum": lambda pair, t, x: pair.maximum(t, x),
}


def views_for_operands(name, mode="asymmetric"):
    table = [[1, 2], [3, -4], [0, 5], [7, 7]]
    return [record(mode, lambda pair, encrypt, x=x: WORK[name](pair, encrypt(table, 3), x)) for x in SAME_LENGTH[1:]]


@pytest.mark.parametrize("name", WORK)
def test_c2_sees_only_an_operands_length(name):
    claims.same_transcript(*views_for_operands(name))


@pytest.mark.parametrize("name", ["product", "k-means on a product"])
def test_a_bound_from_the_operands_value_is_caught(name, monkeypatch):
    monkeypatch.setattr(linear, "_ceiling", lambda number: max(1, number))
    with pytest.raises(AssertionError, match="depends on the input"):
        claims.same_transcript(*views_for_operands(name))


@pytest.mark.parametrize("mode", MODES)
def test_a_packed_array_is_revealed_under_masks(mode):
    def views(draw):
        return record(mode, lambda pair, _: pair.reveal(pair.public.encrypt_packed(draw(900), bits=scenes.BITS)))

    all_views = [views(scenes.zeros), views(scenes.extremes)]
    claims.same_transcript(*all_views)
    for one in all_views:
        assert one.masked
        claims.masks_hide(one)
        claims.masks_are_used_once(one)


def rounding(draw):
    return lambda pair, encrypt: pair.round(encrypt(draw(60), scenes.BITS) / 6)


def division(draw):
    return lambda pair, encrypt: pair.divide(encrypt(draw(4, 5), scenes.BITS), encrypt(-draw(5), scenes.BITS))


@pytest.mark.parametrize("work", [rounding, division])
def test_an_operand_that_is_opened_without_a_mask_is_caught(work, monkeypatch):
    claims.masks_hide(record("asymmetric", work(scenes.scattered)))
    monkeypatch.setattr(opening, "random_masks", lambda bits, count: [1 << bits] * count)
    with pytest.raises(AssertionError, match="open: a mask is short"):
        claims.masks_hide(record("asymmetric", work(scenes.scattered)))


def test_a_shortcut_for_divisors_that_are_not_negative_is_caught(monkeypatch):
    def select(party, bits, rows):
        needed = [integers.publish(party, bit) for bit in bits]
        return integers.select(party, bits, rows) if any(needed) else rows * 0

    monkeypatch.setattr(divide, "select", select)
    all_views = [record("asymmetric", division(draw)) for draw in (scenes.zeros, scenes.extremes)]
    with pytest.raises(AssertionError, match="depends on the input"):
        claims.same_transcript(*all_views)
