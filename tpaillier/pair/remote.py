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
    """Play C1 here, against a C2 that runs ``tpaillier serve`` and allows programs.

    Parameters
    ----------
    config : str or path
        C1's configuration file. It names C1's identity, its key folder and any key `backend`, and who C2 is.
    address : str, optional
        C2's "HOST:PORT", in place of the file's `peer_address`.
    passphrase : str, optional
        Opens a sealed identity or share.
    workers : int, optional
        The most threads to use on this side. By default, one for each core.

    Returns
    -------
    Pair
        It works like one from `local_pair`. Use it in a ``with`` block, which closes its links.
    """
    return Pair(RemoteC2(Connector(Config.load(config), passphrase), address), workers)
