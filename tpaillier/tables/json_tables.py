"""Tables in JSON: one value on each line, or one document in any of the shapes that pandas writes."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.names import listed, printable, quoted
from tpaillier.tables.cells import stored_number
from tpaillier.tables.options import check_lines, check_width
from tpaillier.tables.rows import Source

_OPENING = re.compile(r"""\s*(?:\{\s*["'}]|\[\s*[\[{])""").match
_LIST = re.compile(r'\s*\[\s*(?:[-\d][-+.\deE]*|"[^"\n]*"|null)\s*(?:,|\]\s*(?:\[|\Z))').match
# A whole object or list, a bracket, or one member.
_JSON_LINE = re.compile(r'\s*(?:\[?\{\s*".*\}\]?|\[[^],]*,[^]]*\]|[][{}]+|"[^"]*"\s*:.*),?\s*').fullmatch
_SPACE = re.compile(r"(?:\s+|```\w*)*+")  # Markdown puts a fence around JSON.
_FENCE = re.compile(r"\A\s*```\w*")
_AS_RECORDS = 'save it as a list of rows, as pandas does with to_json(orient="records")'


def is_json(start: str) -> bool:
    """A header such as `[kg],[m]` or `[1],[2]` is not."""
    start = _FENCE.sub("", start)
    return bool(_OPENING(start) or _LIST(start))


def refuse_json_below(head: list[str], first_line: int) -> None:
    """Refuse JSON that is under something else, such as a comment. Split at its commas, it would lose fields."""
    lines = [(number, line) for number, line in enumerate(head, first_line) if line.strip()]
    if lines and 2 * sum(1 for _, line in lines if _JSON_LINE(line)) >= len(lines):
        start = next(number for number, line in lines if _JSON_LINE(line))
        raise InputError(
            f"this is JSON from line {start} on; remove what is around it, or pass --skip-rows {start - 1}"
        )


def open_json(text: str, first_line: int, notices: list[str]) -> Source:
    """The rows of one document count from 1, and stand for lines in messages and labels."""
    try:
        lines, values = zip(*_values(text, first_line), strict=True)
        return _table(values, lines) if len(values) > 1 else _document(values[0], notices)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {first_line + error.lineno - 1} is not valid JSON, at character {error.colno}; "
            "correct it, or if a table of text starts there, pass over the JSON with --skip-rows"
        ) from error
    except RecursionError:
        raise InputError(f"the JSON is nested too deeply for a table; {_AS_RECORDS}") from None


def _values(text: str, line: int) -> Iterator[tuple[int, Any]]:
    """Each value with its first line. Numbers stay as they are written, or they would be rounded to floats."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=stored_number, parse_constant=str, object_pairs_hook=_object)
    start = end = 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line += text.count("\n", start, space.end())
        start = space.end()
        value, end = decoder.raw_decode(text, start)
        yield line, value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"a JSON object has the key {quoted(key)} twice; rename one")
        members[key] = value
    return members


def _document(value: Any, notices: list[str]) -> Source:
    if isinstance(value, list):
        return _table(value, count(1))
    if _all(list, [value.get("columns"), value.get("data")]) and _all(list, value["data"]):
        return _named([_cell(name) for name in value["columns"]], value["data"])
    tables = [key for key, rows in value.items() if isinstance(rows, list) and (_all(dict, rows) or _all(list, rows))]
    if len(tables) > 1:
        raise InputError(f"the JSON has several tables, under {listed(tables)}; save the one to read by itself")
    if tables:
        notices.append(f"read the rows under {quoted(tables[0])}")
        return _table(value[tables[0]], count(1))
    if _all(list, value.values()):
        if len(set(map(len, value.values()))) > 1:
            raise InputError("the JSON's lists differ in length; give each column a cell for every row")
        return _named(list(value), list(zip(*value.values(), strict=True)))
    if any(isinstance(member, dict | list) for member in value.values()):
        return _table(_numbered_records(value, notices), count(1))
    return _table([value], [1])


def _numbered_records(value: dict[str, Any], notices: list[str]) -> list[dict[str, Any]]:
    """The rows of an object of objects. Only keys that are numbers tell which way round it is."""
    inner = {}
    if _all(dict, value.values()):
        inner = dict.fromkeys(key for member in value.values() for key in member)
    by_rows, by_columns = all(map(str.isdecimal, value)), all(map(str.isdecimal, inner))
    if not inner or by_rows == by_columns:
        raise InputError(f"the JSON does not show which are its rows and which its columns; {_AS_RECORDS}")
    notices.append(f"the keys that are numbers, such as {next(iter(value if by_rows else inner))}, are taken for rows")
    if by_rows:
        return list(value.values())
    check_width(len(value))
    return [{name: column[row] for name, column in value.items() if row in column} for row in inner]


def _all(kind: type, values: Iterable[object]) -> bool:
    return set(map(type, values)) == {kind}


def _table(items: Sequence[Any], lines: Iterable[int]) -> Source:
    """Objects name their cells. Lists do not, so a header is looked for among them as in any other file."""
    check_lines(len(items))
    if _all(dict, items):
        names: dict[str, None] = {}
        records = [_object(list(_flattened(item))) for item in items]
        for record in records:
            names |= dict.fromkeys(record)
        return _named(list(names), records, lines)
    if any(isinstance(item, dict) for item in items):
        raise InputError(f"only some of the JSON's rows are objects; {_AS_RECORDS}")
    rows = [item if isinstance(item, list) else [item] for item in items]
    if len(set(map(len, rows))) > 1:
        raise InputError("the JSON's rows differ in length; give each a cell for every column, with null for none")
    return Source(((line, list(map(_cell, row))) for line, row in zip(lines, rows, strict=False)), None, len(rows))


def _named(names: list[str], rows: Sequence[Any], lines: Iterable[int] | None = None) -> Source:
    """Each row is an object, or a list in the order of `names`."""
    check_width(len(names))
    if any(not isinstance(row, dict) and len(row) != len(names) for row in rows):
        raise InputError(f"not every row of the JSON has {len(names):,} cells; give each one for every column")
    cells = (list(map(_cell, map(row.get, names) if isinstance(row, dict) else row)) for row in rows)
    return Source(zip(lines or count(1), cells, strict=False), None, len(rows), list(map(printable, names)))


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An object inside a row gives columns such as `size.width`."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()  # JSON allows half a character.
    if isinstance(value, bool):
        return str(value)
    return "NaN" if value is None else "[...]"
