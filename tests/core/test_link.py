"""The link and the transfers, with both ends joined through a real socket."""

import socket
import time

import pytest

import tpaillier as tp
from support import channels, run_both
from tpaillier.core.errors import LinkLostError
from tpaillier.core.io.channel import FRAME_LIMIT, SocketChannel
from tpaillier.core.link import CHUNK_BYTES, Link


@pytest.mark.parametrize("size", [0, 1, CHUNK_BYTES, 2 * CHUNK_BYTES + 1])
def test_both_ends_can_send_at_once(size):
    def swap(link, role):
        link.send("data", bytes([role]) * size)
        return bytes(link.receive("data", size)), link.traffic

    (at_c1, c1), (at_c2, c2) = run_both(swap)
    assert (at_c1, at_c2) == (b"\2" * size, b"\1" * size)
    assert c1.rounds == 1
    assert c1.bytes_sent == c2.bytes_received > size


@pytest.mark.parametrize("kind", ["k" * 25, "é" * 13, "abort", "data\0"])
def test_a_kind_that_cannot_travel_is_refused_before_anything_is_sent(kind):
    ours, theirs = map(Link, channels())
    for attempt in (
        lambda: ours.send(kind, b""),
        lambda: ours.send_message(kind, 1),
        lambda: ours.send_ints(kind, [1], 2),
        lambda: ours.receive(kind, 0),
        lambda: ours.receive_message(kind, int),
    ):
        with pytest.raises(tp.InputError, match="message kind"):
            attempt()
    ours.send("k" * 24, b"x")
    assert theirs.receive("k" * 24, 1) == b"x"


def test_a_failed_link_stays_failed():
    ours, theirs = map(Link, channels())
    theirs.send("other", b"")
    theirs.send("data", b"")
    for attempt in (lambda: ours.receive("data", 0), lambda: ours.receive("data", 0), lambda: ours.send("data", b"")):
        with pytest.raises(tp.PeerError, match="C2 sent 'other' where 'data' was due"):
            attempt()
    theirs.close()


def test_the_peers_reason_arrives_even_while_sending():
    ours, theirs = map(Link, channels())
    theirs.abort("the disk is full\x1b[2J")
    with pytest.raises(tp.PeerError, match=r"C2 gave up: the disk is full\?\[2J"):
        ours.send("data", bytes(CHUNK_BYTES))


def test_a_foreign_error_is_not_quoted_to_the_peer():
    ours, theirs = map(Link, channels())
    with pytest.raises(KeyError), theirs.guard():
        raise KeyError("a secret")
    with pytest.raises(tp.PeerError, match=r"gave up: KeyError$"):
        ours.receive("data", 0)


def test_an_oversized_frame_is_refused_from_its_length_alone():
    one, two = socket.socketpair()
    with two:
        two.sendall((FRAME_LIMIT + 1).to_bytes(4))
        with pytest.raises(tp.PeerError, match="C2 announced"):
            Link(SocketChannel(one, "C2")).receive("data", 1)


def test_a_silent_peer_times_out_and_a_busy_one_does_not():
    def wait(link, role):
        return bytes(link.receive("data", 1))

    def work(link, role):
        time.sleep(3)
        link.send("data", b"x")

    one, two = socket.socketpair()
    ends = SocketChannel(one, "C2", timeout=2), SocketChannel(two, "C1", heartbeat=True)
    assert run_both(wait, work, ends)[0] == b"x"
    one, two = socket.socketpair()
    with two, pytest.raises(LinkLostError, match=r"C2 was silent for 0\.1 s"):
        wait(Link(SocketChannel(one, "C2", timeout=0.1)), 1)
