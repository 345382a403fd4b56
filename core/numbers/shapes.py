"""numpy's rules for shapes, with our errors."""

from typing import Annotated, Any, TypeAlias

import msgspec
import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import NDArray

from tpaillier.core.errors import InputError

Shape: TypeAlias = Annotated[tuple[Annotated[int, msgspec.Meta(ge=0, le=1 << 32)], ...], msgspec.Meta(max_length=32)]
"""A shape as it is read from a file or a peer."""

Axes: TypeAlias = int | tuple[int, ...] | None


def broadcast_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(shapes)) == 1:
        return shapes[0]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise InputError(f"shapes {listed} do not broadcast together; reshape or index one of them") from None


def check_axes(axis: Axes, ndim: int) -> tuple[int, ...]:
    """The axes meant, counted from 0. None means all."""
    try:
        return tuple(range(ndim)) if axis is None else tuple(normalize_axis_tuple(axis, ndim))
    except (TypeError, ValueError):
        raise InputError(f"axis={axis!r} does not fit an array of {ndim} dimensions") from None


def matmul_operands(a: NDArray[Any], b: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Views for which (a * b).sum(axis=-1) is a @ b."""
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(2, b.ndim)]:
        raise InputError(f"shapes {a.shape} and {b.shape} do not fit `@`: the inner lengths must be equal")
    if b.ndim > 1:
        b = b.swapaxes(-1, -2)
        if a.ndim > 1:
            a, b = a[..., :, None, :], b[..., None, :, :]
    broadcast_shape(a.shape, b.shape)
    return a, b
