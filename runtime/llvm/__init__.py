"""The compiled back end: machine code for this processor, through llvmlite.

``generator`` writes a pass as ``assembly``, after ``fusion`` and ``steady_state`` have regrouped its work.
``operations`` keeps small values in registers (``storage``), and sends large ones to ``routines`` or ``sparse``.
``native`` compiles and loads the result, which is called as ``interface`` says.
"""

import ctypes
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array, implementation
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.kernels import Workspace, check_arrays
from lagflow.runtime.program import Body, Pass, Program, Repetition, Status
from lagflow.support.interrupts import stop_if_abandoned

from .interface import Argument
from .native import Native, load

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


def _address(array: Any) -> int:  # An Array, which the type stubs count as a buffer only from Python 3.12.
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


class _Arguments(bytes):
    """The words of ``Argument``. They are addresses, so they keep alive the ``owners`` of that memory."""

    owners: tuple[object, ...]


def _packed(words: Sequence[int]) -> bytes:
    return struct.pack(f"{len(words)}q", *words)


def _in_bursts(run: Callable[[bytes], int], arguments: _Arguments, burst: int) -> int:
    words = memoryview(arguments).cast("q")
    count, moved = words[Argument.COUNT], list(words)
    for first in range(0, count, burst):
        stop_if_abandoned()
        moved[Argument.COUNT] = min(burst, count - first)
        for position in range(Argument.ARRAYS, len(words), 2):
            moved[position] = words[position] + first * words[position + 1]
        if status := run(_packed(moved)):
            return status
    return Status.DONE


@dataclass(eq=False)
class MachineCode:
    """A compiled pass, which serves any numbers."""

    sweep: Pass
    native: Native
    burst: int
    """The steps after which it returns to Python."""
    calls: list[tuple[Value, int, int]]
    scratch_size: int
    constants_size: int
    places: list[tuple[Value, int, int]]
    """Each constant that it reads, the axis along which that lies, and its offset."""


def compile_pass(program: Program, sweep: Pass) -> MachineCode:
    from .generator import Generator  # A program from the disk needs none of it.

    generator = Generator(program, sweep)
    storage, native = generator.s, load(generator.module.text())
    burst = max(BURST // (_work(sweep.body) + sum(value.size for value in sweep.outputs)), 1)
    places = [(value, axis, view.offset) for (value, axis), view in storage.placed.items()]
    calls = generator.operations.calls
    return MachineCode(sweep, native, burst, calls, storage.scratch_size, storage.constants_size, places)


class Compiled:
    """The kernel of the ``compiled`` back end: machine code, with one program's numbers as its constants."""

    def __init__(self, code: MachineCode, program: Program) -> None:
        self.code, self.size = code, program.state_size
        self.constants = constants = _aligned(code.constants_size)
        for value, axis, offset in code.places:
            entries = program.entries(value)
            constants[offset : offset + entries.size] = entries.ravel("F" if axis else "C")

    def rebound(self, program: Program) -> "Compiled":
        return Compiled(self.code, program)

    def bind(
        self, space: Workspace, inputs: Sequence[Array], outputs: Sequence[Array], count: int
    ) -> Callable[[], int]:
        code = self.code
        check_arrays(code.sweep, self.size, space, inputs, outputs, count)
        if self not in space.scratch:
            space.scratch[self] = _aligned(code.scratch_size)
        scratch = space.scratch[self]
        functions: list[Any] = [_callback(*call, scratch) for call in code.calls]
        callbacks = (ctypes.py_object * len(functions))(*functions) if functions else None
        # The order is that of Argument.
        words = [count, space.watch, *map(_address, (space.state, space.backup, scratch, self.constants))]
        words.append(ctypes.addressof(callbacks) if callbacks else 0)
        for array in (*inputs, *outputs):
            words += _address(array[:1] if code.sweep.backward else array), array.strides[0]
        arguments = _Arguments(_packed(words))
        arguments.owners = (self, callbacks, space, space.state, scratch, tuple(inputs), tuple(outputs))
        if count <= code.burst:
            return partial(code.native.run, arguments)
        return partial(_in_bursts, code.native.run, arguments, code.burst)
