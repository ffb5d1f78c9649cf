"""Checking the matrices of a model."""

from collections.abc import Sequence

import numpy as np

from lagflow.blocks.covariance_checks import check_covariance, unrounded
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.shapes import check_size
from lagflow.support.arrays import as_floats
from lagflow.support.errors import ModelError
from lagflow.support.messages import warn


def frozen(array: Array) -> Array:
    copy = np.array(array, dtype=np.float64, order="C")
    copy.setflags(write=False)
    return copy


def _finite(name: str, array: Array) -> Array:
    if np.count_nonzero(np.isfinite(array)) < array.size:
        where = np.argwhere(~np.isfinite(array))[0]
        raise ModelError(f"{name} must be finite, but its entry {where.tolist()} is {array[tuple(where)]}")
    return array


def matrix(name: str, given: object, rows: int | None, columns: int | None, why: str = "") -> Array:
    """One matrix, or one for each step. A flat list is a row or a column where the known size leaves no doubt."""
    array = as_floats(name, given, ModelError)
    shape = array.shape
    if array.ndim < 2:
        array = (
            array.reshape(1, -1) if rows in (None, 1) and (columns is not None or rows == 1) else array.reshape(-1, 1)
        )
    fits = rows in (None, array.shape[-2]) and columns in (None, array.shape[-1])
    if array.ndim > 3 or not fits:
        wanted = (
            f"be {rows}x{columns}" if rows and columns else f"have {rows} rows" if rows else f"have {columns} columns"
        )
        raise ModelError(f"{name} must {wanted}{why}, but its shape is {shape}. One that varies in time has time first")
    check_size(array.shape[-2:])
    return frozen(_finite(name, array))


def square(name: str, given: object) -> Array:
    array = as_floats(name, given, ModelError)
    if array.ndim > 3 or not array.size or (array.size > 1 and (array.ndim < 2 or array.shape[-1] != array.shape[-2])):
        raise ModelError(f"{name} must be a square matrix, or one for each step, but its shape is {array.shape}")
    return matrix(name, array, *(array.shape[-2:] if array.ndim > 1 else (1, 1)))


def _times_identity(number: Array | float, size: int) -> Array:
    """Without multiplying, which would make NaN of an infinity."""
    square = np.zeros((size, size))
    square.flat[:: size + 1] = number
    return square


def covariance(name: str, given: object, size: int, why: str) -> Array:
    """A number stands for that many times the identity."""
    array = as_floats(name, given, ModelError)
    if array.ndim == 0:
        array = _times_identity(array, size)
    elif array.ndim == 1 and array.size > 1:
        raise ModelError(
            f"{name} is a flat list, which could be a diagonal or a value for each step. "
            f"Give a number, a {size}x{size} matrix, or an array of shape (steps, {size}, {size})"
        )
    array = matrix(name, array, size, size, why)
    try:
        return frozen(check_covariance(name, array, ModelError))
    except ModelError:
        if (nearest := unrounded(array)) is None:
            raise
    advice = " To state it exactly, give the directions of the noise as G, and its size as Q" if name == "Q" else ""
    warn(f"{name} misses being a covariance only by the rounding of its entries, so the nearest one is used.{advice}")
    return frozen(nearest)


def prior(x0: object, P0: object, n: int) -> tuple[Array, Array]:
    """The mean as a flat array, and the covariance with ``inf`` on the diagonal for each diffuse state."""
    mean = np.zeros(n) if x0 is None else as_floats("x0", x0, ModelError)
    if mean.shape not in ((n,), (n, 1)) and not (n == 1 and mean.ndim == 0):
        raise ModelError(f"x0 must have {n} entries, one for each state, but its shape is {mean.shape}")
    if isinstance(P0, str):
        if P0 != "diffuse":
            raise ModelError(f"P0 must be a covariance, 'diffuse' or (if linear) 'stationary', but it is {P0!r}")
        return frozen(_finite("x0", mean.reshape(n))), frozen(_times_identity(np.inf, n))
    spread = as_floats("P0", P0, ModelError)
    if spread.ndim > 2:
        raise ModelError(f"P0 must be one {n}x{n} matrix, but its shape is {spread.shape}")
    spread = _times_identity(spread, n) if spread.ndim == 0 else spread.reshape(1, 1) if spread.size == 1 else spread
    diffuse = np.diag(spread.diagonal() == np.inf) if spread.shape == (n, n) else np.False_
    finite = covariance("P0", np.where(diffuse, 0.0, spread), n, f" for {n} states")
    return frozen(_finite("x0", mean.reshape(n))), frozen(np.where(diffuse, np.inf, finite))


def names(key: str, given: object, count: int) -> tuple[str, ...] | None:
    if given is None:
        return None
    given = [given] if isinstance(given, str) else given
    if not isinstance(given, Sequence | np.ndarray) or not all(isinstance(name, str) and name for name in given):
        raise ModelError(f"{key} must be a list of names; in a file, put a name that looks like a number in quotes")
    if len(given) != count or len(set(given)) != count:
        raise ModelError(f"{key} must have {count} different names, but it is {list(given)}")
    return tuple(map(str, given))
