"""The compiled back end: machine code for this processor, through llvmlite."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...blocks.symbolic.operations import Array, implementation
from ..kernels import Workspace, check_arrays
from ..program import Pass, Program
from .generator import Generator
from .native import load

_Callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


def _aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


class Compiled:
    """The kernel of the ``compiled`` back end."""

    def __init__(self, program: Program, sweep: Pass) -> None:
        generator = Generator(program, sweep)
        self.sweep, self.size, self.calls = sweep, program.state_size, generator.operations.calls
        self.native = load(generator.module.text())
        self.scratch_size = generator.s.scratch_size
        self.constants = _aligned(generator.s.constants_size)
        self.constants[:] = np.concatenate([[], *generator.s.constants])

    def bind(
        self, space: Workspace, inputs: Sequence[Array], outputs: Sequence[Array], count: int
    ) -> Callable[[], int]:
        check_arrays(self.sweep, self.size, space, inputs, outputs, count)
        if self not in space.scratch:
            space.scratch[self] = _aligned(self.scratch_size)
        scratch = space.scratch[self]
        callback = _Callback(partial(self.call_back, space, scratch)) if self.calls else None
        # The order is that of generator.Argument.
        words = [
            count,
            space.watch,
            *(array.ctypes.data for array in (space.state, space.backup, scratch, self.constants)),
        ]
        words.append((ctypes.cast(callback, ctypes.c_void_p).value or 0) if callback else 0)
        words += [word for array in (*inputs, *outputs) for word in (array.ctypes.data, array.strides[0])]
        arguments = (ctypes.c_int64 * len(words))(*words)
        run: Any = partial(self.native.run, ctypes.c_void_p(ctypes.addressof(arguments)))
        run.keep_alive = (self, arguments, callback, space, space.state, scratch, tuple(inputs), tuple(outputs))
        return run  # type: ignore[no-any-return]

    def call_back(self, space: Workspace, scratch: Array, number: int, start: int, result: int) -> int:
        """Run a Python function for the machine code. An exception cannot cross it, so it waits in the workspace."""
        try:
            value, arguments = self.calls[number], []
            for argument in value.args:
                arguments.append(scratch[start : start + argument.size].reshape(argument.shape))
                start += argument.size
            scratch[result : result + value.size] = implementation("call", value.shape, value.attr)(*arguments).ravel()
        except BaseException as failure:
            space.failure = failure
            return 1
        return 0
