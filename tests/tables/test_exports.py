"""Tables as other programs export them: with more header, notes, True and False, or dates as numbers."""

import re
from pathlib import Path

import pandas as pd
import pytest

from tpaillier.core.errors import InputError

CASES = Path(__file__).parent / "cases"
PEOPLE = ["age", "spend", "visits"]


@pytest.mark.parametrize(
    ("name", "options", "names", "count", "first", "notice"),
    [
        ("footer_after_total.csv", {"exclude": "weight"}, ["shares"], 4, [8190], "skipped line 7, which is under"),
        ("records.jsonl", {}, PEOPLE, 6, [23, 120.5, 3], "left out 1 text column: 'name'"),
        ("groupby_header.csv", {"header_rows": 3}, ["spend sum", "spend mean", "visits"], 6, [120.5, 120.5, 3], ""),
        ("dummies.csv", {"columns": "age,g_f,g_m"}, ["age", "g_f", "g_m"], 6, [23, 0, 1], "True and False as 1 and 0"),
        ("dummies.csv", {}, ["age"], 6, [23], "'g_f', 'g_m'; --columns takes them"),
        (
            "split_names.csv",
            {"header_rows": 2, "columns": "2-4"},
            ["likes_ sweets", "likes_ photos", "age"],
            4,
            [3, 4, 20],
            "",
        ),
        ("repeated_header.csv", {}, PEOPLE[1:], 5, [120, 3], "the header comes again, from line 5"),
        ("psql.txt", {}, PEOPLE, 6, [23, 120.5, 3], "below the table, from line 9"),
        ("serial_dates.csv", {}, ["joined", "age", "spend"], 4, [45021, 34, 1250], "'joined' looks like dates; to"),
        ("filtered.xlsx", {}, PEOPLE, 6, [23, 120.5, 3], "2 rows that the sheet hides.*\n.*hides columns"),
        ("one_csv.zip", {}, PEOPLE, 6, [23, 120.5, 3], ""),
        ("percent_north.xlsx", {}, ["age", "rate"], 3, [23, 0.125], "in 'rate' as the fractions.*12.5% is 0.125"),
    ],
)
def test_cases(table, name, options, names, count, first, notice):
    found, rows, notices = table((CASES / name).read_bytes(), **options)
    assert (found, len(rows), rows[0]) == (names, count, first)
    assert re.search(notice, notices)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("percent_north.xlsx percent_south.csv", "column 'rate' is in %, but in .* a percentage format"),
        ("table.dta", "this is a Stata file; export it"),
        ("html_table.xls", "this is HTML; open it in a spreadsheet"),
    ],
)
def test_refused_cases(read, names, message):
    with pytest.raises(InputError, match=message):
        read(*((CASES / name).read_bytes() for name in names.split()))


@pytest.mark.parametrize(("name", "count"), [("qualtrics.csv", 7), ("groupby_header.csv", 6), ("split_names.csv", 4)])
def test_the_first_advice_on_a_longer_header_works(table, name, count):
    with pytest.raises(InputError) as refusal:
        table((CASES / name).read_bytes())
    advised = int(re.search(r"--header-rows (\d+)", str(refusal.value))[1])
    assert len(table((CASES / name).read_bytes(), header_rows=advised)[1]) == count


@pytest.mark.parametrize("key", [["a", "a", "b", "c"], [10, 10, 20, 30]])
@pytest.mark.parametrize(
    "parts", [{"x": ["sum", "max"]}, {"x": ["sum", "max"], "y": ["sum", "min"]}, {"x": ["sum", "max"], "y": ["min"]}]
)
def test_pandas_two_level_headers(table, key, parts):
    frame = pd.DataFrame({"key": key, "x": [1.5, 2, 7, 4], "y": [9, 5, 6, 2]}).groupby("key").agg(parts)
    assert table(frame.to_csv(), header_rows=3)[1] == frame.to_numpy().tolist()


def test_a_count_of_header_rows_that_may_include_a_title(table):
    text = "Survey,,\nname,a,b\n,dry,wet\nP,35.5,80\nQ,19,52\nR,41,77\n"
    with pytest.raises(InputError, match=r"would skip line 4 .* --header-rows 2 if it is data, or add --skip-rows 1"):
        table(text, header_rows=3)
    assert len(table(text, header_rows=2)[1]) == 3
    assert len(table(text, header_rows=3, skip_rows=1)[1]) == 2
    assert len(table("Survey\n\n35.5,80\n19,52\n41,77\n", header_rows=2)[1]) == 3  # No header, so none is skipped.


@pytest.mark.parametrize(
    "export",
    ["a,b\n{}\n", '\ufeff"a","b"\r\n{}\r\n', "a,b\nkg,cm\n{}\n\n", "a,b,\n{},\n", "id,2019,2020,2021\nx,{},0\n"],
)
def test_exports_joined_end_to_end(table, export):
    _, rows, notices = table("".join(export.format(row) for row in ("1,7", "3,4", "8,6")))
    assert ([row[:2] for row in rows], "comes again" in notices) == ([[1, 7], [3, 4], [8, 6]], True)


@pytest.mark.parametrize("second", ["b,a,c", "a,d,c"])
def test_a_second_export_with_other_columns_is_refused(table, second):
    with pytest.raises(InputError, match="line 4 starts another table"):
        table(f"a,b,c\n1,2,9\n3,5,7\n{second}\n5,6,1\n", missing=list("abcd"), drop_missing=True)


@pytest.mark.parametrize(
    "text",
    [
        " a \n---\n 1\n 3\n(2 rows)\n\n",
        "a    b\n---- ----\n1    2\n3    4\n\n(2 rows affected)\n",
        "+---+---+\n| a | b |\n+---+---+\n| 1 | 2 |\n| 3 | 4 |\n+---+---+\n2 rows in set (0.00 sec)\n",
    ],
)
def test_a_count_of_rows_ends_a_query(table, text):
    assert table(text, columns="a")[1] == [[1], [3]]


PARTS = "code,a,b\nA,8190,33\nB,36670,14\nC,5780,41\nTotal,50640,88\n"


@pytest.mark.parametrize(
    ("below", "count", "notice"),
    [
        ("Source: our own\n", 3, "notes below the table"),
        ("Source: our own,,\nShare,,0.5\n", 3, "skipped line 7, which is under the total"),
        ("Norway,700,12\n", 4, "line 6 is under the total but is read as data"),
    ],
)
def test_lines_under_a_total(table, below, count, notice):
    _, rows, notices = table(PARTS + below)
    assert (len(rows), notice in notices) == (count, True)


def test_a_gap_under_a_total_of_the_rows_below_is_a_missing_cell(table):
    with pytest.raises(InputError, match="line 5, column 'c': the value is missing"):
        table("code,a,b,c\nTotal,50640,88,3\nA,8190,33,1\nB,36670,14,2\nC,5780,41,\n")


def test_true_and_false(table):
    assert table("a;b\nTRUE;WAHR\nfalse;0\n;1\n", columns="1-2", drop_missing=True)[1] == [[1, 1], [0, 0]]
    for other in ("2", "maybe"):
        with pytest.raises(InputError, match="only if --columns names their column and it holds nothing else"):
            table(f"a,b\n1,True\n2,{other}\n3,False\n", columns="a,b")


@pytest.mark.parametrize(
    ("name", "values", "is_warned"),
    [
        ("created_at", [45021.25, 44888.5, 45308.75], True),
        ("born", [21345, 33001, 28876], True),
        ("x", range(44001, 45000, 97), True),
        ("salary", [45021, 44888, 45308], False),
        ("salary", range(41000, 48000, 500), False),
        ("salary", range(30001, 60000, 1997), False),
        ("speed", [120, 95, 130], False),
    ],
)
def test_day_numbers(table, name, values, is_warned):
    notices = table(f"{name},y\n" + "".join(f"{value},0.5\n" for value in values))[2]
    assert ("looks like dates" in notices) == is_warned
