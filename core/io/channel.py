"""Frames over a stream socket, plain or TLS: the only code between the parties that knows a socket."""

import contextlib
import selectors
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol, TypeAlias

from tpaillier.core.errors import LinkLostError, PeerError

Buffer: TypeAlias = bytes | bytearray | memoryview

FRAME_LIMIT = (1 << 22) + 64
"""Bytes in one frame: 4 MiB of content and the link's heading."""

BACKLOG_LIMIT = 1 << 32
"""Bytes that may wait, received and not yet asked for."""

HEARTBEAT_SECONDS = 0.5

_BULK_BYTES = 1 << 15
_LENGTH = struct.Struct(">I")
_STAMP = struct.Struct(">d")
# select() refuses a descriptor above 1023, except on Windows, which has nothing else.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class Stream(Protocol):
    """What is used of a connected socket."""

    def send(self, data: Buffer, /) -> int: ...

    def recv_into(self, buffer: memoryview, /) -> int: ...

    def fileno(self) -> int: ...

    def setblocking(self, flag: bool, /) -> None: ...

    def shutdown(self, how: int, /) -> None: ...

    def close(self) -> None: ...


def await_ready(sockets: Iterable[Stream], seconds: float, *, writing: bool = False) -> None:
    """Wait at most this long until one of the sockets can be read, or with `writing` also written."""
    with _Selector() as selector:
        for sock in sockets:
            selector.register(sock, selectors.EVENT_READ | (selectors.EVENT_WRITE if writing else 0))
        selector.select(seconds)


class Channel(Protocol):
    """Carries whole, non-empty frames in order. Both ends may send at once without blocking each other."""

    peer: str

    def send(self, frame: Buffer) -> None: ...

    def receive(self) -> Buffer: ...

    def close(self) -> None: ...


class SocketChannel:
    """A channel over a connected socket, which it takes over.

    `timeout` is the longest silence, in seconds, and `deadline` a `time.monotonic` after which no
    waiting is done. With `heartbeat`, empty frames go out while the owner computes, so that the
    peer can tell busy from gone. These and the two limits may be changed between calls.
    The `checks` are called before a frame is sent or handed over, and during waits. They may raise a PeerError.
    """

    def __init__(
        self,
        sock: Stream,
        peer: str,
        *,
        timeout: float | None = None,
        heartbeat: bool = False,
        frame_limit: int = FRAME_LIMIT,
        backlog_limit: int = BACKLOG_LIMIT,
    ) -> None:
        self.peer = peer
        self.timeout = timeout
        self.deadline: float | None = None
        self.checks: list[Callable[[], None]] = []
        self.frame_limit = frame_limit
        self.backlog_limit = backlog_limit
        self._socket = sock
        self._outbox: deque[memoryview] = deque()
        self._inbox: deque[bytearray] = deque()
        self._backlog = 0
        self._partial = bytearray(_LENGTH.size)
        self._filled = 0
        self._reading_length = True
        self._ended = False
        self._closed = threading.Event()
        self._busy = threading.Lock()
        sock.setblocking(False)
        if heartbeat:
            threading.Thread(target=self._beat, name="tpaillier-heartbeat", daemon=True).start()

    def send(self, frame: Buffer) -> None:
        with self._busy:
            self._check()
            self._outbox.append(memoryview(_LENGTH.pack(len(frame)) + frame))
            self._pump(sending=True)
            # In a bulk exchange the peer is sending too, and would stall on a full buffer while we compute.
            # Not under a deadline, which an endless stream of heartbeats would then defeat.
            while len(frame) >= _BULK_BYTES and self.deadline is None and self._read():
                pass

    def receive(self) -> Buffer:
        with self._busy:
            self._pump(sending=False)
            self._check()
            frame = self._inbox.popleft()
            self._backlog -= len(frame)
            return frame

    def close(self) -> None:
        """Close the socket. A call that is waiting in another thread raises."""
        self._closed.set()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        with self._busy:
            self._socket.close()

    def _check(self) -> None:
        for check in self.checks:
            check()

    def _pump(self, sending: bool) -> None:
        """Move bytes both ways until the outbox is empty, or else until a frame has come."""
        heard = time.monotonic()
        while self._outbox if sending else not self._inbox:
            if self._closed.is_set() or self._ended:
                raise LinkLostError(f"{self.peer} closed the link or died")
            if self.deadline is not None and time.monotonic() > self.deadline:
                raise LinkLostError(f"timed out: {self.peer} took too long")
            if self._write() or self._read():
                heard = time.monotonic()
            elif not self._ended:
                self._wait(heard)

    def _wait(self, heard: float) -> None:
        if self.timeout is not None and time.monotonic() - heard > self.timeout:
            raise LinkLostError(f"timed out: {self.peer} was silent for {self.timeout:g} s")
        self._check()
        await_ready([self._socket], 0.1, writing=bool(self._outbox))

    def _write(self) -> bool:
        if not self._outbox:
            return False
        try:
            sent = self._socket.send(self._outbox[0])
        except OSError:
            return False  # It would block, or has ended. Reading meets the end too, after the peer's last words.
        self._outbox[0] = self._outbox[0][sent:]
        if not self._outbox[0]:
            self._outbox.popleft()
        return True

    def _read(self) -> bool:
        try:
            count = self._socket.recv_into(memoryview(self._partial)[self._filled :])
        except BlockingIOError:
            return False
        except OSError:
            count = 0
        self._ended = count == 0
        self._filled += count
        if self._filled == len(self._partial):
            self._next_part()
        return count > 0

    def _next_part(self) -> None:
        length = 0
        if self._reading_length:
            (length,) = _LENGTH.unpack(self._partial)
            if length > self.frame_limit:
                raise PeerError(f"{self.peer} announced {length:,} bytes; the limit is {self.frame_limit:,}")
            if length == 0:
                self._check()  # A flood of heartbeats leaves no wait in which to do it.
            self._backlog += length
            if self._backlog > self.backlog_limit:
                raise PeerError(f"{self.peer} sent over {self.backlog_limit:,} bytes at once; use smaller batches")
        else:
            self._inbox.append(self._partial)
        self._reading_length = length == 0
        self._partial = bytearray(length or _LENGTH.size)
        self._filled = 0

    def _beat(self) -> None:
        # No beat goes out during a wait, so two parties that wait for each other do time out.
        while not self._closed.wait(HEARTBEAT_SECONDS):
            if self._busy.acquire(blocking=False):
                try:
                    if not self._outbox:
                        self._outbox.append(memoryview(_LENGTH.pack(0)))
                    self._write()
                finally:
                    self._busy.release()


class DelayedChannel:
    """Holds each frame until `delay` seconds after it was sent. Both ends wrap, and share a clock."""

    def __init__(self, channel: Channel, delay: float) -> None:
        self.peer = channel.peer
        self._channel = channel
        self._delay = delay

    def send(self, frame: Buffer) -> None:
        self._channel.send(_STAMP.pack(time.time()) + frame)

    def receive(self) -> Buffer:
        frame = memoryview(self._channel.receive())
        (sent,) = _STAMP.unpack_from(frame)
        time.sleep(min(self._delay, max(0.0, sent + self._delay - time.time())))
        return frame[_STAMP.size :]

    def close(self) -> None:
        self._channel.close()
