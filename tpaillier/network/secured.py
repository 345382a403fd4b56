"""TLS 1.3 on a socket, by pyOpenSSL: the only code that knows that library.

Python's own `ssl` has no public way to accept a certificate by its fingerprint, and reads keys only from files.
"""

import os
import socket
import time
from collections.abc import Callable, Container
from typing import TypeVar

from cryptography import x509
from OpenSSL import SSL, crypto

from tpaillier.core.io.channel import Buffer, await_ready
from tpaillier.network.identity import Identity, fingerprint_of

Result = TypeVar("Result")

_CHECK = b"tpaillier-check"
"""The ALPN name of a link that only asks whether the server is in order."""

_RECORD_BYTES = 1 << 14


class TlsError(OSError):
    """TLS itself failed, as when the peer sent an alert. A socket that broke raises a plain OSError."""


def dialing_context(identity: Identity, check: bool) -> SSL.Context:
    """The handshake proves that the server holds its certificate's key. The caller must pin that certificate."""
    context = _context(identity)
    if check:
        context.set_alpn_protos([_CHECK])
    return context


def listening_context(identity: Identity, fingerprints: Container[str]) -> SSL.Context:
    """A handshake ends only if the client holds the key of a certificate with one of these fingerprints."""

    def is_pinned(connection: SSL.Connection, certificate: crypto.X509, error: int, depth: int, trusted: int) -> bool:
        if depth > 0:  # No authority is trusted, not even a pinned one.
            return False
        connection.set_app_data(der := crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate))
        return fingerprint_of(der) in fingerprints

    context = _context(identity)
    context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT, is_pinned)
    context.set_alpn_select_callback(lambda _, offered: _CHECK if _CHECK in offered else SSL.NO_OVERLAPPING_PROTOCOLS)
    return context


def _context(identity: Identity) -> SSL.Context:
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_3_VERSION)
    context.use_certificate(x509.load_der_x509_certificate(identity.certificate.der))
    context.use_privatekey(identity.key)
    # A resumed session would skip the certificate.
    context.set_options(SSL.OP_NO_TICKET)
    context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
    return context


class SecuredSocket:
    """Takes a connected socket over. Like a socket that does not block, it raises BlockingIOError to be called again.

    It serves one thread at a time, but any thread may call `shutdown`.
    """

    def __init__(self, sock: socket.socket, context: SSL.Context, *, listening: bool) -> None:
        self._socket = sock
        sock.setblocking(False)
        self._connection = SSL.Connection(context, sock)
        (self._connection.set_accept_state if listening else self._connection.set_connect_state)()
        self._wants_to_write = False

    @property
    def peer_certificate(self) -> bytes:
        """In DER, or empty. A listener has it even if it refused it."""
        certificate = self._connection.get_peer_certificate()
        if certificate is None:
            return self._connection.get_app_data() or b""
        return crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)

    @property
    def is_check(self) -> bool:
        return self._connection.get_alpn_proto_negotiated() == _CHECK

    def shake_hands(self, deadline: float) -> None:
        self.wait_for(lambda: self._call(self._connection.do_handshake), deadline)

    def wait_for(self, step: Callable[[], Result], deadline: float) -> Result:
        """Repeat a step on this socket until it does not block, or until that `time.monotonic`."""
        while True:
            try:
                return step()
            except BlockingIOError:
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError from None
                await_ready([self], left, writing=self._wants_to_write)

    def send(self, data: Buffer, /) -> int:
        return self._call(self._connection.send, data)

    def recv_into(self, buffer: memoryview, /) -> int:
        # The library sets aside as much as it is asked for, and returns one record at most.
        return self._call(self._connection.recv_into, buffer, _RECORD_BYTES)

    def fileno(self) -> int:
        return self._socket.fileno()

    def setblocking(self, flag: bool, /) -> None:
        self._socket.setblocking(flag)

    def shutdown(self, how: int, /) -> None:
        self._socket.shutdown(how)

    def close(self) -> None:
        self._socket.close()

    def _call(self, method: Callable[..., Result], *arguments: object) -> Result:
        if self.fileno() < 0:  # OpenSSL still has the old number, which may be another file's by now.
            raise ConnectionError("the socket is closed")
        try:
            return method(*arguments)
        except (SSL.WantReadError, SSL.WantWriteError) as error:
            self._wants_to_write = isinstance(error, SSL.WantWriteError)
            raise BlockingIOError from None
        except (SSL.SysCallError, SSL.ZeroReturnError) as error:
            if error.args and error.args[0] > 0:
                raise OSError(error.args[0], os.strerror(error.args[0])) from None
            raise ConnectionError("it hung up") from None
        except SSL.Error as error:
            causes = error.args[0] if error.args and isinstance(error.args[0], list) else []
            raise TlsError(causes[-1][2] if causes else "TLS error") from None
