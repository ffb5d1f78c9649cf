"""Equilibria of equations that are not linear, and the linear equations that hold near one.

An equilibrium gives each state of a signal one value, which a step leaves as it is. Gains have converged there, and
noise is at its mean.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.derivatives import tangents
from lagflow.blocks.symbolic.functions import ones
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.rewriting import rewritten
from lagflow.blocks.symbolic.values import Value, apply, constant, entries_of, symbol, zeros
from lagflow.runtime.gain_periods import stages
from lagflow.runtime.program import Memory
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError, suggest

from .converged_gains import GainRecord
from .signal_flow import Nonlinear, SignalFlow, Unanalysable, nesting
from .step_matrices import NotFinite, StepEquations

At = Mapping[str, ArrayLike] | None
Point = dict[str, Array]
"""The value of each input, and the state of each block, by name."""

MOST_ITERATIONS = 40
BALANCED = 1e-11
"""A change in a step that is this small beside its terms is none."""
ASIDE = 1e-8
"""How far to either side of a point its equations are tried for a corner or a jump."""


def given_point(flow: SignalFlow, at: At) -> tuple[Point, dict[Memory, Array]]:
    """The value of every input, and those of the states that ``at`` names, each with a row for every stage."""
    if not isinstance(at, Mapping | None):
        raise DataError(f"at gives values by name, as in {{'u': 1}}, but it is {at!r}")
    inputs = {name: np.zeros(value.shape) for name, value in flow.inputs.items()}
    owners = {memory.node.path for memory in flow.writes if flow.writes[memory].read in flow.signals}
    states: dict[Memory, Array] = {}
    for name, given in (at or {}).items():
        if name in inputs:
            inputs[name] = _filling(name, given, inputs[name].shape)
        elif name in owners:
            own = (memory for memory in flow.writes if memory.node.path == name)
            states |= {each: np.tile(_filling(name, given, each.shape).ravel(), (stages(each), 1)) for each in own}
        else:
            known = [*inputs, *sorted(owners)]
            raise DataError(f"at: {name!r} is neither an input nor a block with a state.{suggest(str(name), known)}")
    return inputs, states


def _filling(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Array:
    entries = as_floats(f"at: {name!r}", given, DataError)
    if entries.size not in (1, np.prod(shape)) or not np.isfinite(entries).all():
        raise DataError(f"at: {name!r} takes {np.prod(shape)} finite number(s), but it is {given!r}")
    return np.resize(entries, shape)


def linearised(flow: SignalFlow, nonlinearities: Sequence[Value], at: At) -> tuple[SignalFlow, Point]:
    """The flow of small deviations from an equilibrium of all that feeds the nonlinear values ``bends``."""
    equations = _Equations(flow, nonlinearities)
    inputs, named = given_point(flow, at)
    u = np.concatenate([np.zeros(0), *(value.ravel() for value in inputs.values())])
    first = equations.initial(named)
    solutions = (equations.solve(start, u) for start in ([first] if named else equations.starts(first, u)))
    rest = next((each for each in solutions if each and not _has_diverged(each, first)), None)
    if rest is None:
        where = "at the given point" if at else "with the inputs at zero"
        raise Unanalysable(f"no equilibrium was found {where}; at= or --at gives inputs, and states to search from")
    equations.check_smooth(rest)
    states: Point = {}
    for memory, values in equations.split(rest.x).items():
        states.setdefault(memory.node.path, values.ravel())
    return rest.flow, {name: value.ravel() for name, value in inputs.items()} | states


@dataclass(frozen=True)
class _Evaluation:
    """The equations at the states ``x`` and the inputs ``u``, with rows for each step of the gains' period."""

    x: Array
    u: Array
    flow: SignalFlow
    change: Array
    """The rate of each continuous state, and the step of each other."""
    slopes: Array
    """Of ``change``, by ``x`` and then ``u``."""
    steps: Array
    """The same for the step of every state, which also shows resets."""


class _Equations:
    def __init__(self, flow: SignalFlow, nonlinearities: Sequence[Value]) -> None:
        self.flow, self.memories = flow, flow.signal_memories(nonlinearities)
        calls = [value for value in flow.values if value.op == "call" and value in flow.signals]
        if opaque := [value for value in flow.behind(nonlinearities) if value in calls]:
            raise Unanalysable(f"{flow.blame(opaque[0])} calls a Python function")
        # Each signal's deviation is first a value of its own, and takes the signal's place once that is a constant.
        self.seeds = {value: zeros(*value.shape) for value in calls}
        self.seeds |= {value: symbol(value.shape) for value in flow.inputs.values()}
        reads = [value for value in flow.values if value.op == "read" and value in flow.signals]
        twins = {read.attr: replace(read.attr) for read in reads}
        self.seeds |= {read: apply("read", read.shape, *read.args, attr=twins[read.attr]) for read in reads}
        self.originals = {seed: value for value, seed in self.seeds.items()}
        self.rates = {
            value: rate for value, rate in tangents(flow.roots(), self.seeds).items() if value in flow.signals
        }
        self.targets = [flow.slopes.get(memory, flow.writes[memory].value) for memory in self.memories]

    def split(self, x: Array) -> dict[Memory, Array]:
        ends = np.cumsum([stages(memory) * memory.state.initial.size for memory in self.memories], dtype=int)
        parts = zip(self.memories, np.split(x, ends), strict=False)
        return {memory: part.reshape(stages(memory), -1) for memory, part in parts}

    def _frozen(self, x: Array, u: Array) -> dict[Value, Value]:
        states, ends = self.split(x), np.cumsum([value.size for value in self.flow.inputs.values()], dtype=int)
        inputs = dict(zip(self.flow.inputs.values(), np.split(u, ends), strict=False))

        def change(value: Value, args: list[Value]) -> Value | None:
            if value.op == "uniform":
                return ones(*value.shape)  # Which makes normal noise zero.
            if value.data is None and value in self.originals:
                original = self.originals[value]
                return apply("read", value.shape, *args, attr=original.attr) if value.op == "read" else original
            if value in inputs:
                return constant(inputs[value].reshape(value.shape))
            if value.op == "read" and value.attr in states:
                stage = args[0] // value.attr.state.depth if value.loops else 0
                return constant(states[value.attr])[stage, :].reshape(*value.shape)
            return zeros(*value.shape) if value in self.seeds else None

        return rewritten([*self.flow.roots(), *self.rates.values()], change)

    def at(self, x: Array, u: Array) -> _Evaluation:
        new = self._frozen(x, u)
        flow = self.flow.replaced(new | {value: new[rate] for value, rate in self.rates.items()})
        moving = [memory for memory in self.memories if memory in flow.slopes]
        signals = flow.signals | {flow.writes[memory].read for memory in self.memories}
        linear = StepEquations(
            flow, signals, self.memories, [*flow.inputs.values()], [flow.slopes[each] for each in moving]
        )
        targets = [new[target] for target in self.targets]
        record = GainRecord(flow, [*linear.gains, *targets])
        if record.overflowed:
            raise NotFinite("its equations are not finite")
        if (period := record.period([*linear.gains, *targets])) is None:
            raise Unanalysable("what feeds it never settles, so it has no equilibrium")
        matrices, change = linear.matrices(record, period), np.zeros((period, len(x)))
        steps = matrices[:, : len(x)] - np.eye(len(x), matrices.shape[2])
        slopes, row = steps.copy(), len(x)
        for memory, target in zip(self.memories, targets, strict=True):
            loops, first = nesting(flow.writes[memory].read), linear.rows[memory]
            for stage, passes in enumerate(np.ndindex(*(repeat.count for repeat in memory.node.stages))):
                own = slice(first + stage * target.size, first + (stage + 1) * target.size)
                values = record.read(target, dict(zip(loops, passes, strict=True)), period).reshape(-1, target.size)
                change[:, own] = values if memory in moving else values - x[own]
            if memory in moving:
                slopes[:, own], row = matrices[:, row : row + target.size], row + target.size
        return _Evaluation(x, u, flow, change.ravel(), np.vstack(list(slopes)), np.vstack(list(steps)))

    def _tried(self, x: Array, u: Array) -> _Evaluation | None:
        """None where the equations are not finite."""
        try:
            evaluation = self.at(x, u)
        except NotFinite:
            return None
        return evaluation if np.isfinite(evaluation.change).all() else None

    def initial(self, named: Mapping[Memory, Array]) -> Array:
        own = {each: np.tile(entries_of(each.state.initial).ravel(), stages(each)) for each in self.memories}
        return np.concatenate([np.zeros(0), *(named.get(each, own[each]).ravel() for each in self.memories)])

    def starts(self, first: Array, u: Array) -> Iterator[Array]:
        yield first
        # Where a saturation leaves no slope to follow, the slopes of an easier point still lead the way.
        if u.any() and (idle := self.solve(first, 0 * u)):
            yield idle.x + _least_squares(idle.slopes[:, : len(first)], -idle.slopes[:, len(first) :] @ u)
        yield 0 * first
        random = np.random.default_rng(0)
        for size in (1, 1, 10, 100):
            yield size * np.abs([1, *u, *first]).max() * random.uniform(-1, 1, len(first))

    def solve(self, start: Array, u: Array) -> _Evaluation | None:
        """Newton's method, with the step halved until the change falls."""
        here, size = self._tried(start, u), np.abs(start)
        for _ in range(MOST_ITERATIONS):
            if here is None:
                return None
            size = np.maximum(size, np.abs(here.x))
            size = np.maximum(size, 1e-4 * size.max(initial=0.0))  # A state that rests at zero still holds rounding.
            terms = np.abs(here.slopes) @ np.concatenate([size, np.abs(u)])
            step = _least_squares(here.slopes[:, : len(size)], -here.change)
            if (np.abs(here.change) <= BALANCED * terms).all():
                x = here.x + step
                return self._tried(np.where(np.abs(x) < 10 * BALANCED * size, 0, x), u) or here
            if not step.any():
                return None
            units, before = np.abs(here.slopes).max(axis=1), here
            units = np.where(units > 0, units, 1)
            trials = (self._tried(before.x + step / 4**shortening, u) for shortening in range(4))
            error = np.linalg.norm(before.change / units)
            here = next((each for each in trials if each and _falls(each.change, units, error)), None)
        return None

    def check_smooth(self, rest: _Evaluation) -> None:
        """Refuse a point on a corner or a jump, where the slope of one side says nothing of the other."""
        point = np.concatenate([rest.x, rest.u])
        move = ASIDE * np.maximum(np.abs(point), 1e-3) * np.random.default_rng(0).uniform(0.5, 1, len(point))
        for signs in (1, (-1) ** np.arange(len(point))):
            up, down = (self._tried(*np.split(point + side * signs * move, [len(rest.x)])) for side in (1, -1))
            if not (up and down and _is_smooth(rest, up, down, move)):
                raise Nonlinear(
                    "its equilibrium lies on a corner or a jump of a block that is not linear, so no slope holds on "
                    "both sides; at= or --at gives another operating point"
                )


def _has_diverged(rest: _Evaluation, first: Array) -> bool:
    """Whether a state has gone where its change is only too small to see, as that of ``x + exp(x)`` is far out."""
    slopes = np.abs(rest.slopes[:, : len(first)]).max(axis=1, initial=0.0)
    slopes = slopes.reshape(len(slopes) // max(len(first), 1), len(first))
    return bool(((slopes.max(axis=0, initial=0.0) < 1e-13) & (rest.x != first) & (rest.x != 0)).any())


def _falls(change: Array, units: Array, error: float | np.floating) -> bool:
    """Equations whose period changes from one point to the next are compared by their first rows."""
    return bool(np.linalg.norm(np.resize(change, units.shape) / units) < 0.999 * error)


def _is_smooth(rest: _Evaluation, up: _Evaluation, down: _Evaluation, move: Array) -> bool:
    for side in (up, down):
        if side.slopes.shape != rest.slopes.shape:
            return False
        for there, here in ((side.slopes, rest.slopes), (side.steps, rest.steps)):
            if (np.abs(there - here) > 1e-4 * np.abs(here).max(axis=1, keepdims=True) + 1e-8).any():
                return False
        if (np.abs(side.change - rest.change) > 100 * (np.abs(side.slopes) @ move + move.max())).any():
            return False
    return True


def _least_squares(matrix: Array, right: Array) -> Array:
    """The shortest solution, whatever the units of the rows and of the columns."""
    rows = np.abs(matrix).max(axis=1, initial=0.0)
    rows = np.where(rows > 0, rows, 1)
    columns = np.abs(matrix / rows[:, None]).max(axis=0, initial=0.0)
    columns = np.where(columns > 0, columns, 1)
    return np.asarray(np.linalg.lstsq(matrix / rows[:, None] / columns, right / rows, rcond=1e-13)[0] / columns)
