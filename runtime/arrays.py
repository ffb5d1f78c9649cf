"""Turning what a caller gave into the float64 arrays that kernels take."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.support.arrays import as_floats, is_masked
from lagflow.support.errors import DataError


def _wanted(shape: Shape) -> tuple[int, ...]:
    return shape[:1] if shape[1] == 1 else shape


def _fits(given: tuple[int, ...], shape: Shape) -> bool:
    return given in (shape, _wanted(shape)) or (given == () and shape == (1, 1))


def _is_missing(row: object) -> bool:
    return row is None or (is_masked(row) and row is np.ma.masked) or (isinstance(row, float) and row != row)


def one_step(name: str, given: object, shape: Shape) -> Array:
    """One step's value. ``None`` or a lone NaN means that all of it is missing."""
    if _is_missing(given):
        return np.full(shape, np.nan)
    array = as_floats(name, given, DataError)
    if not _fits(array.shape, shape):
        raise DataError(f"{name} must have the shape {_wanted(shape)} for one step, but it has {array.shape}")
    return array.reshape(shape)


def many_steps(name: str, given: object, shape: Shape) -> Array:
    """An array of shape (steps, rows, columns). In a list, ``None`` stands for a row that is wholly missing."""
    if isinstance(given, list | tuple) and any(map(_is_missing, given)):
        like = next((row for row in given if not _is_missing(row)), np.empty(_wanted(shape)))
        gap = np.full(as_floats(name, like, DataError).shape, np.nan)
        given = [gap if _is_missing(row) else row for row in given]
    array = as_floats(name, given, DataError)
    if array.shape != (0,) and (array.ndim == 0 or not _fits(array.shape[1:], shape)):
        wanted = ", ".join(map(str, _wanted(shape)))
        raise DataError(f"{name} must have the shape (steps, {wanted}), with time first, but it has {array.shape}")
    return np.require(array.reshape(len(array), *shape), requirements=["C", "A"])


def published(array: Array) -> Array:
    """A result as users see it: a column loses its last axis."""
    return array[..., 0] if array.shape[-1] == 1 else array


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Of the numbers in a signal of some rows and columns."""
    rows, columns = (*shape, 1, 1)[:2]
    if rows * columns == 1:
        return [name]
    return [f"{name}[{i}]" + f"[{j}]" * (columns > 1) for i in range(rows) for j in range(columns)]
