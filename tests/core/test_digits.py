"""No digit is lost in silence on the way in, and nothing grows on the way out and back."""

import copy
import datetime
import json
import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import phe
import pytest

import tpaillier as tp
from tpaillier.core.array import ARRAY_FORMAT, header_of
from tpaillier.core.numbers.encoding import encode

pytestmark = pytest.mark.filterwarnings("error")

NORMAL = np.random.default_rng(0).normal(size=(2000, 3))


@pytest.fixture(scope="module")
def keys(make_keys):
    return make_keys("asymmetric")


@pytest.fixture(scope="module")
def read(keys):
    return lambda array: keys.decrypt(array, exact=True).tolist()


@pytest.mark.parametrize(
    "values",
    [
        2e-10,
        np.float32(2e-10),
        1.602176634e-19,
        0.1234567891,
        Decimal("1.000000000000000001"),
        Fraction(1, 2**20),
        [1.0, 2.5e-9],
        [*NORMAL[:, 0], 2e-10],
        [*NORMAL[:, 0], Decimal("0.123456789012345678")],
        NORMAL * 1e-10,
        NORMAL * 1e-20,
        NORMAL.round(11),
        (NORMAL * 1e-8).astype(np.float32),
        NORMAL * [1e6, 1, 1e-10],
        pd.DataFrame({"count": np.arange(2000), "mass": NORMAL[:, 0] * 1e-10}),
        pd.Series([2e-10], dtype="Float64"),
    ],
    ids=lambda _: "",
)
def test_the_default_decimals_warn_of_digits_that_were_meant(values):
    with pytest.warns(UserWarning, match="decimals=") as caught:
        encode(values)
    assert [warning.filename for warning in caught] == [__file__]
    encode(values, decimals=9)


@pytest.mark.parametrize(
    "values",
    [
        0.1 + 0.2,
        0.1 + 0.2 - 0.3,
        1 / 3,
        3 * 1e-9,
        Fraction(1, 3),
        Decimal("1.500000000000000000"),
        sum([0.1] * 1000),
        np.sin([0, np.pi / 2, np.pi]),
        [[1.0, np.sin(np.pi)]] * 4,
        NORMAL,
        NORMAL.tolist(),
        NORMAL / 1000,
        NORMAL.astype(np.float32) / 100,
        NORMAL.astype(np.float16) / 100,
        [[0.5, NORMAL[0, 0] * 1e-8, 0.25]],
    ],
    ids=lambda _: "",
)
def test_they_stay_quiet_about_noise(values):
    assert encode(values).decimals == 9


def test_every_way_in_warns(keys):
    tiny = [[1e-10], [2e-10], [8e-10], [9e-10]]
    with tp.local_pair(keys, isolate=False) as pair:
        for way_in in (
            keys.public.encrypt,
            keys.public.encrypt_packed,
            lambda rows: tp.kmeans(pair, [rows], 2, bits=1),
        ):
            with pytest.warns(UserWarning, match="larger decimals="):
                way_in(tiny)
        result = tp.kmeans(pair, [tiny], 2, bits=1, decimals=10, init=[0, 2])
    assert result.centers.tolist() == [[1.5e-10], [8.5e-10]]
    keys.public.encrypt_packed(tiny, decimals=6)


def test_nothing_goes_through_a_float_of_another_width(keys, read):
    long, short = np.array([2**60 + 1, 3]), np.float32([0.1, 16.3])
    expected = [[2**60 + 1, Fraction(1, 10)], [3, Fraction(163, 10)]]
    for table in (
        pd.DataFrame({"long": long, "short": short}),
        pd.DataFrame({"long": long, "short": short}).astype({"long": "Int64", "short": "Float32"}),
        list(zip(long, short, strict=True)),
    ):
        assert read(keys.public.encrypt(table)) == read(keys.public.encrypt(1) * table) == expected
    assert read(keys.public.encrypt([long, pd.Series(short)]).T) == expected
    with tp.local_pair(keys, isolate=False) as pair:
        result = tp.kmeans(pair, [pd.DataFrame({"long": long, "short": short})], 2, init=[0, 1], max_iter=1)
    assert result.exact_centers.tolist() == expected


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_short_floats_round_as_they_print(dtype):
    values = (NORMAL * [1e-3, 1, 1e3]).astype(dtype).ravel()
    assert encode(values, 6).mantissas.tolist() == [round(Fraction(str(value)) * 10**6) for value in values]


def test_a_stored_tally_grows_by_its_ballots_alone(keys, read):
    ballot = tally = keys.public.encrypt(1, bits=1)
    for count in range(2, keys.public.capacity + 50):
        tally = keys.public.array_from_bytes((tally + ballot).to_bytes())
        assert tally.bound == count
    assert read(tally) == count


def test_no_way_out_and_back_changes_an_array(keys, read):
    for array in (keys.public.encrypt([1.5, -2]) * 0.3 / 7 + 1, keys.public.encrypt_packed([1.5, -2]) * 3 / 0.7):
        for twin in (copy.deepcopy(array), pickle.loads(pickle.dumps(array))):
            assert (header_of(twin), read(twin)) == (header_of(array), read(array))


def test_the_frozen_arrays_of_version_2():
    samples = Path(__file__).parent.parent / "samples"
    keys = tp.load_keys(samples / "kmeans-v1")
    divided, packed = (tp.load_array(samples / "arrays-v2" / name) for name in ("divided.array", "packed.array"))
    assert (divided.bound, divided.divisor) == (1023 * 7, Fraction(3, 2))
    assert keys.decrypt(divided, exact=True).tolist() == [5, Fraction(-22, 3)]
    assert keys.decrypt(packed + packed).tolist() == (np.arange(-15, 15).reshape(5, 6) / 2).tolist()


def test_a_fresh_array_is_written_for_the_first_release_too(keys):
    array = keys.public.encrypt([1.5])
    assert array.to_bytes().startswith(b"tpaillier array 1\n")
    assert (array / 3).to_bytes().startswith(b"tpaillier array 2\n")


@pytest.mark.parametrize(
    "change", [{"bound": 1}, {"bound": 1 << 70}, {"slot": 64}, {"slot": 500}, {"over": 1 << 9000}, {"times": 0}]
)
def test_an_impossible_header_is_refused(keys, change):
    header, body = ARRAY_FORMAT.loads(keys.public.encrypt([1]).to_bytes(), "the data")
    with pytest.raises(tp.FormatError, match="damaged"):
        keys.public.array_from_bytes(ARRAY_FORMAT.dumps(type(header)(header.n, (1,), 64, 0, **change), body))


def test_ciphertexts_come_through_json_as_digits(make_keys):
    keys = make_keys("threshold")
    texts = json.loads(json.dumps([[str(cell)] for cell in keys.public.encrypt([3, -7]).ciphertexts()]))
    for cells in (texts, np.array(texts), pd.DataFrame(texts)):
        assert keys.decrypt(keys.public.from_ciphertexts(cells, bits=3)).tolist() == [[3], [-7]]
    assert tp.combine(*(share.partial_decrypt(texts[1][0]) for share in keys.shares)).item() == -7
    for bad, message in (("0x1f", "other text"), ("", "other text"), (1e150, "lost"), ("9" * 5000, "check the key")):
        with pytest.raises(tp.InputError, match=message):
            keys.public.from_ciphertexts([bad], bits=3)


def test_messages_name_the_real_cause(keys):
    a, days = keys.public.encrypt([1, 2]), pd.date_range("2020-01-01", periods=2)
    for values, message in (
        (a, "encrypted already"),
        ([a, a], "encrypted already"),
        (keys.public.encrypt_packed([1]), "encrypted already"),
        (a.ciphertexts(), "from_ciphertexts"),
        (phe.PaillierPublicKey(keys.public.n).encrypt(1), "import_numbers"),
        (pd.DataFrame({"size": [1, 2], "born": days}), "column 'born' .* dates"),
        (pd.Series(days.tz_localize("UTC")), "dates"),
        ([days.to_numpy("M8[ns]")], "dates"),
        ([np.timedelta64(1, "ns")], "dates"),
        (datetime.date(2020, 1, 1), "dates"),
    ):
        with pytest.raises(tp.Error, match=message):
            keys.public.encrypt(values)
    with pytest.raises(tp.InputError, match=r"divisor.*pair\.round"):
        a.mean().ciphertexts()
