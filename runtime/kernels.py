"""What a back end provides: for each pass of a program, a kernel that runs it over arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from lagflow.blocks.symbolic.operations import Array

from .program import Pass, Program, Watch

_FLOAT = np.dtype(np.float64)


@dataclass(eq=False)
class Workspace:
    """The mutable side of a simulation. A kernel has none of its own, so threads can share it."""

    state: Array
    watch: Watch = Watch.ANYTHING
    scratch: dict[object, Array] = field(default_factory=dict)
    backup: Array = field(init=False)

    def __post_init__(self) -> None:
        self.backup = np.empty_like(self.state)

    def back_up(self, spans: Sequence[tuple[int, int]]) -> None:
        for start, end in spans:
            self.backup[start:end] = self.state[start:end]


class Kernel(Protocol):
    def bind(
        self, space: Workspace, inputs: Sequence[Array], outputs: Sequence[Array], count: int
    ) -> Callable[[], int]:
        """A function that runs ``count`` steps over these arrays, from their first row, and returns a ``Status``.

        It moves the step number in ``space.state[0]`` on by each step that it completes, or back in a backward pass.
        A long run returns to Python many times a second, so that it can be interrupted.
        """

    def rebound(self, program: Program) -> "Kernel":
        """The same kernel for a copy of its program that has other ``numbers``."""


def check_arrays(
    sweep: Pass, size: int, space: Workspace, inputs: Sequence[Array], outputs: Sequence[Array], count: int
) -> None:
    """Machine code trusts its pointers, so nothing reaches it without passing here."""
    for array in (space.state, space.backup):
        if array.dtype != _FLOAT or array.shape != (size,) or not array.flags.carray:
            raise ValueError(f"the state must be {size} contiguous float64 values")
    for values, arrays, is_written in ((sweep.inputs, inputs, False), (sweep.outputs, outputs, True)):
        for value, array in zip(values, arrays, strict=True):
            if array.dtype != _FLOAT or array.shape != (count, *value.shape):
                raise ValueError(f"expected float64 {(count, *value.shape)}, but got {array.dtype} {array.shape}")
            if (flags := array.flags).carray:
                continue
            if count and not (flags.aligned and array[0].flags.c_contiguous):
                raise ValueError("the entries of one step must be aligned and contiguous")
            if is_written and not flags.writeable:
                raise ValueError("an output array is read-only")
