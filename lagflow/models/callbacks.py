"""Python functions as the motion and the sensors of a model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.arrays import as_floats
from lagflow.support.errors import ModelError, SimulationError

Function = Callable[..., ArrayLike]


@dataclass(frozen=True)
class Callback:
    """A user's function as a diagram calls it: on points that are columns, with its results checked.

    A ``context`` of zero marks a step that is not among the user's rows. The identity then stands in for the function.
    """

    SAVED_AS = "_Checked"
    """What stands for it in the fingerprint of a checkpoint."""

    name: str
    function: Function
    shape: tuple[int, ...]

    def __hash__(self) -> int:
        return hash((self.name, self.shape))

    def __call__(self, points: Array, u: Array, context: Array | None = None) -> Array:
        if context is not None and not context[0, 0]:
            identity = np.eye(self.shape[0], len(points))
            return identity @ points if len(self.shape) == 1 else identity
        results = np.empty((points.shape[1], *self.shape))
        for i, x in enumerate(points.T):
            returned = self.function(x.copy(), u[:, 0].copy()) if u.size else self.function(x.copy())
            plain = type(returned) is np.ndarray and returned.shape == self.shape and returned.dtype == np.float64
            results[i] = returned if plain else self._converted(returned)
        if not np.isfinite(results).all():
            i = int(np.argwhere(~np.isfinite(results))[0, 0])
            raise SimulationError(f"{self.name} returned {results[i].tolist()} for x = {points[:, i].tolist()}")
        return results.T if len(self.shape) == 1 else np.asarray(results[0])

    def _converted(self, returned: object) -> Array:
        if returned is None:
            raise ModelError(f"{self.name} must return an array of shape {self.shape}, but it returned None")
        array = as_floats(f"the result of {self.name}", returned, ModelError)
        if array.squeeze().shape != tuple(size for size in self.shape if size != 1):
            raise ModelError(f"{self.name} must return an array of shape {self.shape}, but it returned {array.shape}")
        return array.reshape(self.shape)
