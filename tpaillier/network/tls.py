"""Addresses, sockets and TLS 1.3. There is no other way to reach a server."""

import contextlib
import ipaddress
import os
import re
import secrets
import socket
import ssl
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, Encoding, NoEncryption, PrivateFormat

from tpaillier.core.errors import CheatingError, FormatError, InputError, LinkLostError, PeerError, StorageError
from tpaillier.core.io.channel import SocketChannel, await_ready
from tpaillier.core.link import Link
from tpaillier.network.identity import Certificate, Identity, fingerprint_of, parse_certificate

HANDSHAKES = 64
HANDSHAKE_SECONDS = 10.0
SMALL_FRAME = 1 << 12
"""The most that a peer may send at once before it has been greeted."""

CHECK = "tpaillier-check"
"""The ALPN name of a link that only asks whether the server is in order."""

_HANDSHAKE_RECORD, _CERTIFICATE_MESSAGE = 22, 11

# In TLS 1.3 a client's handshake ends before the server has judged it, so the server says when it has.
_ADMITTED = b"\x01"
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]:|([\w.-]+):)?([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """A bare port is on loopback."""
        match = _ADDRESS.fullmatch(text) if isinstance(text, str) else None
        if match is None or int(match[3]) > 65535:
            raise InputError(f"{text!r} is not an address; write HOST:PORT, such as c2.example.org:7402 or [::1]:7402")
        return cls(match[1] or match[2] or "127.0.0.1", int(match[3]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def reason(error: Exception) -> str:
    """A socket or TLS error in a few words."""
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, ssl.SSLError):
        return (error.reason or "TLS error").lower().replace("_", " ")
    return getattr(error, "strerror", None) or str(error)


def bind(address: Address) -> list[socket.socket]:
    """Listen on every address that the host name has on this machine, at one port."""
    listeners: list[socket.socket] = []
    port = address.port
    try:
        found = socket.getaddrinfo(address.host, port, type=socket.SOCK_STREAM)
        for family, place in dict.fromkeys((entry[0], entry[4]) for entry in found):
            # `localhost` names ::1 even on machines that have no IPv6.
            if len(found) == 1 or _is_ours(family, place):
                listeners.append(socket.create_server((place[0], port, *place[2:]), family=family, backlog=128))
                listeners[-1].setblocking(False)
                port = listeners[-1].getsockname()[1]
        if not listeners:
            raise OSError("it is not an address of this machine")
    except (OSError, UnicodeError) as error:
        for listener in listeners:
            listener.close()
        cause = reason(error).partition(" (while")[0]
        raise InputError(f"cannot listen on {address}: {cause}; choose another with --listen") from None
    return listeners


def _is_ours(family: socket.AddressFamily, place: tuple[object, ...]) -> bool:
    try:
        with socket.socket(family) as probe:
            probe.bind((place[0], 0, *place[2:]))
    except OSError:
        return False
    return True


def _context(identity: Identity, protocol: int) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    if os.name == "posix":
        key = identity.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        with contextlib.suppress(OSError), _piped(identity.certificate.pem) as certificate_path, _piped(key) as path:
            context.load_cert_chain(certificate_path, path)
            return context
    # With no /dev/fd the key must pass through a file, so it goes under a password that only this call knows.
    password = secrets.token_hex(32).encode()
    key = identity.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, BestAvailableEncryption(password))
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (file := Path(folder, "identity.pem")).write_bytes(identity.certificate.pem + key)
            context.load_cert_chain(file, password=password)
    except OSError as error:
        raise StorageError(f"cannot hand the identity to TLS: {reason(error)}; check the temporary folder") from error
    return context


@contextlib.contextmanager
def _piped(data: bytes) -> Iterator[str]:
    """A path that gives `data` once. The ssl module reads keys from paths alone, and this one is on no disk."""
    reader, writer = os.pipe()
    with open(reader, "rb"):
        with open(writer, "wb") as file:
            file.write(data)  # Under a kilobyte, so it fits the pipe.
        yield f"/dev/fd/{reader}"


class Gate:
    """The listening side of TLS. Only holders of the `pinned` certificates, or of the `fingerprints`, get through."""

    def __init__(self, identity: Identity, pinned: Iterable[Certificate], fingerprints: Collection[str] = ()) -> None:
        self._pinned = {certificate.der: certificate for certificate in pinned}
        self._fingerprints = fingerprints
        self._handshake = threading.local()
        self._context = _context(identity, ssl.PROTOCOL_TLS_SERVER)
        self._context.verify_mode = ssl.CERT_REQUIRED
        self._context.num_tickets = 0  # A resumed session would skip the certificate.
        self._context.load_verify_locations(cadata=b"".join(self._pinned))
        self._context.set_alpn_protocols([CHECK])
        # The ssl module shows a certificate that it has not accepted to this hook alone. OpenSSL still verifies
        # the peer, so without the hook no more would get through: only the fingerprints would stop working.
        self._context._msg_callback = self._observe  # type: ignore[attr-defined]
        self._unobserved = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)

    def admit(self, sock: socket.socket) -> tuple[ssl.SSLSocket, Certificate]:
        """Take the socket over and run the handshake. Raises OSError if the peer is not let in."""
        with sock:
            sock.settimeout(HANDSHAKE_SECONDS)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            secured = self._context.wrap_socket(sock, server_side=True, do_handshake_on_connect=False)
        self._handshake.offered = b""
        try:
            secured.do_handshake()
            secured.context = self._unobserved  # The hook would be called for every record.
            # OpenSSL would also accept a certificate that a pinned authority signed.
            certificate = self._pinned.get(secured.getpeercert(binary_form=True) or b"")
            if certificate is None:
                raise OSError("its certificate is not pinned")
            secured.sendall(_ADMITTED)
        except OSError as error:
            _part(secured)
            if (offered := self._handshake.offered) and offered not in self._pinned:
                raise OSError(f"its certificate {fingerprint_of(offered)} is not pinned") from error
            raise
        return secured, certificate

    def _observe(self, _: object, direction: str, version: int, record: int, message: int, data: bytes) -> None:
        """Note the peer's certificate just before OpenSSL verifies it, and pin it if its fingerprint is."""
        if (direction, record, message) != ("read", _HANDSHAKE_RECORD, _CERTIFICATE_MESSAGE):
            return
        # RFC 8446, 4.4.2: type and length (4 bytes), an empty context (1), the list's length (3), the first's (3).
        self._handshake.offered = der = data[11 : 11 + int.from_bytes(data[8:11])]
        if der not in self._pinned and fingerprint_of(der) in self._fingerprints:
            with contextlib.suppress(FormatError, ssl.SSLError):
                certificate = parse_certificate(ssl.DER_cert_to_PEM_cert(der).encode(), "a peer's certificate")
                self._context.load_verify_locations(cadata=der)
                self._pinned[der] = certificate


def _part(sock: socket.socket) -> None:
    """Close after reading what has come, since a reset could overtake the alert that says why."""
    with sock, contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_WR)
        sock.settimeout(0.2)
        for _ in range(4):
            if not sock.recv(SMALL_FRAME):
                break


class Arrival(NamedTuple):
    """A peer that the gate let in. Until `enter` is called, newer connections can still displace it."""

    secured: ssl.SSLSocket
    certificate: Certificate
    place: Address
    enter: Callable[[], None]


class Acceptor:
    """Gives each connection a thread for its handshake and for `welcome`, so that a slow one holds up no other."""

    def __init__(
        self, gate: Callable[[], Gate], welcome: Callable[[Arrival], None], complain: Callable[[str], None]
    ) -> None:
        self._gate, self._welcome, self._complain = gate, welcome, complain
        self._turn = threading.Lock()
        self._strangers: dict[socket.socket, None] = {}

    def watch(self, listeners: list[socket.socket], seconds: float) -> None:
        """Take the connections that are there, waiting at most this long for one."""
        await_ready(listeners, seconds)
        for listener in listeners:
            try:
                self._accept(listener)
            except (BlockingIOError, ConnectionError):
                continue
            except (OSError, RuntimeError) as error:  # Out of descriptors or threads, for now.
                self._complain(f"cannot take a connection: {reason(error)}")
                time.sleep(0.1)

    def close(self) -> None:
        """Cut off, in silence, all who have not entered."""
        self._complain = lambda text: None
        self._thin_to(0)

    def _thin_to(self, count: int) -> None:
        with self._turn:
            while len(self._strangers) > count:
                del self._strangers[oldest := next(iter(self._strangers))]
                with oldest, contextlib.suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener: socket.socket) -> None:
        sock, place = listener.accept()
        handle = sock.dup()  # TLS takes the socket over, and this one can still cut it.
        self._thin_to(HANDSHAKES - 1)  # The oldest gives way, so idle strangers cannot keep everyone else out.
        with self._turn:
            self._strangers[handle] = None
        threading.Thread(target=self._attend, args=(sock, handle, Address(*place[:2])), daemon=True).start()

    def _attend(self, sock: socket.socket, handle: socket.socket, place: Address) -> None:
        def enter() -> None:
            with self._turn:
                self._strangers.pop(handle, None)
                handle.close()

        try:
            secured, certificate = self._gate().admit(sock)
        except OSError as error:
            self._complain(f"turned away {place}: {reason(error)}")
        else:
            self._welcome(Arrival(secured, certificate, place, enter))
        finally:
            enter()


class Dialer:
    """The connecting side of TLS."""

    def __init__(self, identity: Identity, *, check: bool = False, owner: bool = False) -> None:
        self._own = identity.certificate
        self._to_admit = f"{self._own.name}={self._own.fingerprint}" if owner else "your .server file"
        self._context = _context(identity, ssl.PROTOCOL_TLS_CLIENT)
        # The handshake proves that the server holds its certificate's key. `dial` then pins that certificate.
        self._context.check_hostname = False
        self._context.verify_mode = ssl.CERT_NONE
        if check:
            self._context.set_alpn_protocols([CHECK])

    def dial(self, address: Address, fingerprint: str, peer: str, timeout: float) -> Link:
        """A link to the holder of that fingerprint. Nothing is sent to anyone else but our certificate."""
        try:
            with socket.create_connection(address, min(timeout, HANDSHAKE_SECONDS)) as sock:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                secured = self._context.wrap_socket(sock)
        except (OSError, UnicodeError) as error:
            raise LinkLostError(
                f"cannot reach {peer}: {reason(error)}; check the address, and that it is running"
            ) from None
        try:
            found = fingerprint_of(secured.getpeercert(binary_form=True) or b"")
            if found != fingerprint:
                raise PeerError(f"{peer} has identity {found}, not {fingerprint}; check the address with its operator")
            self._await_admission(secured, peer)
        except BaseException:
            secured.close()
            raise
        return small_link(secured, peer, timeout)

    def _await_admission(self, secured: ssl.SSLSocket, peer: str) -> None:
        try:
            if secured.recv(1) == _ADMITTED:
                return
            cause = "it hung up"
        except OSError as error:
            cause = reason(error)
        if "alert" in cause:
            raise PeerError(
                f"{peer} does not know the identity {self._own.name} ({self._own.fingerprint}); "
                f"ask its operator to admit {self._to_admit}"
            )
        raise LinkLostError(f"{peer} did not finish the handshake: {cause}; try again")


class NetworkLink(Link):
    """`on_cheating` hears of a failed check before anything more is sent, which the peer could hold up."""

    channel: SocketChannel

    def __init__(self, channel: SocketChannel) -> None:
        super().__init__(channel)
        self.on_cheating: Callable[[CheatingError], None] = lambda error: None

    def abort(self, reason: str, failure: PeerError | None = None) -> None:
        if isinstance(failure, CheatingError):
            self.on_cheating(failure)
        super().abort(reason, failure)


def small_link(secured: ssl.SSLSocket, peer: str, timeout: float) -> Link:
    """A link with the limits for a peer that has not yet said what it wants."""
    channel = SocketChannel(
        secured, peer, timeout=timeout, heartbeat=True, frame_limit=SMALL_FRAME, backlog_limit=4 * SMALL_FRAME
    )
    channel.deadline = time.monotonic() + HANDSHAKE_SECONDS
    return NetworkLink(channel)


def allow(link: Link, frame: int, backlog: int, seconds: float | None) -> None:
    """Set what the peer may send from now on, and how long all of it may take."""
    if isinstance(channel := link.channel, SocketChannel):
        channel.frame_limit, channel.backlog_limit = frame, backlog
        channel.deadline = None if seconds is None else time.monotonic() + seconds
