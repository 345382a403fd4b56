"""The servers' log, which must never hold a secret."""

import logging
import traceback
from pathlib import Path

from tpaillier.core.errors import Error, FormatError, StorageError

log = logging.getLogger("tpaillier.servers")


def explain(error: BaseException) -> str:
    """For a log. Only our own messages are known to hold no secret, so of others it gives the type and place."""
    if isinstance(error, Error):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"unexpected {type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"


def without_paths(error: Error) -> str:
    """For an owner or the other server. This server's paths are for its own log."""
    if isinstance(error, StorageError):
        cause = getattr(error.__cause__, "strerror", None) or "its storage failed"
        return f"the server cannot use its disk ({cause}); nothing was lost, so tell its operator and try again"
    if isinstance(error, FormatError):
        return "a file is damaged at the server; tell its operator"
    return str(error)
