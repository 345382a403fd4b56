"""Weka's ARFF files."""

import re
from collections.abc import Iterator
from itertools import chain

import arff

from tpaillier.core.errors import InputError
from tpaillier.core.numbers.names import printable
from tpaillier.tables.cells import stored_number
from tpaillier.tables.options import check_width
from tpaillier.tables.rows import Row, Source

_ATTRIBUTE = re.compile(r"""@attribute\s+('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s{]+)\s*(\{|\w+)""", re.I).match
_NUMERIC = ("numeric", "real", "integer")
_HAS_SYNTAX = re.compile(r"""['"{]""").search


def open_arff(lines: Iterator[str], count: int) -> Source:
    """liac-arff splits the rows. It is told that all attributes are strings, or it would round numbers to floats."""
    numbered = enumerate(lines, 1)
    names: list[str] = []
    categories = set()
    for number, line in numbered:
        text = line.strip()
        if text.lower().startswith("@data"):
            break
        if found := _ATTRIBUTE(text):
            name, kind = found[1], found[2].lower()
            if kind == "relational":
                raise InputError(f"line {number} declares a relational attribute; save the table flat")
            names.append(printable(re.sub(r"\\(.)", r"\1", name[1:-1]) if name[0] in "'\"" else name))
            if kind not in _NUMERIC:
                categories.add(len(names))
        elif text and not text.lower().startswith(("%", "@relation")):
            raise InputError(f"line {number} is not an ARFF attribute; correct it, or put @data above the rows")
    check_width(len(names))
    return Source(_rows(numbered, len(names)), None, count, names, frozenset(categories))


def _rows(numbered: Iterator[tuple[int, str]], width: int) -> Iterator[Row]:
    number = 0

    def data() -> Iterator[str]:
        nonlocal number
        for number, line in numbered:  # noqa: B007 (the caller reads it)
            if _HAS_SYNTAX(bare := line.partition("%")[0]):
                yield line
            else:  # Weka also allows a comment after a row, and spaces or tabs for commas.
                yield bare.strip().removesuffix(",") if "," in bare else ",".join(bare.split())

    header = ["@relation table", *(f"@attribute a{index} string" for index in range(width)), "@data"]
    try:
        for values in arff.load(chain(header, data()), return_type=arff.DENSE_GEN)["data"]:
            yield number, [stored_number(value or "") for value in values]
    except (arff.ArffException, ValueError) as error:
        raise InputError(f"line {number} is not a row of {width} ARFF values; correct it") from error
