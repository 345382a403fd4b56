"""Oblivious transfer (OT), secure against a peer that cheats."""

from tpaillier.core.ot.extension import ObliviousTransfer
from tpaillier.core.ot.pads import Transfers
from tpaillier.core.ot.reserve import StockedTransfer, extension_bytes

__all__ = ["ObliviousTransfer", "StockedTransfer", "Transfers", "extension_bytes"]
