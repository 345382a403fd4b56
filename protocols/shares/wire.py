"""Arrays of numbers on the link, at exactly their width: whole limbs, and then the top limbs' bits end to end."""

import math

import numpy as np

from tpaillier.core.kernel.aes import loops
from tpaillier.core.link import HEADING_BYTES, Link
from tpaillier.protocols.shares.limbs import Limbs, limb_count


def send_limbs(link: Link, kind: str, numbers: Limbs, width: int) -> None:
    """Send the low `width` bits of each number."""
    planes, (whole, rest) = np.ascontiguousarray(numbers.reshape(len(numbers), -1)), divmod(width, 32)
    top = loops().pack(planes[whole], rest).data if rest else b""
    link.send(kind, b"".join([planes[:whole].data, top]) if whole else top)


def receive_limbs(link: Link, kind: str, shape: tuple[int, ...], width: int) -> Limbs:
    """Numbers below 2^width, shaped (L, *shape). Any bytes of the right length are such numbers."""
    count, (whole, rest) = math.prod(shape), divmod(width, 32)
    data = link.receive(kind, limbs_bytes(count, width) - HEADING_BYTES)
    planes = np.empty((limb_count(width), count), np.uint32)
    planes[:whole] = np.frombuffer(data[: 4 * whole * count], np.uint32).reshape(whole, count)
    if rest:
        loops().unpack(planes[whole], data[4 * whole * count :], rest)
    return planes.reshape(len(planes), *shape)


def limbs_bytes(count: int, width: int) -> int:
    """The traffic of one `send_limbs`."""
    return HEADING_BYTES + -(-count * width // 8)
