"""A pair whose C2 runs as a server."""

import contextlib

from tpaillier.core.io.files import StrPath
from tpaillier.network.config import Config
from tpaillier.network.connector import Connector
from tpaillier.pair.handle import Pair
from tpaillier.protocols.party import Party


class RemoteC2:
    """Opens links to a running C2, which C1's other machines can reach too."""

    def __init__(self, connector: Connector, address: str | None = None) -> None:
        self.connector, self.copies = connector, connector.config.copies(address)

    def __call__(self) -> contextlib.AbstractContextManager[Party]:
        return self.connector.any_party(self.copies, "program")


def connect(
    config: StrPath, *, address: str | None = None, passphrase: str | None = None, workers: int | None = None
) -> Pair:
    """Play C1 here, against a C2 that runs `tpaillier serve`. The result is as from `local_pair`.

    `config` is C1's configuration file, and `address` overrides its `peer_address`. `passphrase` opens
    sealed files, and `workers` limits the threads on this side.
    """
    return Pair(RemoteC2(Connector(Config.load(config), passphrase), address), workers)
