"""The plain back end: one NumPy call for each operation."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array, implementation
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.support.interrupts import stop_if_abandoned

from .kernels import Kernel, Workspace, check_arrays
from .planner import arrange
from .program import Body, Guard, Pass, Program, Repetition, Status, Watch

Values = dict[Value, Array]
Observer = Callable[[Value, Values], None]


class Stop(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


class Machine:
    """Runs bodies over a dictionary of values. ``observe`` is told of each value as it is set."""

    def __init__(self, state: Array, constants: Values, observe: Observer | None = None) -> None:
        self.state, self.observe = state, observe
        self.values = dict(constants)
        self.code: dict[Body, list[tuple[Value | Repetition | Guard, Callable[..., Array] | None]]] = {}
        self.written: list[Array] = []
        """The vectors that loops have written during this step."""

    def slot(self, read: Value) -> Array:
        index = int(self.values[read.args[0]].item()) if read.args else 0
        start = read.attr.offset + index * read.size
        return self.state[start : start + read.size].reshape(read.shape)

    def run(self, body: Body) -> None:
        if body not in self.code:
            self.code[body] = [
                (
                    step,
                    implementation(step.op, step.shape, step.attr)
                    if isinstance(step, Value) and step.op != "read"
                    else None,
                )
                for step in body.steps
            ]
        values = self.values
        for step, function in self.code[body]:
            if isinstance(step, Value):
                values[step] = function(*[values[arg] for arg in step.args]) if function else self.slot(step).copy()
                if self.observe:
                    self.observe(step, values)
            elif isinstance(step, Repetition):
                self.repeat(step)
            elif not values[step.condition].item():
                raise Stop(Status.GUARD + step.number)

    def commit(self, body: Body) -> None:
        for write in body.writes:
            self.slot(write.read)[:] = self.values[write.value]

    def assign(self, results: Values) -> None:
        self.values.update(results)
        if self.observe:
            for value in results:
                self.observe(value, self.values)

    def repeat(self, repetition: Repetition) -> None:
        loop, values = repetition.loop, self.values
        count = loop.count if isinstance(loop.count, int) else values[loop.count].item()
        stacks: dict[Value, list[Array]] = {exit: [] for exit in repetition.exits if exit.op == "stack"}
        self.assign({carry: values[loop.initial[carry]] for carry in repetition.carries})
        needed = count if loop.active not in values else min(count, max(1, values[loop.active].item()))
        for index in range(int(needed) if needed > 0 else 0):
            values[loop.index] = np.full((1, 1), float(index))
            self.run(repetition.body)
            for exit, parts in stacks.items():
                parts.append(values[exit.args[0]])
            self.written += [values[write.value] for write in repetition.body.writes if write.value.shape[1] == 1]
            self.commit(repetition.body)
            self.assign({carry: values[loop.following[carry]] for carry in repetition.carries})
        for exit, parts in stacks.items():
            parts.append(np.zeros((exit.shape[0] - sum(map(len, parts)), exit.shape[1])))
        self.assign(
            {exit: np.vstack(stacks[exit]) if exit in stacks else values[exit.args[0]] for exit in repetition.exits}
        )

    def begin(self, sweep: Pass, row: Sequence[Array]) -> None:
        """Compute one step, up to its top-level writes."""
        self.values.update(zip(sweep.inputs, row, strict=True))
        self.values[STEP] = np.full((1, 1), self.state[0])
        self.written.clear()
        self.run(sweep.body)


def evaluator(roots: Sequence[Value], given: Sequence[Value]) -> Callable[..., list[Array]]:
    """A function from the numbers of the ``given`` values to those of the roots, which must need no state."""
    body = arrange(roots, given=[value for value in given if not value.is_constant])
    supplied = set(given)
    constants = {value: np.asarray(value.data) for value in body.constants(roots) if value not in supplied}

    def function(*numbers: Array) -> list[Array]:
        machine = Machine(np.zeros(1), constants | dict(zip(given, numbers, strict=True)))
        with np.errstate(all="ignore"):
            machine.run(body)
        return [machine.values[root] for root in roots]

    return function


def evaluate(roots: Sequence[Value], given: Values | None = None) -> list[Array]:
    """The numbers in some values that need no state, with ``given`` in place of what it names."""
    return evaluator(roots, list(given or ()))(*(given or {}).values())


class Interpreted:
    """The kernel of the ``numpy`` back end."""

    def __init__(self, program: Program, sweep: Pass) -> None:
        self.sweep, self.size, self.watched = sweep, program.state_size, sweep.watched()
        self.looped, self.unlooped = program.spans(looped=True), program.spans(looped=False)
        self.constants = program.constants(sweep)

    def rebound(self, program: Program) -> Kernel:
        twin = copy.copy(self)
        twin.constants = self.constants | dict(program.numbers)
        return twin

    def bind(
        self, space: Workspace, inputs: Sequence[Array], outputs: Sequence[Array], count: int
    ) -> Callable[[], int]:
        check_arrays(self.sweep, self.size, space, inputs, outputs, count)
        machine = Machine(space.state, self.constants)

        def run() -> int:
            space.back_up(self.looped)
            with np.errstate(all="ignore"):
                for k in range(count):
                    stop_if_abandoned()
                    if status := self.step(
                        machine, space, [array[k].copy() for array in inputs], [array[k] for array in outputs]
                    ):
                        return status
            return Status.DONE

        return run

    def step(self, machine: Machine, space: Workspace, row: list[Array], results: list[Array]) -> int:
        sweep = self.sweep
        if not sweep.backward and any(np.isinf(array).any() for array in row):
            return Status.INFINITE_INPUT
        try:
            machine.begin(sweep, row)
        except Stop as stop:
            return stop.status
        watched = np.concatenate([[], *(machine.values[value] for value in self.watched), *machine.written], axis=None)
        suspect = np.isinf(watched) if space.watch == Watch.INFINITY else ~np.isfinite(watched)
        if alarm := bool(space.watch and suspect.any()):
            space.back_up(self.unlooped)
        for value, result in zip(sweep.outputs, results, strict=True):
            result[:] = machine.values[value]
        machine.commit(sweep.body)
        space.state[0] += -1 if sweep.backward else 1
        return Status.NOT_FINITE if alarm else Status.DONE
