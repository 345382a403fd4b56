"""The conformance test for a key backend: as much of `KeyBackend`'s contract as a test can see."""

import contextlib
import operator
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from tpaillier.core.backend import Blinded, KeyBackend
from tpaillier.core.errors import LinkLostError, PeerError, UsageError
from tpaillier.core.io.channel import Buffer, SocketChannel
from tpaillier.core.io.files import StrPath
from tpaillier.core.io.formats import byte_width
from tpaillier.core.link import Link
from tpaillier.core.security import random_below
from tpaillier.keys.both import Keys, backends_of
from tpaillier.keys.plugin import find_plugin, load_plugin
from tpaillier.pair.kmeans import kmeans
from tpaillier.pair.local import local_pair

Result = TypeVar("Result")

_LINKS_AT_ONCE = 4


def check_backend(
    backend: type[KeyBackend] | str,
    c1_keys: StrPath,
    c2_keys: StrPath,
    *,
    passphrase: str | None = None,
    timeout: float = 60.0,
) -> list[str]:
    """Test a key backend against the contract of `KeyBackend`.

    It loads both parties as their servers would, and plays them against each other in this process, so give it
    a key that was made for tests. It finds mistakes. It cannot show that a backend keeps its key secret.

    Parameters
    ----------
    backend : type or str
        The subclass of `KeyBackend`, or its name as a configuration has it: "module:Class".
    c1_keys, c2_keys : str or path
        Each party's key folder.
    passphrase : str, optional
        It is passed to `KeyBackend.load`.
    timeout : float, optional
        The seconds for which a half of an opening may wait for the other.

    Returns
    -------
    list of str
        The rules that were tested, all of which the backend keeps.

    Raises
    ------
    UsageError
        It names the first rule that the backend breaks. A backend that cannot be loaded raises what a server
        would report.
    """
    kind = find_plugin(backend) if isinstance(backend, str) else backend
    if not isinstance(kind, type) or not issubclass(kind, KeyBackend):
        raise UsageError('check_backend takes a subclass of KeyBackend, or its name as "module:Class"')

    def load() -> Keys:
        return Keys(load_plugin(kind, Path(c1_keys), 1, passphrase), load_plugin(kind, Path(c2_keys), 2, passphrase))

    trial = _Trial(load(), timeout)
    rules = {
        "an opening gives C2 the plaintexts, in order, and leaves no message unread": trial.opens_all_values,
        "an opening of no ciphertexts works": lambda: trial.open([]),
        "the sizes of the messages do not depend on the plaintexts": trial.has_fixed_sizes,
        "C2 sends no plaintext back": trial.keeps_plaintexts,
        "one instance serves several links at once": trial.serves_links_at_once,
        "a lost link raises PeerError, and the next link works": trial.reports_a_lost_link,
        "a second instance of C1 works with the first of C2": lambda: trial.works_with(backends_of(load())[0]),
        "the primitives and k-means give the right results": trial.runs_protocols,
    }
    if kind.to_bytes is not KeyBackend.to_bytes:
        rules["from_bytes rebuilds C2 from to_bytes"] = lambda: trial.works_with(kind.from_bytes(trial.c2.to_bytes()))
    for rule, test in rules.items():
        try:
            test()
        except Exception as error:
            found = str(error) if isinstance(error, _Breach) else f"{type(error).__name__}: {error}"
            raise UsageError(f"{kind.__name__} breaks the rule that {rule} ({found})") from error
    return list(rules)


class _Breach(Exception):
    """What a test found."""


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise _Breach(otherwise)


class _Recording(SocketChannel):
    def __init__(self, sock: socket.socket, peer: str, timeout: float) -> None:
        super().__init__(sock, peer, timeout=timeout)
        self.frames: list[bytes] = []

    def send(self, frame: Buffer) -> None:
        self.frames.append(bytes(frame))
        super().send(frame)


def _start(work: Callable[[], Result]) -> Future[Result]:
    """Run it in a thread that a backend which hangs cannot use to keep the process alive."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="tpaillier-check", daemon=True).start()
    return future


class _Trial:
    """The tests, on one instance of each party."""

    def __init__(self, keys: Keys, timeout: float) -> None:
        self.keys, self.timeout, self.n = keys, timeout, keys.public.n
        self.c1, self.c2 = backends_of(keys)

    def opens_all_values(self) -> None:
        self.open([0, 1, self.n - 1, self.n // 2, *random_below(self.n, 5)], random_below(self.n, 1))

    def has_fixed_sizes(self) -> None:
        small, large = ([list(map(len, frames)) for frames in self.open([value] * 2)] for value in (0, self.n - 1))
        _require(small == large, f"C1's and C2's messages had {small} bytes for zeros, and {large} for large numbers")

    def keeps_plaintexts(self) -> None:
        (secret,) = map(int, random_below(self.n, 1))
        sent, written = b"".join(self.open([secret])[1]), secret.to_bytes(byte_width(self.n))
        forms = written[-16:], written[::-1][:16], str(secret % 10**40).encode(), written[-16:].hex().encode()
        _require(not any(form in sent for form in forms), "one was found in its messages")

    def serves_links_at_once(self) -> None:
        def open_some() -> None:
            self.open(random_below(self.n, 2), random_below(self.n, 1))

        for opening in [_start(open_some) for _ in range(_LINKS_AT_ONCE)]:
            opening.result()

    def reports_a_lost_link(self) -> None:
        for role in (1, 2):
            with self._channels() as channels:
                channels[2 - role].close()
                link = Link(channels[role - 1])
                with contextlib.suppress(PeerError):
                    self.c1.open_as_c1(link, self._blinded([1])) if role == 1 else self.c2.open_as_c2(link, 1)
                    raise _Breach(f"open_as_c{role} returned as if nothing had happened")
        self.open([1])

    def works_with(self, other: KeyBackend) -> None:
        keys = Keys(other, self.c2) if other.role == 1 else Keys(self.c1, other)
        _Trial(keys, self.timeout).open(random_below(self.n, 1))

    def runs_protocols(self) -> None:
        with local_pair(self.keys, isolate=False) as pair:
            a, b = pair.public.encrypt([3, -7], bits=8), pair.public.encrypt([5, -9], bits=8)
            found = [values.tolist() for values in pair.reveal([pair.multiply(a, b), pair.less_equal(a, b)])]
            _require(found == [[15, 63], [1, 0]], f"a product and a comparison gave {found}")
            centers = kmeans(pair, [[[0, 2], [20, 22], [2, 0], [22, 20]]], 2, init=[0, 1]).centers.tolist()
            _require(centers == [[1, 1], [21, 21]], f"the centres were {centers}")

    def open(self, *batches: Sequence[int]) -> tuple[list[bytes], list[bytes]]:
        """Open each batch of plaintexts, all on one link. Returns the frames that C1 sent, and those of C2."""

        def first(link: Link, plaintexts: Sequence[int]) -> None:
            self.c1.open_as_c1(link, self._blinded(plaintexts))

        def second(link: Link, plaintexts: Sequence[int]) -> None:
            found = self.c2.open_as_c2(link, len(plaintexts))
            _require(isinstance(found, list), f"open_as_c2 returned a {type(found).__name__}, not a list")
            _require(list(map(operator.index, found)) == list(plaintexts), "open_as_c2 returned other numbers")

        def play(half: Callable[[Link, Sequence[int]], None], link: Link) -> None:
            with link.guard():
                for plaintexts in batches:
                    half(link, plaintexts)
                    link.send("check.end", b"")
                    link.receive("check.end", 0)

        with self._channels() as (one, two):
            halves = _start(lambda: play(first, Link(one))), _start(lambda: play(second, Link(two)))
            errors = [error for half in halves if (error := half.exception(2 * self.timeout))]
        # When one half fails, the other only reports that it did.
        for error in sorted(errors, key=lambda error: isinstance(error, PeerError)):
            if not isinstance(error, LinkLostError):
                raise error
        _require(not errors, f"a half closed the link, or waited {self.timeout:g} s for a message that did not come")
        return one.frames, two.frames

    def _blinded(self, plaintexts: Sequence[int]) -> Blinded:
        """The number 1 encrypts 0, so each plaintext is its mask."""
        return Blinded(self.c1, [[1]] * len(plaintexts), plaintexts)

    @contextlib.contextmanager
    def _channels(self) -> Iterator[tuple[_Recording, _Recording]]:
        ends = socket.socketpair()
        one, two = _Recording(ends[0], "C2", self.timeout), _Recording(ends[1], "C1", self.timeout)
        with contextlib.closing(one), contextlib.closing(two):
            yield one, two
