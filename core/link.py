"""Named, numbered messages between two parties. A link that has failed stays failed."""

import contextlib
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import Error, FormatError, InputError, LinkLostError, PeerError
from tpaillier.core.io.channel import Buffer, Channel
from tpaillier.core.io.formats import JSON_ERRORS, byte_width, join_ints, split_ints

Message = TypeVar("Message")
Scalar = TypeVar("Scalar", bound=np.generic)

CHUNK_BYTES = 1 << 22
"""Longer content is split over frames. Structured messages must fit in one."""

_KIND_BYTES = 24
_HEADING = struct.Struct(f">Q{_KIND_BYTES}s")
HEADING_BYTES = _HEADING.size
"""What each frame adds to the traffic."""

_ABORT = "abort"


@dataclass(frozen=True)
class Traffic:
    """What one party has sent and received. Two of these can be added or subtracted.

    Parameters
    ----------
    rounds : int
        How often it has waited for the peer after sending.
    bytes_sent, bytes_received : int
        The bytes in each direction, without those of TLS.
    """

    rounds: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(
            self.rounds + other.rounds,
            self.bytes_sent + other.bytes_sent,
            self.bytes_received + other.bytes_received,
        )

    def __sub__(self, other: "Traffic") -> "Traffic":
        return self + Traffic(-other.rounds, -other.bytes_sent, -other.bytes_received)


class Link:
    """One party's end of a connection to the other. The library hands one to a `KeyBackend`.

    Messages arrive whole and in order, and both parties may send at once. Each has a *kind*: a public name of
    your choice, of at most 24 bytes, other than "abort". The receiver always says which kind and how much it
    expects. Anything else raises `PeerError`, as does a lost connection, and the link then stays failed.

    Parameters
    ----------
    channel : Channel
        The connection that carries the bytes.

    Attributes
    ----------
    peer : str
        The other party's name, for messages.
    traffic : Traffic
        The rounds and bytes so far.
    """

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.peer = channel.peer
        self.traffic = Traffic()
        self._sent = 0
        self._received = 0
        self._spoke_last = False
        self._failure: PeerError | None = None

    @property
    def failed(self) -> bool:
        """Whether the link has failed or was closed."""
        return self._failure is not None

    def send(self, kind: str, data: Buffer) -> None:
        """Send bytes.

        Parameters
        ----------
        kind : str
            The message's name.
        data : bytes-like
            The content, of any length.
        """
        _check_kind(kind)
        view = memoryview(data)
        for start in range(0, max(1, len(view)), CHUNK_BYTES):
            self._send_frame(kind, view[start : start + CHUNK_BYTES])

    def receive(self, kind: str, size: int) -> memoryview:
        """Receive bytes. Memory is spent only as they arrive.

        Parameters
        ----------
        kind : str
            The message's name.
        size : int
            Exactly how many are due.

        Returns
        -------
        memoryview
            The content.
        """
        chunks = []
        for start in range(0, max(1, size), CHUNK_BYTES):
            chunks.append(self._receive_frame(kind))
            if len(chunks[-1]) != min(CHUNK_BYTES, size - start):
                raise self.reject(f"sent a {kind!r} message of the wrong length")
        return chunks[0] if len(chunks) == 1 else memoryview(b"".join(chunks))

    def send_message(self, kind: str, message: object) -> None:
        """Send a small structure of public facts, as JSON of at most 4 MiB.

        Parameters
        ----------
        kind : str
            The message's name.
        message : object
            Numbers, text, bytes, lists, dicts or dataclasses.
        """
        _check_kind(kind)
        self._send_frame(kind, memoryview(msgspec.json.encode(message)))

    def receive_message(self, kind: str, schema: type[Message]) -> Message:
        """Receive what `send_message` sent.

        Parameters
        ----------
        kind : str
            The message's name.
        schema : type
            The type that it must have, such as ``list[int]`` or a dataclass.

        Returns
        -------
        object
            A value of that type.
        """
        frame = self._receive_frame(kind)
        try:
            return msgspec.json.decode(frame, type=schema)
        except JSON_ERRORS as error:
            raise self.reject(f"sent a malformed {kind!r} message ({printable(str(error))})") from None

    def send_ints(self, kind: str, values: Iterable[int], limit: int) -> None:
        """Send integers, each in as many bytes as the largest possible one takes.

        Parameters
        ----------
        kind : str
            The message's name.
        values : iterable of int
            Each from 0 to ``limit - 1``.
        limit : int
            A public bound, such as N squared for ciphertexts.
        """
        self.send(kind, join_ints(values, limit))

    def receive_ints(self, kind: str, count: int, limit: int) -> list[int]:
        """Receive what `send_ints` sent.

        Parameters
        ----------
        kind : str
            The message's name.
        count : int
            Exactly how many are due.
        limit : int
            The sender's bound.

        Returns
        -------
        list of int
            Each from 0 to ``limit - 1``, as gmpy2's integers, which ``int()`` converts.
        """
        data = self.receive(kind, count * byte_width(limit))
        try:
            return split_ints(data, count, limit, kind)
        except FormatError:
            raise self.reject(f"sent a {kind!r} number that is out of range") from None

    def send_array(self, kind: str, array: NDArray[Any]) -> None:
        """Send the bytes of a numpy array, without its shape or type.

        Parameters
        ----------
        kind : str
            The message's name.
        array : numpy.ndarray
            Numbers of a fixed width.
        """
        self.send(kind, np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def receive_array(self, kind: str, shape: tuple[int, ...], dtype: type[Scalar]) -> NDArray[Scalar]:
        """Receive what `send_array` sent.

        Parameters
        ----------
        kind : str
            The message's name.
        shape : tuple of int
            The shape that is due.
        dtype : type
            The sender's numpy type.

        Returns
        -------
        numpy.ndarray
            The array.
        """
        size = np.dtype(dtype).itemsize
        for extent in shape:
            size *= extent
        return np.frombuffer(self.receive(kind, size), dtype).reshape(shape)

    def reject(self, deed: str, kind: type[PeerError] = PeerError) -> PeerError:
        """Fail the link because the peer broke the protocol, and tell the peer so.

        Parameters
        ----------
        deed : str
            What the peer did, such as "sent a wrong proof". It must hold no secret.
        kind : type, optional
            The class of the error.

        Returns
        -------
        PeerError
            The error to raise.
        """
        error = kind(f"{self.peer} {deed}")
        self.abort(str(error), error)
        return error

    def abort(self, reason: str, failure: PeerError | None = None) -> None:
        """Tell the peer why the run ends, if it still listens, and close.

        Parameters
        ----------
        reason : str
            Words for the peer. They must hold no secret.
        failure : PeerError, optional
            What later calls on this link raise.
        """
        if not self.failed:
            with contextlib.suppress(PeerError):
                self._send_frame(_ABORT, memoryview(reason.encode(errors="replace")[:1000]))
            self._fail(failure or PeerError(f"the link to {self.peer} was given up ({reason}); open a new one"))

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Fail the link if the block is left half-way, since the parties are then out of step."""
        try:
            yield
        except Error as error:
            self.abort(str(error))
            raise
        except Exception as error:
            self.abort(type(error).__name__)  # A foreign message might quote a secret.
            raise
        except BaseException:
            self._fail(PeerError(f"a call to {self.peer} was interrupted; open a new link"))
            raise

    def close(self) -> None:
        """End the link. A call that is waiting on it in another thread raises."""
        self._fail(PeerError(f"the link to {self.peer} is closed; open a new one"))

    def _fail(self, failure: PeerError) -> None:
        if self._failure is None:
            self._failure = failure
            self.channel.close()

    def _check(self) -> None:
        if self._failure is not None:
            raise type(self._failure)(*self._failure.args)

    def _send_frame(self, kind: str, content: memoryview) -> None:
        self._check()
        frame = _HEADING.pack(self._sent, kind.encode()) + content
        try:
            self.channel.send(frame)
        except PeerError as error:
            failure = self._last_words() if isinstance(error, LinkLostError) else None
            self._fail(failure or error)
            raise failure or error from None
        self._sent += 1
        self._spoke_last = True
        self.traffic += Traffic(bytes_sent=len(frame))

    def _last_words(self) -> PeerError | None:
        """The reason that a peer gave before it hung up on our sending, if it gave one."""
        self.channel.close()
        with contextlib.suppress(PeerError):
            while True:
                frame = memoryview(self.channel.receive())
                if len(frame) >= _HEADING.size and _read_heading(frame)[1] == _ABORT:
                    return self._aborted(frame)
        return None

    def _aborted(self, frame: memoryview) -> PeerError:
        reason = bytes(frame[_HEADING.size : _HEADING.size + 1000]).decode(errors="replace")
        return PeerError(f"{self.peer} gave up: {printable(reason)}")

    def _receive_frame(self, kind: str) -> memoryview:
        _check_kind(kind)
        self._check()
        try:
            frame = memoryview(self.channel.receive())
        except PeerError as error:
            self._fail(error)
            raise
        self.traffic += Traffic(rounds=int(self._spoke_last), bytes_received=len(frame))
        self._spoke_last = False
        if len(frame) < _HEADING.size:
            raise self.reject("sent a message that was cut short")
        number, found = _read_heading(frame)
        if found == _ABORT:
            self._fail(self._aborted(frame))
            self._check()
        if number != self._received:
            raise self.reject(f"sent message {number} where {self._received} was due: repeated, lost or reordered")
        if found != kind:
            raise self.reject(f"sent {found!r} where {kind!r} was due")
        self._received += 1
        return frame[_HEADING.size :]


def _check_kind(kind: str) -> None:
    """Refuse a name that the heading cannot carry as it is."""
    if len(kind.encode()) > _KIND_BYTES:
        raise InputError(f"the message kind {kind!r} is too long; give it at most {_KIND_BYTES} ASCII characters")
    if kind == _ABORT or kind.endswith("\0"):
        raise InputError(f"the link keeps the message kind {kind!r} for itself; choose another")


def _read_heading(frame: memoryview) -> tuple[int, str]:
    number, kind = _HEADING.unpack_from(frame)
    return number, kind.rstrip(b"\0").decode(errors="replace")


def printable(text: str) -> str:
    """A peer's words, made safe for one line of a terminal or log."""
    return "".join(char if char.isprintable() else "?" for char in text)
