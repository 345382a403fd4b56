"""Names, cells and numbers as messages show them, and when two spellings are one name."""

import re
import unicodedata
from collections.abc import Sequence

_ESCAPES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_JOINERS = "\u200c\u200d"


def printable(text: str) -> str:
    """`text` on one line, without terminal escapes, control characters or changes of writing direction."""
    words = " ".join(_ESCAPES.sub("", text).split())
    return "".join(c for c in words if c.isprintable() or c in _JOINERS).strip()


def shorten(text: str, length: int) -> str:
    text = printable(text)
    return text if len(text) <= length else text[: length - 3] + "..."


def quoted(text: str) -> str:
    """A cell or a name as messages show it."""
    return f"'{shorten(text, 60)}'"


def listed(names: Sequence[str]) -> str:
    """The first dozen names."""
    return ", ".join(map(quoted, names[:12])) + (f" and {len(names) - 12:,} more" if len(names) > 12 else "")


def name_key(name: str) -> str:
    """What two spellings of one column name have in common."""
    return unicodedata.normalize("NFKC", printable(name)).casefold().replace("_", " ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def decimal_text(value: int, decimals: int) -> str:
    """value / 10^decimals, exactly and without trailing zeros."""
    whole, fraction = divmod(abs(value), 10**decimals)
    return f"{'-' if value < 0 else ''}{whole}.{fraction:0{decimals}}".rstrip("0").rstrip(".")
