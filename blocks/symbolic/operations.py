"""The operations that every block is written in, and what each one means.

A back end implements these, the leaves (``const``, ``symbol``, ``step``, ``read``) and counted loops, and nothing
else. Every operand and result is a two-dimensional array of float64. A truth value is 1.0 or 0.0.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagflow.support.arrays import as_floats
from lagflow.support.errors import DiagramError

Array = NDArray[np.float64]
Shape = tuple[int, int]


def _truth(compare: Callable[[Array, Array], NDArray[np.bool_]]) -> Callable[[Array, Array], Array]:
    return lambda a, b: compare(a, b).astype(np.float64)


def _select(condition: Array, a: Array, b: Array) -> Array:
    return np.where(condition != 0, a, b)


ELEMENTWISE: dict[str, Callable[..., Array]] = {
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
    "single": lambda a: a.astype(np.float32).astype(np.float64),
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "atan2": np.arctan2,
    "less": _truth(np.less),
    "less_equal": _truth(np.less_equal),
    "equal": _truth(np.equal),
    "select": _select,
}
"""These stretch an operand's dimensions of size one to the result's shape."""

COMPARISONS = frozenset({"less", "less_equal", "equal"})

# The finaliser of SplitMix64 (Steele, Lea and Flood, 2014): a bijection of 64-bit words that mixes them well.
MIX_STEPS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
MIX_INCREMENT = 0x9E3779B97F4A7C15


def _mix(word: NDArray[np.uint64]) -> NDArray[np.uint64]:
    word = word + np.uint64(MIX_INCREMENT)
    for shift, factor in MIX_STEPS:
        word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
    return word


def _uniform(shape: Shape, *keys: Array) -> Array:
    """Numbers in (0, 1) that depend on the keys alone, so a run needs no generator state."""
    word = np.zeros((1, 1), np.uint64)
    for key in keys:
        word = _mix(word ^ key.astype(np.int64).view(np.uint64))
    word = _mix(word ^ np.arange(shape[0] * shape[1], dtype=np.uint64).reshape(shape))
    return ((word >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def _row(matrix: Array, index: Array) -> Array:
    position = index.item()
    first = int(min(position, len(matrix) - 1)) if position > 0 else 0
    return matrix[first : first + 1]


def _product(a: Array, b: Array) -> Array:
    """A matrix product in which a factor of zeros, or the identity, makes no NaN of the other's infinities."""
    result = a @ b
    if math.isfinite(result.sum()):
        return result
    if not (a.any() and b.any()):
        return np.zeros_like(result)
    return b if np.array_equal(a, np.eye(len(a))) else a if np.array_equal(b, np.eye(len(b))) else result


_OF_CONSTANTS: dict[str, Callable[..., Array]] = {"power": np.power, "product": _product}
"""These are always carried out before the run, so no back end meets them."""


def _call(function: Callable[..., object], shape: Shape, arguments: tuple[Array, ...]) -> Array:
    what = f"the result of the function {getattr(function, '__name__', type(function).__name__)}"
    result = as_floats(what, function(*(argument.copy() for argument in arguments)), DiagramError)
    if result.size != shape[0] * shape[1]:
        raise DiagramError(f"{what} must be {shape[0]}x{shape[1]}, but its shape is {result.shape}")
    return result.reshape(shape).copy()


def implementation(op: str, shape: Shape, attr: Any) -> Callable[..., Array]:
    """The NumPy function of the operands' values that defines an operation."""
    match op:
        case "matmul":
            return np.matmul
        case "transpose":
            return np.transpose
        case "slice":  # attr is the top left corner
            window = (slice(attr[0], attr[0] + shape[0]), slice(attr[1], attr[1] + shape[1]))
            return lambda a: a[window]
        case "row":  # an index out of range takes the nearest row
            return _row
        case "concat":  # attr is the axis
            return lambda *parts: np.concatenate(parts, axis=attr)
        case "reshape":
            return lambda a: a.reshape(shape)
        case "diagonal":
            return lambda a: a.diagonal().reshape(shape)
        case "symmetric":  # the lower triangle, mirrored
            lower = np.tri(shape[0], dtype=bool)
            return lambda a: np.where(lower, a, a.T)
        case "largest":  # NaN entries are passed over
            return lambda a: np.fmax.reduce(a, axis=None).reshape(1, 1)
        case "uniform":
            return lambda *keys: _uniform(shape, *keys)
        case "call":  # attr is a Python function
            return lambda *arguments: _call(attr, shape, arguments)
    return ELEMENTWISE.get(op) or _OF_CONSTANTS[op]
