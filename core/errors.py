"""Every error that the library raises. Each message names the cause and, where there is one, the fix."""

import inspect
import warnings


class Error(Exception):
    """The base class of every error that tpaillier raises. Its message names the cause, and any fix."""


class InputError(Error, ValueError):
    """A value cannot be used, such as NaN, text, a wrong shape or a bad option. Also a ValueError."""


class UsageError(Error, TypeError):
    """An object was asked for what it cannot do, such as `<` on ciphertexts. Also a TypeError."""


class ShapeIndexError(InputError, IndexError):
    """An index lies outside an encrypted array."""


class CapacityError(Error, OverflowError):
    """A value lies past its declared bound, or a result might not fit under the key. Also an OverflowError."""


class KeyMismatchError(Error, ValueError):
    """Keys, shares or ciphertexts do not belong together, or a proof fails. Also a ValueError."""


class FormatError(Error, ValueError):
    """Stored bytes are damaged, of another kind, or from a newer release. Also a ValueError."""


class StorageError(Error, OSError):
    """A file could not be read or written, or is there already. Also an OSError."""


class MissingExtraError(Error, ImportError):
    """An optional dependency is not installed."""


class PeerError(Error):
    """The other party went away, fell silent or broke the protocol. The link to it stays failed."""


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
