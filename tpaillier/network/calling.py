"""An owner's call to a server, which waits its turn while the server has no place for it."""

import random
import time

from tpaillier.core.errors import LinkLostError
from tpaillier.core.link import Link
from tpaillier.network.greeting import BusyError, greet, server_role
from tpaillier.network.tls import HANDSHAKE_SECONDS, Address, Dialer, UnreachableError

BUSY_SECONDS = 600.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0


def call_server(
    dialer: Dialer, role: int, address: Address, fingerprint: str, timeout: float, patience: float = BUSY_SECONDS
) -> Link:
    """A greeted link. It tries again for `patience` seconds, which is safe since nothing has been asked yet.

    A server with too many handshakes drops the oldest with no word. That gets only a few seconds of tries, as a
    wrong port can look the same.
    """
    start, pause = time.monotonic(), _FIRST_PAUSE
    heard = start
    while True:
        try:
            link = dialer.dial(address, fingerprint, f"C{role} at {address}", timeout)
            with link.guard():
                greet(link, "owner", server_role(role), "serve")
            return link
        except LinkLostError as error:
            now = time.monotonic()
            if isinstance(error, BusyError):
                heard = now
            if isinstance(error, UnreachableError) or now - heard > HANDSHAKE_SECONDS or now - start >= patience:
                raise
        time.sleep(pause * random.SystemRandom().uniform(0.5, 1))  # So that those refused together return apart.
        pause = min(2 * pause, _LONGEST_PAUSE)
