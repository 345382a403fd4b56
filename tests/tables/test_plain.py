"""The quick ways of reading plain numbers give what reading each cell alone gives."""

import itertools
import random

import pytest

from tpaillier.core.errors import InputError
from tpaillier.tables import columns, layout, plain
from tpaillier.tables.cells import parse


def assert_like_parse(cells):
    found = plain.read_plain(cells)
    for cell, is_read, *value in zip(cells, *(part.tolist() for part in found), strict=True):
        assert not is_read or tuple(value) == parse(cell), cell
    return [cell for cell, is_read in zip(cells, found.is_read, strict=True) if is_read]


def test_every_short_spelling():
    cells = ["".join(cell) for length in range(6) for cell in itertools.product("01.,-+eE ", repeat=length)]
    assert {"0", "-1.01", "+1,1", "1.001", "0,001", "1e-10", "1.1E1"} <= set(assert_like_parse(cells))


def test_long_and_odd_spellings():
    edges = [f"{sign}{2**bits + step}" for sign in ("", "-") for bits in (62, 63, 64) for step in (-1, 0, 1)]
    read = [*edges[:6], "9" * 19, "0." + "0" * 9 + "9" * 19, "1e9999", "999.999", "1000.999", "1.234e0"]
    unread = ["1" + "0" * 19, "1" * 300, "1e65537", "007", "1\n", "1\x00", "\u0661", "\u00e91", "1e1e1", "1,5e3", ""]
    assert assert_like_parse(read + unread) == read
    assert_like_parse(edges)


def outcome(read, text, options):
    try:
        data = read(text, **options)
    except InputError as error:
        return str(error)
    table = data.tables[0]
    return data.columns, data.decimals, data.notices, table.values.tolist(), table.values.dtype, table.lines.tolist()


FORMS = ["{:.0f}", "{:.2f}", "{:.3f}", "{!r}", "{:.18e}"]
FAULTS = ["", "NA", "oops", "1,234", "007", "-200", "1e999", "1 ", "1\r2", '"3"', "4\n", "5\n\n", "1-2", "9" * 25]


@pytest.mark.parametrize("seed", range(40))
def test_a_table_reads_the_same_without_them(read, monkeypatch, seed):
    draw = random.Random(seed)
    forms, delimiter = draw.choices(FORMS, k=draw.randint(1, 3)), draw.choice(",;\t ")
    rows = [[form.format(draw.gauss(0, 500)) for form in forms] for _ in range(draw.choice([205, 700]))]
    if seed % 2:
        draw.choice(rows[197:])[-1] = FAULTS[seed // 2 % len(FAULTS)]
    end = draw.choice(["\n", "\r\n"])
    text = end.join(map(delimiter.join, [list("abc")[: len(forms)], *rows])) + end * draw.randint(0, 2)
    options = draw.choice([{}, {"drop_missing": True, "missing": [rows[-1][0]]}, {"decimals": 1, "skip_rows": 2}])
    batches = []
    monkeypatch.setattr(plain, "_BATCH_BYTES", 1)
    monkeypatch.setattr(
        layout, "plain_batches", lambda *given: batches.append(plain.plain_batches(*given)) or batches[0]
    )
    quick = outcome(read, text, options)
    assert seed % 2 or batches[0]
    monkeypatch.setattr(layout, "plain_batches", lambda *given: None)
    monkeypatch.setattr(columns, "read_plain", lambda cells: plain.read_plain([""] * len(cells)))
    assert outcome(read, text, options) == quick


def test_a_total_and_a_note_around_plain_rows(table):
    rows = [[number, number * number % 1013] for number in range(300)]
    text = "".join(f"{a},{b}\n" for a, b in rows)
    assert table(f"a,b\nTotal,{sum(b for _, b in rows)}\n{text}")[1] == rows
    with pytest.raises(InputError, match="line 201 has 1 cell"):
        table("a,b\n" + "1,2\n" * 198 + f"\nNote\n{text}")
