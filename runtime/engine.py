"""Running a program's kernels over arrays, and turning their stops into errors."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.blocks.symbolic.values import Value
from lagflow.support.errors import DataError, UnmetRequirement, suggest
from lagflow.support.interrupts import stop_if_abandoned
from lagflow.support.locks import no_fork

from .interpreter import Interpreted
from .kernels import Kernel, Workspace
from .overflow import diagnose
from .program import Pass, Program, Status, Watch

Spare = dict[Shape, list[Array]]


def _compiled(program: Program, sweep: Pass) -> Kernel:
    from .llvm import Compiled, compile_pass

    return Compiled(compile_pass(program, sweep), program)


BACKENDS: dict[str, Callable[[Program, Pass], Kernel]] = {"compiled": _compiled, "numpy": Interpreted}


def _new_kernels(program: Program, backend: str) -> list[Kernel]:
    if not isinstance(backend, str) or backend not in BACKENDS:
        raise DataError(f"unknown backend {backend!r}.{suggest(str(backend), BACKENDS)}")
    with no_fork:
        return [BACKENDS[backend](program, sweep) for sweep in program.passes]


def allocate(count: int, value: Value) -> Array:
    try:
        return np.empty((count, *value.shape))
    except (MemoryError, ValueError):
        size = count * value.size * 8 / 2**30
        raise DataError(f"the results of {count:,} steps need {size:,.1f} GiB, which is more than there is") from None


def _room_for_pass(sweep: Pass, count: int, results: Mapping[Value, Array], spare: Spare) -> list[Array]:
    """An array for each output of a pass. One that is only recorded takes a spare array, while there are any."""
    arrays = []
    for value in sweep.outputs:
        homes = [results[value]] if value in results else spare.get(value.shape)
        arrays.append(homes.pop() if homes else allocate(count, value))
    return arrays


class Engine:
    """A program with its kernels. It is immutable, so any number of workspaces and threads can use it."""

    def __init__(self, program: Program, backend: str, like: "Engine | None" = None) -> None:
        """``like`` is an engine of the same program with other numbers, whose code this one shares."""
        self.program, self.backend = program, backend
        self.kernels: list[Kernel] = (
            [kernel.rebound(program) for kernel in like.kernels] if like else _new_kernels(program, backend)
        )
        self.looped: list[tuple[int, int]] = like.looped if like else program.spans(looped=True)

    def rebound(self, numbers: Mapping[Value, Array]) -> "Engine":
        """The same engine with other entries for its program's tunables."""
        return Engine(self.program.with_numbers(numbers), self.backend, self)

    def workspace(self) -> Workspace:
        return Workspace(self.program.initial_state())

    def run(
        self, space: Workspace, inputs: Mapping[str, Array], count: int, into: Mapping[str, Array] | None = None
    ) -> dict[str, Array]:
        """Run ``count`` steps. Each input has the shape (count, rows, columns), and so has each output.

        ``into`` gives arrays to hold some outputs. A time-varying param that is not among the inputs is fed in.
        """
        program, start = self.program, int(space.state.item(0))
        arrays = {
            value: inputs[name] if name in inputs else self.feed(name, start, count)
            for name, value in program.inputs.items()
        }
        results, spare = self.room_for_results(count, into or {})
        for sweep, kernel in zip(program.passes, self.kernels, strict=True):
            outputs = _room_for_pass(sweep, count, results, spare)
            sources = [arrays[value] for value in sweep.inputs]
            arrays.update(zip(sweep.outputs, outputs, strict=True))
            if sweep.backward:
                space.state[0] = start + count - 1
                sources, outputs = [array[::-1] for array in sources], [array[::-1] for array in outputs]
            self.sweep(sweep, kernel, space, sources, outputs, count)
        space.state[0] = start + count
        for name, array in (into or {}).items():
            if results[program.outputs[name]] is not array:  # Two names for one value have only one array.
                array[:] = results[program.outputs[name]]
        return {name: results[value] for name, value in program.outputs.items()}

    def room_for_results(self, count: int, into: Mapping[str, Array]) -> tuple[dict[Value, Array], Spare]:
        """An array for each output, and those of them that are free until the backward pass."""
        program = self.program
        results = {program.outputs[name]: array for name, array in into.items()}
        for value in program.outputs.values():
            if value not in results:
                results[value] = allocate(count, value)
        # A backward pass overwrites each recorded row just after reading it, so results can house the recording.
        # States within loops rule that out, since tracing an overflow in them takes the recording again.
        spare: Spare = {}
        if len(program.passes) > 1 and not self.looped:
            for value in program.passes[-1].outputs:
                spare.setdefault(value.shape, []).append(results[value])
        return results, spare

    def feed(self, name: str, start: int, count: int) -> Array:
        data = self.program.feeds[name]
        if start + count > len(data):
            raise DataError(
                f"{name} varies in time and is given for {len(data)} steps, so step {len(data)} cannot be run"
            )
        return np.ascontiguousarray(data[start : start + count])

    def sweep(
        self,
        sweep: Pass,
        kernel: Kernel,
        space: Workspace,
        inputs: Sequence[Array],
        outputs: Sequence[Array],
        count: int,
    ) -> None:
        while count:
            stop_if_abandoned()
            start = space.state.item(0)
            origin = space.state.copy() if self.looped and space.watch else None
            if not (status := kernel.bind(space, inputs, outputs, count)()):
                return
            done = int(abs(space.state[0] - start))
            if status == Status.NOT_FINITE and origin is not None:
                sound = done - 1
                again = Workspace(origin, Watch.NOTHING)
                kernel.bind(again, [a[:sound] for a in inputs], [a[:sound] for a in outputs], sound)()
                space.backup[:] = again.state
            self.stopped(status, sweep, space, [array[done - (status == Status.NOT_FINITE)] for array in inputs])
            inputs, outputs, count = [a[done:] for a in inputs], [a[done:] for a in outputs], count - done

    def stopped(self, status: int, sweep: Pass, space: Workspace, row: Sequence[Array]) -> None:
        """Raise the error that a status stands for, or watch for less so that the run can go on."""
        step = int(space.state[0])
        if status == Status.INFINITE_INPUT:
            name = next(name for name, array in zip(self.program.inputs, row, strict=True) if np.isinf(array).any())
            raise DataError(f"{name} is infinite at step {step}; a missing value is NaN")
        if status >= Status.GUARD:
            raise UnmetRequirement(step, self.program.guards[status - Status.GUARD].message)
        if error := diagnose(self.program, sweep, space.backup, row):
            space.state[:] = space.backup
            raise error
        space.watch = Watch(space.watch - 1)


class Stepper:
    """One step at a time through buffers that stay in place, which keeps a step's overhead to one foreign call."""

    def __init__(self, engine: Engine, space: Workspace) -> None:
        program = engine.program
        if len(program.passes) > 1:
            raise DataError("this diagram advances a signal, so it needs all the data at once: use run instead of step")
        self.engine, self.space, self.sweep = engine, space, program.passes[0]
        self.inputs = {name: np.zeros(value.shape) for name, value in program.inputs.items()}
        self.results = np.zeros(sum(value.size for value in self.sweep.outputs))
        """Every output, end to end."""
        ends = np.cumsum([value.size for value in self.sweep.outputs]).tolist()
        self._spans = {value: slice(end - value.size, end) for value, end in zip(self.sweep.outputs, ends, strict=True)}
        self.spans = {name: self._spans[value] for name, value in program.outputs.items()}
        self.call = self._bind()
        """Takes a step and returns its status. Anything but zero must be handed to ``stopped``."""

    def _bind(self) -> Callable[[], int]:
        outputs = [self.results[span].reshape(1, *value.shape) for value, span in self._spans.items()]
        return self.engine.kernels[0].bind(self.space, [array[None] for array in self.inputs.values()], outputs, 1)

    def stopped(self, status: int) -> None:
        if status != Status.NOT_FINITE:
            self._undo()
        self.engine.stopped(status, self.sweep, self.space, list(self.inputs.values()))
        self.call = self._bind()

    def _undo(self) -> None:
        """Take back what the loops wrote in a step that did not end."""
        for start, end in self.engine.looped:
            self.space.state[start:end] = self.space.backup[start:end]

    def step(self) -> None:
        """As ``call``, but it deals with a stop, and undoes a step that a Python function's error cut short."""
        step = self.space.state[0]
        self.space.back_up(self.engine.looped)
        try:
            status = self.call()
        except BaseException:
            if self.space.state[0] == step:
                self._undo()
            raise
        if status:
            self.stopped(status)
