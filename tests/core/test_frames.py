"""Every kind of frame and series gets the same checks, and loses nothing on the way in."""

import datetime
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tpaillier as tp
from tpaillier.core.numbers.encoding import encode
from tpaillier.core.numbers.frames import frame_of, series_of
from tpaillier.core.numbers.labels import in_column_order

BIG = 2**53 + 1
FRAMES = {
    "pandas": lambda columns: pd.DataFrame({name: pd.array(cells) for name, cells in columns.items()}),
    "pandas on Arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "Arrow table": pa.table,
    "Arrow batch": pa.record_batch,
}
SERIES = {
    "pandas": lambda cells: pd.Series(pd.array(cells)),
    "polars": pl.Series,
    "Arrow": pa.array,
    "chunked Arrow": lambda cells: pa.chunked_array([cells]),
}
NOT_NUMBERS = [
    ([1, None], r"row 1 \(counted from 0\).* is missing"),
    ([1.0, float("nan")], "row 1 .* is missing or NaN"),
    ([1.0, float("inf")], "row 1 .* is infinite"),
    (["1", "2"], "row 0 .* is text"),
    ([datetime.datetime(2024, 1, 1)] * 2, "dates and times"),
    ([datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC)] * 2, "dates and times"),
    ([datetime.date(2024, 1, 1)] * 2, "dates and times"),
    ([datetime.time(12)] * 2, "dates and times"),
    ([datetime.timedelta(1)] * 2, "dates and times"),
]


@pytest.fixture(params=FRAMES)
def make(request):
    return FRAMES[request.param]


def test_each_column_keeps_its_digits(make):
    columns = {"n": [BIG, -3], "x": [0.5, 0.1], "d": [Decimal("1.1"), Decimal("2.5")], "b": [True, False]}
    assert encode(make(columns), 1).mantissas.tolist() == [[BIG * 10, 5, 11, 10], [-30, 1, 25, 0]]


@pytest.mark.parametrize(("cells", "message"), NOT_NUMBERS)
def test_what_is_no_number_is_refused_with_its_place(make, cells, message):
    with pytest.raises(tp.InputError, match=message) as caught:
        encode(make({"good": [0.5, 1.5], "bad": cells}))
    assert "column 'bad'" in str(caught.value)


@pytest.mark.parametrize("kind", SERIES)
def test_series(kind):
    assert encode(SERIES[kind]([BIG, 1])).mantissas.tolist() == [BIG, 1]
    assert frame_of(SERIES[kind]([1])) is None
    for cells, message in NOT_NUMBERS:
        with pytest.raises(tp.InputError, match=message):
            encode(SERIES[kind](cells))


def test_missing_cells_are_marked_and_cost_the_others_nothing(make):
    frame = frame_of(make({"n": [BIG, None, 2], "x": [None, float("nan"), 0.5], "sex": ["f", None, "m"]}))
    assert (len(frame), frame.labels) == (3, ("n", "x", "sex"))
    assert [(column.values.tolist(), column.missing.tolist()) for column in frame.columns()] == [
        ([BIG, 0, 2], [False, True, False]),
        ([0, 0, 0.5], [True, True, False]),
        (["f", 0, "m"], [False, True, False]),
    ]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (pl.DataFrame({"a": pl.Series([2**70], dtype=pl.Int128), "b": np.float32([0.1])}), [[2**70, Fraction(1, 10)]]),
        (pl.Series([[1, 2], [3, 4]], dtype=pl.Array(pl.Int64, 2)), [[1, 2], [3, 4]]),
        (pd.DataFrame([[BIG, 2]], columns=["a", "a"]).astype("category"), [[BIG, 2]]),
        (pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])), [[1, 2]]),
        (pd.Series([1.0, 0.0], dtype="Sparse[float]"), [1, 0]),
        (pa.table([[1], [2]], names=["a", "a"]), [[1, 2]]),
        (pd.DataFrame(index=range(2)), [[], []]),
    ],
)
def test_rarer_columns(values, expected):
    assert (encode(values, 12).mantissas.astype(object) * Fraction(1, 10**12)).tolist() == expected


@pytest.mark.parametrize("cells", [[{"a": 1}], [[1, 2]], pl.Series([[1, 2]], dtype=pl.Array(pl.Int64, 2))])
def test_nested_cells_are_refused(cells):
    with pytest.raises(tp.InputError):
        encode(pl.DataFrame({"a": [1], "b": cells}))


def test_arrays_and_lists_are_no_frames_and_do_not_load_narwhals():
    assert [read(values) for read in (frame_of, series_of) for values in (np.eye(2), [[1]], 1)] == [None] * 6
    script = (
        "import sys, numpy, tpaillier as tp; tp.PublicKey(2**2047 + 1).encrypt([numpy.ones(1)]) * 2.5;"
        "sys.exit('narwhals' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_columns_are_matched_by_name(make):
    points = make({"note": ["p", "q"], "b": [3, 4], "a": [1, 2]})
    assert in_column_order(points, ["a", "b"], "init").tolist() == [[1, 3], [2, 4]]
    with pytest.raises(tp.InputError, match="init has no column 'c'"):
        in_column_order(points, ["a", "c"], "init")
    with pytest.raises(tp.InputError, match="repeated name 'a'"):
        in_column_order(points, ["a", "a"], "init")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [None, ["x", "y"]])
def test_columns_without_a_name_in_common_go_by_position(labels):
    assert in_column_order(pd.DataFrame([[1, 2]]), labels, "init").tolist() == [[1, 2]]
    with pytest.warns(UserWarning, match="matched by position"):
        assert in_column_order(pl.DataFrame({"b": [1], "a": [2]}), labels, "init").tolist() == [[1, 2]]


def test_a_series_of_the_datas_columns_is_put_in_their_order():
    assert in_column_order(pd.Series({"b": BIG, "a": 1}), ["a", "b"], "bounds").tolist() == [1, BIG]
    with pytest.raises(tp.InputError, match="bounds has no column 'c'"):
        in_column_order(pd.Series({"b": 2, "a": 1}), ["a", "c"], "bounds")


COUNTS = pd.Series(list("yyyx")).value_counts()


@pytest.mark.parametrize(
    "labelled", [COUNTS, COUNTS.sort_index(), pd.Series([5, 5, 2]).value_counts(), COUNTS.to_frame().rename_axis(None)]
)
def test_labels_that_pandas_would_match_by_give_a_warning(keys, pair, labelled):
    a = keys.public.encrypt([2, 1])
    for call in (
        keys.public.encrypt,
        keys.public.encrypt_packed,
        lambda b: keys.public.encrypt([b, b]),
        lambda b: keys.public.encrypt_packed({"layer": b}),
        lambda b: a + b,
        lambda b: b - a,
        lambda b: b * a,
        lambda b: a / b,
        lambda b: a @ b,
        lambda b: pair.less_equal(a, b),
    ):
        with pytest.warns(UserWarning, match=r"by position .* reindex") as caught:
            call(labelled)
        assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_the_advice_gives_what_pandas_gives_and_plain_rows_give_no_warning(keys, make):
    first, second = pd.Series(list("xxy")).value_counts(), COUNTS
    a, b = (counts.reindex(["x", "y"]).to_numpy() for counts in (first, second))
    assert keys.decrypt(keys.public.encrypt(a) + b).tolist() == (first + second).tolist() == [3, 4]
    filtered, frame = pd.Series([1, 0, 2])[lambda values: values > 0], make({"p": [1, 2], "q": [3, 4]})
    assert keys.decrypt(keys.public.encrypt(frame) @ filtered).tolist() == [7, 10]
    with pytest.warns(UserWarning, match="by position"):
        keys.public.encrypt(frame) + frame
