"""Ending open links when the file that pins their peer is replaced or removed."""

import os
from collections.abc import Callable
from pathlib import Path

from tpaillier.core.errors import Error, LinkLostError
from tpaillier.core.io.channel import SocketChannel
from tpaillier.core.link import Link
from tpaillier.network.identity import load_certificate
from tpaillier.network.log import log


def file_stamp(path: Path) -> tuple[int, int, int] | None:
    """Changes whenever the file does. The mtime would not, since a copy can keep it."""
    try:
        facts = os.stat(path)
    except OSError:
        return None
    return facts.st_ino, facts.st_ctime_ns, facts.st_size


def keep_while(link: Link, is_pinned: Callable[[], bool]) -> None:
    """Fail the link, before another message passes either way, once `is_pinned` is false."""

    def check() -> None:
        if not is_pinned():
            log.info("cut the link to %s, whose certificate is no longer pinned", link.peer)
            raise LinkLostError(f"the certificate of {link.peer} is no longer pinned")

    if isinstance(link.channel, SocketChannel):
        link.channel.checks.append(check)


def tie(link: Link, path: Path, fingerprint: str) -> None:
    """Keep the link only while that file holds that certificate."""
    approved = None

    def is_pinned() -> bool:
        nonlocal approved
        if (stamp := file_stamp(path)) is None or stamp != approved:
            try:
                if load_certificate(path).fingerprint != fingerprint:
                    return False
            except Error:
                return False
            approved = stamp
        return True

    keep_while(link, is_pinned)
