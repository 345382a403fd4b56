"""Both parties on one machine."""

import contextlib
import socket
import threading
from collections.abc import Iterator

from tpaillier.core import kernel
from tpaillier.core.backend import KeyBackend
from tpaillier.core.errors import Error, InputError, UsageError
from tpaillier.core.io.channel import SocketChannel
from tpaillier.core.link import Link
from tpaillier.core.numbers.encoding import exact
from tpaillier.keys.both import Keys, backends_of
from tpaillier.pair.c2_process import answering_process, delayed
from tpaillier.pair.handle import Pair
from tpaillier.protocols.party import Party
from tpaillier.protocols.responder import respond


def local_pair(keys: Keys, *, workers: int | None = None, round_trip: float = 0.0, isolate: bool = True) -> Pair:
    """Play C1 here, against a C2 in a process of its own that holds only C2's secret.

    Parameters
    ----------
    keys : Keys
        Both parties' keys, from `generate_keys` or `load_keys`.
    workers : int, optional
        The most threads that each party uses. By default, one for each core.
    round_trip : float
        Seconds of network delay to add to each round trip, from 0 to 10.
    isolate : bool
        False runs C2 in a thread instead, for a custom backend that cannot move to another process.

    Returns
    -------
    Pair
        Use it in a ``with`` block, which ends C2.

    Examples
    --------
    >>> import tpaillier as tp
    >>> keys = tp.generate_keys(mode="asymmetric")
    >>> with tp.local_pair(keys) as pair:
    ...     product = pair.multiply(keys.public.encrypt([3, -7]), keys.public.encrypt([5, 2]))
    ...     pair.reveal(product).tolist()
    [15, -14]
    """
    if not isinstance(keys, Keys):
        raise UsageError("local_pair needs the Keys from tp.generate_keys or tp.load_keys")
    if not 0 <= exact(round_trip) <= 10:
        raise InputError(f"round_trip is in seconds, from 0 to 10, not {round_trip!r}")
    c1, c2 = backends_of(keys)
    start = answering_process if isolate else _answering_thread

    @contextlib.contextmanager
    def connect() -> Iterator[Party]:
        with start(c2, kernel.worker_count(), float(round_trip)) as link:
            yield Party(c1, link)

    return Pair(connect, workers)


@contextlib.contextmanager
def _answering_thread(backend: KeyBackend, workers: int, round_trip: float) -> Iterator[Link]:
    ours, theirs = (
        Link(delayed(SocketChannel(end, peer), round_trip))
        for end, peer in zip(socket.socketpair(), ("C2", "C1"), strict=True)
    )

    def answer() -> None:
        with contextlib.suppress(Error), kernel.workers(workers):  # C1 has been told.
            respond(Party(backend, theirs))

    thread = threading.Thread(target=answer, name="tpaillier-c2", daemon=True)
    thread.start()
    try:
        yield ours
    finally:
        ours.close()
        thread.join()
