"""The arguments of functions that take only matrices which stay the same from step to step."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.errors import EquationError, Undetermined
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Unknown, Value, constant, whole_number


def require_constant(value: Value, what: str) -> Value:
    if isinstance(value, Unknown):
        raise Undetermined
    if not value.is_constant:
        raise EquationError(f"{what} needs constant matrices, but these change from step to step")
    return value


def constant_entries(value: Value, what: str) -> Array:
    return np.asarray(require_constant(value, what).data)


def on_constants(name: str, function: Callable[..., ArrayLike]) -> Callable[..., Value]:
    @lru_cache(16)
    def wrapped(*values: Value) -> Value:
        try:
            return constant(function(*(constant_entries(value, name) for value in values)))
        except EquationError:
            raise
        except (np.linalg.LinAlgError, ValueError, TypeError):
            shapes = ", ".join(f"{value.shape[0]}x{value.shape[1]}" for value in values)
            raise EquationError(f"{name} cannot take these arguments, of the shapes {shapes}") from None

    return wrapped


def count_of(value: Array) -> int:
    return whole_number(constant(value))
