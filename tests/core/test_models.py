"""A dict or list of layers is encrypted, averaged and decrypted as one."""

import json
import pickle
from pathlib import Path

import msgspec
import numpy as np
import pytest

import tpaillier as tp
from tpaillier.core.array import ARRAY_FORMAT
from tpaillier.core.numbers.layers import Layer

SAMPLES = Path(__file__).parents[1] / "samples"
MODEL = {"weight": np.float32([[0.5, -1.25], [0.1, 2]]), "bias": np.array([1.5, -3]), "steps": np.int64(7)}
PLAIN = {"weight": [[0.5, -1.25], [0.1, 2]], "bias": [1.5, -3], "steps": 7}
DOUBLE = {"weight": [[1, -2.5], [0.2, 4]], "bias": [3, -6], "steps": 14}


def plain(model):
    if isinstance(model, list):
        return [layer.tolist() for layer in model]
    return {name: layer.tolist() for name, layer in model.items()}


@pytest.fixture(params=["encrypt", "encrypt_packed"])
def encrypt(request, keys):
    return getattr(keys.public, request.param)


def test_a_model_comes_back_by_every_way_of_decrypting(keys, pair, encrypt, tmp_path):
    for model, expected in ((MODEL, PLAIN), (list(MODEL.values()), list(PLAIN.values()))):
        array = pickle.loads(pickle.dumps(encrypt(model)))
        results = [keys.decrypt(array), pair.reveal(array)]
        if keys.mode == "threshold":
            partials = [share.partial_decrypt(array) for share in keys.shares]
            results.append(tp.combine(array, *(type(one).from_bytes(one.to_bytes()) for one in partials)))
        assert all(plain(result) == expected for result in results)
    assert list(keys.decrypt(encrypt(MODEL))) == ["weight", "bias", "steps"]
    assert "a model of 3 layers" in repr(array)


def test_layers_are_matched_by_name(keys, encrypt):
    backwards = dict(reversed(DOUBLE.items()))
    average = np.average([encrypt(MODEL), encrypt(backwards)], axis=0, weights=[30, 10])
    assert plain(keys.decrypt(average * 0.8)) == PLAIN
    assert plain(keys.decrypt(backwards - encrypt(MODEL))) == PLAIN
    assert plain(keys.decrypt(sum([encrypt(MODEL)] * 2))) == plain(keys.decrypt(encrypt(backwards) + 0)) == DOUBLE


def test_a_list_of_many_layers_keeps_its_order(keys):
    layers = [np.full(size, size) for size in range(12)]
    assert plain(keys.decrypt(keys.public.encrypt(layers) + layers)) == [[2 * size] * size for size in range(12)]


def test_refusals_name_the_layer(make_keys):
    encrypt = make_keys("asymmetric").public.encrypt_packed
    model = encrypt(MODEL)
    for attempt, message in (
        (lambda: model + encrypt(MODEL | {"weight": np.ones(4)}), "layer 'weight' is missing .* another shape"),
        (lambda: model + {"bias": [1, 2]}, "layer 'weight' is missing"),
        (lambda: model + encrypt(np.ones(7)), "same layers"),
        (lambda: model + np.ones(7), "same layers"),
        (lambda: model["bias"], "a layer at a time"),
        (lambda: encrypt(MODEL | {"steps": 16}), "layer 'steps': .* larger bits="),
        (lambda: encrypt([np.ones(2), np.array([np.nan])]), "layer 1: NaN"),
        (lambda: encrypt({"dense": MODEL}), "layer 'dense': .* one flat dict"),
        (lambda: encrypt({0: [1]}), "text for their names"),
        (lambda: encrypt({}), "at least one layer"),
        (lambda: encrypt({"x" * 10**6: 1}), "in parts"),
    ):
        with pytest.raises(tp.Error, match=message):
            attempt()


@pytest.mark.parametrize(
    "change",
    [
        {"layers": (Layer("a", (6,)),)},
        {"layers": (Layer("a", (6,)), Layer("a", ()))},
        {"layers": (Layer("a", (6,)), Layer(1, ()))},
        {"layers": (Layer(1, (7,)),)},
        {"layers": (Layer("a", (7,)), Layer("b", (0, 2**32, 2**32)))},
        {"slot": 0},
    ],
)
def test_layers_that_do_not_fit_the_file_are_damage(make_keys, change):
    public = make_keys("asymmetric").public
    header, body = ARRAY_FORMAT.loads(public.encrypt(MODEL).to_bytes(), "")
    with pytest.raises(tp.FormatError, match="damaged"):
        public.array_from_bytes(ARRAY_FORMAT.dumps(msgspec.structs.replace(header, **change), body))


def test_only_a_model_needs_the_third_version(make_keys):
    keys = make_keys("threshold")
    for values, version in (([1], 2), (MODEL, 3)):
        array = keys.public.encrypt_packed(values)
        assert array.to_bytes().startswith(b"tpaillier array %d\n" % version)
        assert keys.shares[0].partial_decrypt(array).to_bytes().startswith(b"tpaillier partial %d\n" % version)


def test_the_frozen_samples_and_the_commands(run):
    folder = SAMPLES / "arrays-v3"
    assert plain(tp.load_keys(SAMPLES / "kmeans-v1").decrypt(tp.load_array(folder / "model.array"))) == PLAIN
    line = f"combine {folder}/c1.partial {folder}/c2.partial --check {folder}/model.array --verified"
    assert json.loads(run(f"{line} --json").out) == PLAIN
    assert run(line).out == "# layer 'weight'\n0.5,-1.25\n0.1,2\n# layer 'bias'\n1.5\n-3\n# layer 'steps'\n7\n"
