"""Blocks that work in discrete and in continuous time alike, and so must know how often they run."""

import numpy as np
from pydantic import PrivateAttr

from .base import Block
from .symbolic.errors import EquationError
from .symbolic.operations import Array


class Paced(Block):
    """Its times are in the unit of the diagram's ``time_step``, or in steps if the diagram has none."""

    _time_step: float | None = PrivateAttr(None)
    _every: int = PrivateAttr(0)

    @property
    def _interval(self) -> float:
        """The time from one run to the next."""
        return (self._time_step or 1.0) * (self._every or 1)

    @property
    def _is_sampled(self) -> bool:
        return self._time_step is None or self._every > 0

    def _placed(self) -> Block:
        """The block whose equations hold at this pace."""
        return self


def paced(block: Paced, time_step: float | None, every: int) -> Block:
    """The block as it runs in a diagram. ``every`` is the steps in its ``sample_time``, or zero if it has none."""
    copy = block.model_copy()
    copy._time_step, copy._every = time_step, every
    return copy._placed()


def number(name: str, setting: float | Array) -> float:
    if np.size(setting) != 1 or not np.isfinite(setting).all():
        raise EquationError(f"{name} must be a single finite number")
    return float(np.ravel(setting)[0])
