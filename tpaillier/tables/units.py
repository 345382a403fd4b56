"""Cells that are numbers only in the right column: money, percentages, and statistical offices' flags and symbols."""

import functools
import re
from enum import IntEnum

from tpaillier.tables.cells import FLAG, Kind, Parsed, normalised, parse


class Style(IntEnum):
    PLAIN = 0
    UNIT = 1  # $5 or 5%
    FLAG = 2  # 64.8 p
    SYMBOL = 3  # x or (D), for a value that is withheld
    TRUTH = 4  # True or False, which stay text unless their column is asked for


PERCENT = ("%", "\u2030")
PERCENT_FORMAT = "a percentage format"  # which stores 0.125 and shows 12.5%
_UNIT = re.compile(
    r"(?:[A-Z]{1,2}(?=\$))?[$\u00a2-\u00a5\u0e3f\u20a0-\u20c0\uffe0\uffe1\uffe5%\u2030元円]"
    r"|\b(?:USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|RUB|KRW|SGD|HKD)\b"
    r"|\b(?:kr|Rs|zł|Kč|Ft)\b\.?"
).search
# Quoted text, an escaped character, a currency, things that show nothing, and any other character.
_FORMAT_PARTS = re.compile(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]|\[[^]]*\]|[_*].|(?i:general)|(.)').findall
_FLAGGED = re.compile(rf"(.*\d) +{FLAG}").fullmatch
# Each could also be a name, a unit or a category.
SYMBOLS = frozenset(
    {"x", "X", "F", "/", "*", "**", "***", "np", "n.p.", "()"}
    | {"(D)", "(S)", "(X)", "(NA)", "(N)", "[x]", "[c]", "[z]", "[u]", "[w]"}
)
# As programs write them, and as spreadsheets do in German, French, Spanish and Italian.
_TRUTHS = {"false": 0, "falsch": 0, "faux": 0, "falso": 0, "true": 1, "wahr": 1, "vrai": 1, "verdadero": 1, "vero": 1}
_LONGEST = 64
_TEXT = Style.PLAIN, "", (Kind.TEXT, 0, 0)


def parse_text(cell: str) -> tuple[Style, str, Parsed]:
    """The style, unit and value of a cell that `parse` calls text. Mere text has the plain style."""
    text = cell.strip()
    if len(text) > _LONGEST:
        return _TEXT
    if text in SYMBOLS:
        return Style.SYMBOL, "", (Kind.MISSING, 0, 0)
    if text.lower() in _TRUTHS:
        return Style.TRUTH, "", (Kind.TEXT, _TRUTHS[text.lower()], 0)
    text = text if text.isascii() else normalised(text)
    if unit := _UNIT(text):
        return _amount(text[: unit.start()].strip(), unit[0], text[unit.end() :].strip())
    if (flagged := _FLAGGED(text)) and (value := parse(flagged[1]))[0] < Kind.MISSING:
        return Style.FLAG, "", value
    return _TEXT


def _amount(before: str, unit: str, after: str) -> tuple[Style, str, Parsed]:
    if before + after == "-" and unit not in PERCENT:  # A spreadsheet's accounting format writes 0 so.
        return Style.UNIT, unit, (Kind.PLAIN, 0, 0)
    is_outside = before in ("", "-", "+", "(") or after in ("", "-", ")")
    if is_outside and (before or after) and (value := parse(before + after))[0] != Kind.TEXT:
        return Style.UNIT, unit, value
    return _TEXT


@functools.lru_cache(maxsize=1024)
def format_unit(code: str) -> str:
    """The unit that a spreadsheet's number format shows: $ in `"$"#,##0`, € in `0 [$€-407]`, kg in `0 "kg"`."""
    shown = pattern = ""
    for quoted, escaped, currency, other in _FORMAT_PARTS(code):
        if other == ";":  # The other sections are for negative numbers and 0.
            break
        shown += quoted + escaped + currency or (other if other not in "0#?.,E+-" else " ")
        pattern += other
    if "%" in pattern:
        return PERCENT_FORMAT
    if unit := _UNIT(shown):
        return unit[0]
    # A comma after the digits shows the number in thousands, so the word beside it is not the stored value's unit.
    is_word = any(map(str.isalpha, shown)) and re.search(r"[0#](?![0#.,]*,(?![0#]))", pattern)
    return shown.strip(" ()") if is_word else ""


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit or a flag."""
    kind = parse(cell)[0]
    return (parse_text(cell)[2][0] if kind == Kind.TEXT else kind) < Kind.MISSING
