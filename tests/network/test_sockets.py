"""Listening, and the limits of a channel."""

import socket

import pytest

import tpaillier as tp
from tpaillier.core.io.channel import SocketChannel
from tpaillier.network import tls
from tpaillier.network.identity import new_identity
from tpaillier.network.secured import SecuredSocket, dialing_context


@pytest.mark.parametrize("has_ipv6", [True, False])
def test_the_ipv6_wildcard_takes_in_ipv4_and_works_with_no_ipv6(monkeypatch, has_ipv6):
    asked = []

    def on_loopback(place, real=socket.create_server, **options):
        asked.append((*place[:2], options["family"]))
        return real(("127.0.0.1", 0))

    monkeypatch.setattr(socket, "create_server", on_loopback)
    monkeypatch.setattr(tls, "_is_ours", lambda family, place: has_ipv6 or family == socket.AF_INET)
    listeners = tls.bind(tls.Address.parse("[::]:0"))
    port = listeners[0].getsockname()[1]
    for listener in listeners:
        listener.close()
    both = [("::", 0, socket.AF_INET6), ("0.0.0.0", port, socket.AF_INET)]
    assert asked == (both if has_ipv6 else [("0.0.0.0", 0, socket.AF_INET)])


class Heartbeats:
    """A socket that takes everything, and always has another heartbeat."""

    def setblocking(self, flag):
        pass

    def send(self, data):
        return len(data)

    def recv_into(self, buffer):
        buffer[:] = bytes(len(buffer))
        return len(buffer)


@pytest.mark.parametrize("call", [SocketChannel.receive, lambda channel: channel.send(bytes(1 << 16))])
def test_a_flood_of_heartbeats_does_not_keep_the_checks_from_running(call):
    channel, calls = SocketChannel(Heartbeats(), "the peer"), iter(range(5))

    def check():
        if next(calls) == 4:
            raise tp.PeerError("cut")

    channel.checks.append(check)
    with pytest.raises(tp.PeerError, match="cut"):
        call(channel)


def test_a_closed_socket_sends_nothing_to_whatever_has_its_number_now():
    ours, theirs = socket.socketpair()
    secured = SecuredSocket(ours, dialing_context(new_identity("north", None)[0], False), listening=False)
    secured.close()
    first, second = socket.socketpair()
    with theirs, first, second:
        with pytest.raises(ConnectionError):
            secured.send(b"x")
        second.setblocking(False)
        with pytest.raises(BlockingIOError):
            second.recv(1)
