"""The compiled back end: machine code for this processor, through llvmlite.

``generator`` writes a pass as ``assembly``, after ``fusion`` and ``steady_state`` have regrouped its work.
``operations`` keeps small values in registers (``storage``), and sends large ones to ``routines`` or ``sparse``.
``native`` compiles and loads the result, which is called as ``interface`` says.
"""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array, implementation
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.kernels import Workspace, check_arrays
from lagflow.runtime.program import Body, Pass, Program, Repetition, Status
from lagflow.support.interrupts import stop_if_abandoned

from .interface import Argument
from .native import load

BURST = 5 * 10**7
"""The work, in about nanoseconds, after which machine code returns to Python so that it can see a Ctrl-C."""
_SLOW = frozenset({"log", "exp", "sin", "cos", "atan2", "uniform"})


def _aligned(size: int) -> Array:
    """Zeros that start on a cache line, if there are enough of them for that to matter."""
    if size < 1024:
        return np.zeros(size)
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


def _address(array: Any) -> int:
    if array.flags.carray and array.size:  # Three times quicker, where it is allowed.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return int(array.ctypes.data)


def _work(body: Body) -> int:
    """Roughly, the nanoseconds that a body takes."""
    total = 1 + sum(write.value.size for write in body.writes)
    for step in body.steps:
        if isinstance(step, Repetition):
            total += _work(step.body) * (step.loop.count if isinstance(step.loop.count, int) else 64)
        elif isinstance(step, Value):
            each = step.args[0].shape[1] // 8 if step.op == "matmul" else 20 if step.op in _SLOW else 0
            total += 2 + step.size * (1 + each)
    return total


def _callback(value: Value, start: int, result: int, scratch: Array) -> Callable[[], None]:
    """A ``call`` as a function of no arguments. They lie end to end in the scratch memory."""
    function, arguments = implementation("call", value.shape, value.attr), []
    for argument in value.args:
        arguments.append(scratch[start : start + argument.size].reshape(argument.shape))
        start += argument.size
    target = scratch[result : result + value.size].reshape(value.shape)
    return lambda: np.copyto(target, function(*arguments))


def _packed(words: list[int]) -> bytes:
    return struct.pack(f"{len(words)}q", *words)


def _in_bursts(run: Callable[[bytes], int], words: list[int], burst: int) -> int:
    count, moved = words[Argument.COUNT], words.copy()
    for first in range(0, count, burst):
        stop_if_abandoned()
        moved[Argument.COUNT] = min(burst, count - first)
        for position in range(Argument.ARRAYS, len(words), 2):
            moved[position] = words[position] + first * words[position + 1]
        if status := run(_packed(moved)):
            return status
    return Status.DONE


class Compiled:
    """The kernel of the ``compiled`` back end."""

    def __init__(self, program: Program, sweep: Pass) -> None:
        from .generator import Generator  # A program from the disk needs none of it.

        generator = Generator(program, sweep)
        self.sweep, self.size, self.calls = sweep, program.state_size, generator.operations.calls
        self.native = load(generator.module.text())
        self.burst = max(BURST // (_work(sweep.body) + sum(value.size for value in sweep.outputs)), 1)
        self.scratch_size = generator.s.scratch_size
        self.constants_size = generator.s.constants_size
        self.places = [(value, axis, view.offset) for (value, axis), view in generator.s.placed.items()]
        self.constants = self._constants(program)

    def _constants(self, program: Program) -> Array:
        constants = _aligned(self.constants_size)
        for value, axis, offset in self.places:
            entries = program.entries(value)
            constants[offset : offset + entries.size] = entries.ravel("F" if axis else "C")
        return constants

    def rebound(self, program: Program) -> "Compiled":
        twin = object.__new__(Compiled)
        vars(twin).update(vars(self), constants=self._constants(program))
        return twin

    def bind(
        self, space: Workspace, inputs: Sequence[Array], outputs: Sequence[Array], count: int
    ) -> Callable[[], int]:
        check_arrays(self.sweep, self.size, space, inputs, outputs, count)
        if self not in space.scratch:
            space.scratch[self] = _aligned(self.scratch_size)
        scratch = space.scratch[self]
        functions: list[Any] = [_callback(*call, scratch) for call in self.calls]
        callbacks = (ctypes.py_object * len(functions))(*functions) if functions else None
        # The order is that of Argument.
        words = [count, space.watch, *map(_address, (space.state, space.backup, scratch, self.constants))]
        words.append(ctypes.addressof(callbacks) if callbacks else 0)
        for array in (*inputs, *outputs):
            words += _address(array[:1] if self.sweep.backward else array), array.strides[0]
        code = self.native.run
        run: Any = (
            partial(code, _packed(words)) if count <= self.burst else partial(_in_bursts, code, words, self.burst)
        )
        run.keep_alive = (self, callbacks, space, space.state, scratch, tuple(inputs), tuple(outputs))
        return run  # type: ignore[no-any-return]
