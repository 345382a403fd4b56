"""A model, which is a dict or list of arrays, as one flat array and back.

The layers lie in the order of their names, so two owners' dicts add up whatever order each was built in.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import CapacityError, InputError
from tpaillier.core.numbers.encoding import as_numbers, as_objects
from tpaillier.core.numbers.labels import warn_of_labels
from tpaillier.core.numbers.shapes import Shape

_MAX_BYTES = 1_000_000  # Of names and shapes, which a file's header must hold.


class Layer(msgspec.Struct, frozen=True, array_like=True):
    name: str | int
    """A key of a dict, or a position in a list."""
    shape: Shape


Layers: TypeAlias = tuple[Layer, ...]
"""In the order that the caller gave. Empty for an array that is no model."""


def is_model(values: object) -> bool:
    """Whether `values` is a dict, or a list of arrays whose shapes differ. Those of one shape make an array."""
    if isinstance(values, list | tuple):
        return all(hasattr(item, "shape") for item in values) and len({tuple(item.shape) for item in values}) > 1
    return isinstance(values, Mapping)


def split_model(model: Any) -> tuple[Layers, dict[str | int, NDArray[Any]]]:
    """A dict's or list's layers, and the numbers of each in the order of the flat array."""
    if isinstance(model, Mapping) and not (model and all(isinstance(name, str) for name in model)):
        raise InputError("a model given as a dict needs at least one layer, and text for their names; or give a list")
    arrays = {}
    for name, values in model.items() if isinstance(model, Mapping) else enumerate(model):
        with naming_layer(name):
            if is_model(values):
                raise InputError("it holds further layers; give the model as one flat dict or list of arrays")
            arrays[str(name) if isinstance(name, str) else name] = as_numbers(values)
        warn_of_labels(values, axes=(0,))
    layers = tuple(Layer(name, array.shape) for name, array in arrays.items())
    if len(msgspec.json.encode(layers)) > _MAX_BYTES:
        raise InputError("the model has too many layers, or too long names, for one file; encrypt it in parts")
    return layers, {name: arrays[name] for name in sorted(arrays)}


@contextmanager
def naming_layer(name: str | int) -> Iterator[None]:
    try:
        yield
    except (InputError, CapacityError) as error:
        raise type(error)(f"layer {name!r}: {error}") from None


def flatten_like(layers: Layers, values: object) -> object:
    """A plain model with these layers as a flat array. One number stays as it is."""
    if isinstance(values, Mapping | list | tuple):
        own, arrays = split_model(values)
        check_same_layers(layers, own)
        return np.concatenate([as_objects(array).reshape(-1) for array in arrays.values()])
    if as_numbers(values).ndim:
        check_same_layers(layers, ())
    return values


def check_same_layers(first: Layers, second: Layers) -> None:
    if first != second and (odd := set(first) ^ set(second)):
        name = next(layer.name for layer in first + second if layer in odd)
        raise InputError(
            f"layer {name!r} is missing on one side, or has another shape there; "
            "a model adds only to one number, or to a model with the same layers"
        )


def are_layers_of(layers: Layers, shape: tuple[int, ...]) -> bool:
    """Whether layers that were read from a file make up a flat array of this shape."""
    names = [layer.name for layer in layers]
    is_dict = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return (
        (is_dict or names == list(range(len(names))))
        and all(math.prod(extent or 1 for extent in layer.shape) <= 1 << 40 for layer in layers)
        and shape == (sum(math.prod(layer.shape) for layer in layers),)
    )


def in_layers(flat: NDArray[Any], layers: Layers) -> Any:
    """A model's dict or list of arrays, or `flat` as it is if there are no layers."""
    if not layers:
        return flat
    arrays, start = {}, 0
    for layer in sorted(layers, key=lambda layer: layer.name):
        end = start + math.prod(layer.shape)
        arrays[layer.name], start = flat[start:end].reshape(layer.shape), end
    model = {layer.name: arrays[layer.name] for layer in layers}
    return model if isinstance(layers[0].name, str) else list(model.values())
