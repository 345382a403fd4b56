"""C1's links to a running C2."""

import contextlib
from collections.abc import Iterator, Sequence

from tpaillier.core.errors import InputError, LinkLostError
from tpaillier.core.io.channel import BACKLOG_LIMIT, FRAME_LIMIT
from tpaillier.keys.keyring import Keyring
from tpaillier.network.block import Block
from tpaillier.network.config import Config
from tpaillier.network.greeting import Use, greet
from tpaillier.network.revocation import tie
from tpaillier.network.tls import Dialer, allow
from tpaillier.protocols.party import Party


class Connector:
    """C1's identity and key, loaded once, for any number of links from any thread."""

    def __init__(self, config: Config, passphrase: str | None = None) -> None:
        if config.role != 1:
            raise InputError(f"{config.path} configures C2, which only answers; give C1's file")
        self.config = config
        self.identity, self.peer = config.identities(passphrase)
        self.keyring = Keyring(config.keys, 1, passphrase, config.settings.backend)
        self.keyring.backend()
        self.block = Block(config)
        self._dialer = Dialer(self.identity)

    def party(self, address: str | None = None, use: Use = "jobs") -> contextlib.AbstractContextManager[Party]:
        """A new link, to the copy of C2 at `address`, or else to the first configured one that answers."""
        return self.any_party(self.config.copies() if address is None else [address], use)

    @contextlib.contextmanager
    def any_party(self, addresses: Sequence[str], use: Use) -> Iterator[Party]:
        """A new link, to the first of these copies of C2 that answers."""
        with contextlib.ExitStack() as stack:
            for number, address in enumerate(addresses, 1):
                try:
                    party = stack.enter_context(self._party_at(address, use))
                    break
                except LinkLostError:
                    if number == len(addresses):
                        raise
            yield party

    @contextlib.contextmanager
    def _party_at(self, address: str, use: Use) -> Iterator[Party]:
        place, peer = self.config.peer_address(address), self.config.peer(self.identity)
        name, timeout = f"C2 ({peer.name} at {place})", self.config.settings.timeout
        self.block.check()
        link = self._dialer.dial(place, peer.fingerprint, name, timeout)
        with contextlib.closing(link), self.block.watching(link):
            with link.guard():
                tie(link, self.config.peer_file, peer.fingerprint)
                greet(link, "C1", "C2", "serve")
                allow(link, FRAME_LIMIT, BACKLOG_LIMIT, timeout)  # Heartbeats cannot stretch the handshake.
                link.send_message("use", use)
                party = Party(self.keyring.settle(link), link)
                allow(link, FRAME_LIMIT, BACKLOG_LIMIT, None)
            yield party
