"""ARFF, Parquet and the odd corners of workbooks."""

import gzip
import io
import re
import sys
import zipfile
from datetime import datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tpaillier.core.errors import InputError, MissingExtraError

ARFF = """% 1,2,3
% 4,5,6
@RELATION 'two words'
@attribute\t'body mass'\tINTEGER % grams
@Attribute note string
@attribute seen date "yyyy-MM-dd"
@attribute x real [0, 9]
@attribute class{1,2}
@data
% 7,8,9
"""


@pytest.mark.parametrize(
    "rows",
    [
        "12345678901234567891,'a, \\'b\\' 5%',2020-01-02,1.234,1\n\n0,?,?,2.5,2 % a comment\n",
        "12345678901234567891 a 2020-01-02 1.234 1\n\n0\tb\t?\t2.5\t2\n",
        "{0 12345678901234567891, 1 'a b', 2 2020-01-02, 3 1.234, 4 1}\n\n{1 c, 2 ?, 3 2.5, 4 2}\n",
    ],
)
def test_arff_is_read_exactly(read, rows):
    data = read(gzip.compress((ARFF + rows).encode()))
    assert (data.columns, data.decimals, data.tables[0].lines.tolist()) == (["body mass", "x"], 3, [11, 13])
    assert data.tables[0].values.tolist() == [[12345678901234567891000, 1234], [0, 2500]]
    assert "left out 1 category column: 'class'" in data.notices[-1]
    assert read(ARFF + rows, columns="class").tables[0].values.tolist() == [[1], [2]]


def test_skipping_the_declarations_reads_arff_as_a_plain_table(table):
    text = "@relation r\n@attribute a real\n@attribute b {1,2}\n@data\n1.5,1\n2.5,2\n"
    assert table(text, skip_rows=4)[:2] == (["column 1", "column 2"], [[1.5, 1], [2.5, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARFF + "1,a,?,2,1\n1,a,?,2\n", "line 12 is not a row of 5"),
        (ARFF + "1,a,?,2,1\n1,a,?,?,1\n", "line 12, column 'x': the value is missing"),
        (ARFF, "no data rows"),
        ("@relation r\n@attribute a real\n1\n", "line 3 is not an ARFF attribute"),
        ("@relation r\n@attribute bag relational\n", "relational"),
    ],
)
def test_faults_in_arff(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def parquet(**columns):
    pq.write_table(pa.table(columns), stream := io.BytesIO())
    return stream.getvalue()


def test_parquet(read):
    content = parquet(
        big=[2**62 + 1, -3],
        small=pa.array([0.1, 1.234], pa.float32()),
        cost=[Decimal("1.125"), Decimal("2.500")],
        ok=[True, False],
        seen=[datetime(2020, 1, 2), None],
        lists=[[1], [2]],
        blob=[b"\xff", b"1"],
    )
    data = read(content)
    assert (data.columns, data.decimals, data.tables[0].lines.tolist()) == (["big", "small", "cost"], 3, [1, 2])
    assert data.tables[0].values.tolist() == [[(2**62 + 1) * 1000, 100, 1125], [-3000, 1234, 2500]]
    for damaged in (content[:-20], content[:4] + bytes(60) + content[64:]):
        with pytest.raises(InputError, match="Parquet data is damaged"):
            read(damaged)


def test_parquet_from_pandas(table):
    frame = pd.DataFrame({"2019": [1.5, float("nan"), 3], "2020": [4, 5, None]}, index=[7, 2, 9])
    assert table(frame.to_parquet(), drop_missing=True)[:2] == (["2019", "2020"], [[1.5, 4]])


def test_a_named_index_in_parquet_is_left_out_unless_it_is_asked_for(table):
    content = pd.DataFrame({"a": [1.5, 2, 3], "b": [4, 5, 7]}, index=[5, 9, 22]).rename_axis("key").to_parquet()
    names, _, notices = table(content)
    assert (names, "left out column 'key'" in notices) == (["a", "b"], True)
    assert table(content, columns="key")[1] == [[5], [9], [22]]


def test_parquet_names_its_extra(read, monkeypatch):
    content = parquet(x=[1])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(MissingExtraError, match=r"\[parquet\]"):
        read(content)
    assert read("PAR1,PAR2\n1,2\n").columns == ["PAR1", "PAR2"]


def workbook(rows, *changes):
    """A workbook, with pairs of old and new text replaced in its XML."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    unused = set(changes)
    with zipfile.ZipFile(saved) as archive, zipfile.ZipFile(changed := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            text = archive.read(name).decode()
            for old, new in changes:
                if old in text:
                    unused.discard((old, new))
                    text = text.replace(old, new)
            copy.writestr(name, text)
    assert not unused
    return changed.getvalue()


XY = [["x", "y"], [1.5, 2], [3, 4]]


def test_openpyxl_warns_nobody(table, recwarn):
    extension = '<extLst><ext uri="{78C0D931-6437-407d-A8EE-F0AAD7539E65}"/></extLst></worksheet>'
    content = workbook(XY + [[5, 6]] * 300, ("</worksheet>", extension))
    assert len(table(content)[1]) == 302
    assert not recwarn.list
    with pytest.warns(UserWarning, match="extension"):
        list(openpyxl.load_workbook(io.BytesIO(content), read_only=True).active.values)


def test_strict_open_xml(table):
    usual, strict = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    content = workbook(
        XY,
        (f"{usual}/spreadsheetml/2006/main", f"{strict}/spreadsheetml/main"),
        (f"{usual}/officeDocument/2006/relationships", f"{strict}/officeDocument/relationships"),
        ("<workbook ", '<workbook conformance="strict" '),
    )
    assert table(content)[:2] == (XY[0], XY[1:])


def test_formulas_without_a_saved_value(table):
    rows = [["x", "twice"], [1, "=A2*2"], [3, "=A3*2"]]
    names, _, notices = table(workbook(rows))
    assert names == ["x"]
    assert "left out 1 formula column: 'twice'" in notices
    assert "no saved value" in notices
    assert "empty" not in notices
    for content, options in [
        (workbook(rows), {"columns": "twice"}),
        (workbook([["x"], ["=1+1"]]), {}),
        (workbook([*XY, [5, "=1+1"]]), {}),
    ]:
        with pytest.raises(InputError, match=r"no saved value.*spreadsheet"):
            table(content, **options)
    saved = workbook(rows, ("A2*2</f><v />", "A2*2</f><v>2</v>"), ("A3*2</f><v />", "A3*2</f><v>6</v>"))
    assert table(saved) == (["x", "twice"], [[1, 2], [3, 6]], "")


def formatted(*codes, values=(0.125, 0.4, 0.08)):
    """A workbook whose column `b` has these number formats in turn."""
    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    for row, value in enumerate(values):
        book.active.append([row * 7, value])
        book.active.cell(row + 2, 2).number_format = codes[row % len(codes)]
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    ("code", "unit"),
    [
        ('"$"#,##0.00_);[Red]("$"#,##0.00)', "$"),
        ('_("$"* #,##0.00_)', "$"),
        ("#,##0.00\\ [$€-407]", "€"),
        ("[$CHF] 0.00", "CHF"),
        ("£0", "£"),
        ('0.0" kg"', "kg"),
        ('#,##0 "lb"', "lb"),
        ('0.0"%"', "%"),
        ("0.00%", "a percentage format"),
        ("#,##0.00\\ _€", None),
        ("[$-409]0.00", None),
        ('0.0,,"M"', None),
        ('#,##0,"k"', None),
        ("0.00E+00", None),
        ("@", None),
        ("General", None),
    ],
)
def test_owners_units_in_formats_are_compared(read, code, unit):
    if unit:
        with pytest.raises(InputError, match=re.escape(f"a.csv it is in {unit};")):
            read(formatted(code), "a,b\n1,¥5\n")
    else:
        assert read(formatted(code), "a,b\n1,¥5\n").points()[:, 1].tolist() == [0.125, 0.4, 0.08, 5]


def test_a_column_has_one_unit_in_its_formats(read, table):
    for codes in (('"$"0', "0[$€-407]"), ("0%", "General")):
        with pytest.raises(InputError, match=r"column 'b' mixes units \(line 2 is in .*, and line 3 is in"):
            read(formatted(*codes))
        assert table(formatted(*codes), exclude="b")[0] == ["a"]
    assert table(formatted('"$"0', "General")) == (["a", "b"], [[0, 0.125], [7, 0.4], [14, 0.08]], "")
    assert table(formatted("0%", "General", values=(0.5, 0)))[1] == [[0, 0.5], [7, 0]]
    assert len(read(formatted('"$"0'), formatted("[$$-409]0.00"), "a,b\n1,$5\n").points()) == 7
