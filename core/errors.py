"""Every error that the library raises. Each message names the cause and, where there is one, the fix."""

import inspect
import warnings


class Error(Exception):
    """Base class of all tpaillier errors."""


class InputError(Error, ValueError):
    """The caller passed a value that cannot be used."""


class UsageError(Error, TypeError):
    """The caller asked for an operation that the object does not have."""


class ShapeIndexError(InputError, IndexError):
    """An index lies outside an encrypted array."""


class CapacityError(Error, OverflowError):
    """A value lies past its declared bound, or a result might not fit under the key."""


class KeyMismatchError(Error, ValueError):
    """Keys, shares or ciphertexts that do not belong together."""


class FormatError(Error, ValueError):
    """Stored bytes are damaged, of another kind, or from a newer release."""


class StorageError(Error, OSError):
    """A file could not be read or written."""


class MissingExtraError(Error, ImportError):
    """An optional dependency is not installed."""


class PeerError(Error):
    """The other party failed or broke the protocol. The link stays failed."""


class LinkLostError(PeerError):
    """The other party went away or fell silent; the same work may succeed on a new link."""


class CheatingError(PeerError):
    """The other party failed a check that only cheating or a broken machine can fail. Do not try it again."""


def warn_caller(text: str) -> None:
    """Warn at the user's own line, which is where a notebook shows it."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("tpaillier."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, stacklevel=level)
