"""What the receiver of a sign's table can read, once it has taken off every pad that it has."""

import functools
import os
from types import SimpleNamespace

import numpy as np
import pytest
from secrecy import chance

from tpaillier.protocols.shares import sign

COUNT = 600


def random_words(*shape):
    return np.frombuffer(bytearray(os.urandom(4 * int(np.prod(shape)))), np.uint32).reshape(shape)


def readable(level, sender, receiver):
    """For each bit of the message, less the receiver's pads and its own entry: its fixed value, or 2 if it is noise."""
    sender, receiver = (np.uint8(inputs)[:, None].repeat(COUNT, 1) for inputs in (sender, receiver))
    pads, sent = random_words(2, level.transfers, COUNT), []
    chosen = np.where(level.choices(receiver), pads[1], pads[0])
    transfers = SimpleNamespace(offered=lambda count, words: pads.copy(), chosen=lambda count, words: chosen.copy())
    link = SimpleNamespace(send=lambda kind, data: sent.append(data), receive=lambda kind, size: sent[0])
    level.send(SimpleNamespace(link=link), transfers, sender, np.uint8(random_words(level.nodes, COUNT) & 3))
    answers = level.receive(SimpleNamespace(link=link), transfers, receiver)

    known = level._joined(chosen)
    g_tables = np.frombuffer(sent[0], np.uint16, level.nodes * COUNT).reshape(-1, COUNT)
    p_tables = np.frombuffer(sent[0][g_tables.nbytes :], level.P_TABLE).reshape(-1, COUNT)
    bits = [(g_tables ^ known) >> entry & 1 ^ answers >> 1 for entry in range(16)]
    bits += [(p_tables ^ known[:-1] >> 16) >> entry & 1 ^ answers[:-1] & 1 for entry in range(8 * p_tables.itemsize)]
    rows = np.concatenate(bits)
    assert all(row.min() == row.max() or chance.is_even(row, 2) for row in rows)
    return [row[0] if row.min() == row.max() else 2 for row in rows]


def assert_the_senders_inputs_do_not_show(level, limits):
    """`limits` has the bits that each input may have set."""
    rng = np.random.default_rng(0)
    draw = functools.partial(rng.integers, 0, 16, len(limits))
    for _ in range(3):
        receiver = draw() & limits
        first, *others = (readable(level, draw() & limits, receiver) for _ in range(12))
        assert all(other == first for other in others), "the receiver can read more than its own entry"


@pytest.mark.parametrize("places", [5, 6, 7, 8])
def test_a_leaf_shows_one_entry(places):
    assert_the_senders_inputs_do_not_show(sign._Leaves(places), [15, 15 << 8 - places & 15])


@pytest.mark.parametrize("answers", [4, 5, 6])
def test_a_merge_shows_one_entry(answers):
    assert_the_senders_inputs_do_not_show(sign._Merges(answers), [3] * (answers - 1) + [2])


def test_entries_for_an_input_that_has_no_transfer_are_caught():
    level = sign._Merges(4)
    level._last = 5
    with pytest.raises(AssertionError, match="more than its own entry"):
        assert_the_senders_inputs_do_not_show(level, [3, 3, 3, 3])


def test_a_transfer_that_covers_nothing_is_caught():
    level = sign._Merges(6)
    level._covers[4] = 0
    with pytest.raises(AssertionError, match="more than its own entry"):
        assert_the_senders_inputs_do_not_show(level, [3] * 5 + [2])
