"""Equilibria of equations that are not linear, and the linear equations that hold near one.

An equilibrium gives each state of a signal one value, which a step leaves as it is. Gains have converged there, and
noise is at its mean.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.roundings import roundings
from lagflow.analysis.linear.signal_flow import SignalFlow, Unanalysable
from lagflow.blocks.symbolic.derivatives import tangents
from lagflow.blocks.symbolic.functions import ones
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.rewriting import rewritten
from lagflow.blocks.symbolic.values import Value, apply, constant, symbol, zeros
from lagflow.runtime.gain_periods import stages
from lagflow.runtime.program import Memory
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError, suggest
from lagflow.support.locks import cached_property

from .equilibrium_search import equilibria, off_the_corner, without_limits
from .newton import is_smooth, moves_aside, solve
from .rest_equations import RestEquations
from .saturations import SWITCHED, Limit, limits_in_loops

At = Mapping[str, ArrayLike] | None
Point = dict[str, Array]
"""The value of each input, and the state of each block, by name."""

NO_EQUILIBRIUM = "no equilibrium was found {}; at= or --at gives inputs, and states to start from"
NO_SLOPE = (
    "its equilibrium lies on a corner or a jump of a block that is not linear, or where its slope is infinite, so no "
    "slope holds on both sides; at= or --at gives another operating point"
)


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


class OperatingPoint:
    """An equilibrium of all that feeds some nonlinear values, and the equations of small deviations from it.

    It must have a slope by the inputs that are ``varied``. If ``near`` is given, it is the one next to that.
    """

    def __init__(
        self,
        flow: SignalFlow,
        nonlinearities: Sequence[Value],
        at: At,
        varied: Sequence[str] = (),
        near: OperatingPoint | None = None,
    ) -> None:
        inputs, named = given_point(flow, at)
        behind = flow.behind(nonlinearities)
        if opaque := [value for value in behind if value.op == "call" and value in flow.signals]:
            raise Unanalysable(f"{flow.blame(opaque[0])} calls a Python function")
        # A uniform number of one makes normal noise zero.
        quiet = rewritten(flow.roots(), lambda value, _: ones(*value.shape) if value.op == "uniform" else None)
        self._flow, feeding = flow.replaced(quiet), {quiet[value] for value in behind if value in quiet}
        self._limits = [limit for limit in limits_in_loops(self._flow) if limit.value in feeding]
        self._equations = RestEquations(self._flow, flow.signal_memories(nonlinearities), inputs)
        self._varied = np.array([name in varied for name, value in inputs.items() for _ in value.flat], float)
        self._x: Array
        self._others: Sequence[Array] = ()
        self.is_reached = True
        """False if a run from the start does not come to rest here."""
        self.doubt = ""
        """Why no linear equations hold here, if none do. They are then those at the corner, or where the run ended."""
        with np.errstate(all="ignore"):
            if near is None or not self._follows(near):
                self._find(named, "at the given point" if at else "with the inputs at zero")

    def _follows(self, near: OperatingPoint) -> bool:
        if len(near._x) != self._equations.size or (x := solve(self._equations, near._x, np.abs(near._x))) is None:
            return False
        self._x = x
        return True

    def _find(self, named: Mapping[Memory, Array], where: str) -> None:
        found = equilibria(self._equations, named, self._limits)
        self._others, self.is_reached = found.others, found.is_reached
        if found.chosen is None:
            self._x, self.doubt = found.last, NO_EQUILIBRIUM.format(where)
        else:
            self._settle(found.chosen)

    def _settle(self, x: Array) -> None:
        smooth = off_the_corner(self._equations, x, self._varied)
        self._x, self.doubt = (x, NO_SLOPE) if smooth is None else (smooth, "")

    def others(self) -> list[OperatingPoint]:
        """The other equilibria that were found, the nearest first."""
        points = []
        for x in self._others:
            other = copy.copy(self)
            for name in ("flow", "_closed"):
                vars(other).pop(name, None)
            with np.errstate(all="ignore"):
                other._settle(x)
            if other._x is x:  # Otherwise it is only the edge of a whole range of them.
                points.append(other)
        return points

    @property
    def states(self) -> Point:
        """Of a block with several states, the first by name."""
        states: Point = {}
        for memory, span in self._equations.spans.items():
            states.setdefault(memory.node.path, self._x[span])
        return states

    @property
    def point(self) -> Point:
        """The diagram's own inputs, and the states."""
        inputs = self._equations.inputs.items()
        return {name: value.ravel() for name, value in inputs if not name.startswith("(")} | self.states

    @cached_property
    def flow(self) -> SignalFlow:
        """The flow of small deviations."""
        return self._linearised(self._x, {})[0]

    @property
    def closed(self) -> SignalFlow:
        """The same with every limit passing its signal."""
        return self._closed[0]

    def opened(self, memories: Iterable[Memory]) -> dict[str, str]:
        """The blocks whose limits have opened the loops of these memories, each with the words for its state."""
        inside = {value for loop in self._flow.loops_through(memories) for value in loop.values}
        holding = [limit for limit in self._closed[1] if limit.value in inside] if self._limits else []
        holding.sort(key=lambda limit: limit.state != SWITCHED)  # A saturated controller also stops its integral.
        return {node.path: limit.state for limit in holding if (node := self._flow.origins.get(limit.value))}

    @property
    def is_at_a_limit(self) -> bool:
        """Whether it has no slope only because it lies on the very edge of a limit."""
        if self.doubt != NO_SLOPE or not self._limits:
            return False
        with np.errstate(all="ignore"):
            return is_smooth(without_limits(self._equations, self._limits), self._x, self._varied)

    @cached_property
    def _closed(self) -> tuple[SignalFlow, list[Limit]]:
        """With the limits that hold, of those that a loop goes through once they do not."""
        flow, holding, in_loops = self._closed_at(self._x)
        if len(in_loops) < len(holding) and not self.doubt:
            # In the very middle of sign(x) * max(abs(x) - d, 0), the sign would keep the loop open.
            with np.errstate(all="ignore"):
                aside = moves_aside(self._equations, self._x, self._varied)[0][: len(self._x)]
            beside, _, more = self._closed_at(self._x + aside)
            return (beside, more) if len(more) > len(in_loops) else (flow, in_loops)
        return flow, in_loops

    def _closed_at(self, x: Array) -> tuple[SignalFlow, list[Limit], list[Limit]]:
        # An operation of its own for each limit shows whether a loop goes through it.
        stand_ins = {each.value: apply("reshape", each.closed.shape, each.closed) for each in self._limits}
        flow, at_rest, deviations = self._linearised(x, stand_ins, [limit.holds for limit in self._limits])
        tests = {limit: at_rest[limit.holds] for limit in self._limits}
        window = GainRecord(flow, tests.values()).window
        holding = [limit for limit, test in tests.items() if np.any(window.get(test, test.data))]
        in_feedback = {value for loop in flow.feedback for value in loop.values}
        return flow, holding, [limit for limit in holding if deviations.get(limit.value) in in_feedback]

    def _linearised(
        self, x: Array, stand_ins: Mapping[Value, Value], wanted: Sequence[Value] = ()
    ) -> tuple[SignalFlow, dict[Value, Value], dict[Value, Value]]:
        """The linear flow, what each value is at rest (the ``wanted`` too), and the deviation of each signal."""
        flow = self._flow
        seeds = _deviation_seeds(flow)
        rates = tangents(flow.roots(), seeds, roundings(flow.signals) | dict(stand_ins), small_signal=True)
        rates = {value: rate for value, rate in rates.items() if value in flow.signals}
        at_rest = rewritten([*flow.roots(), *rates.values(), *wanted], self._frozen_at(x, seeds))
        deviations = {value: at_rest[rate] for value, rate in rates.items()}
        return flow.replaced(at_rest | deviations), at_rest, deviations

    def _frozen_at(self, x: Array, seeds: Mapping[Value, Value]) -> Callable[[Value, list[Value]], Value | None]:
        """The rewriting that makes each input and state a constant, and gives its place to its deviation."""
        originals = {seed: value for value, seed in seeds.items()}
        inputs = {self._flow.inputs[name]: value for name, value in self._equations.inputs.items()}

        def frozen(value: Value, args: list[Value]) -> Value | None:
            if value.data is None and value in originals:
                original = originals[value]
                return apply("read", value.shape, *args, attr=original.attr) if value.op == "read" else original
            if value in inputs:
                return constant(inputs[value])
            if value.op == "read" and value.attr in self._equations.spans:
                return _state_at_rest(value, args, x[self._equations.spans[value.attr]])
            return zeros(*value.shape) if value in seeds else None

        return frozen


def _deviation_seeds(flow: SignalFlow) -> dict[Value, Value]:
    """A value of its own for the deviation of each input and state. What a Python function gives has none."""
    seeds = {value: zeros(*value.shape) for value in flow.signals if value.op == "call"}
    seeds |= {value: symbol(value.shape) for value in flow.inputs.values()}
    reads = [value for value in flow.signals if value.op == "read"]
    twins = {read.attr: replace(read.attr) for read in reads}
    return seeds | {read: apply("read", read.shape, *read.args, attr=twins[read.attr]) for read in reads}


def _state_at_rest(read: Value, slot: list[Value], entries: Array) -> Value:
    """What a read gives, from the entries of its memory at every stage."""
    stage = slot[0] // read.attr.state.depth if read.loops else 0
    return constant(entries.reshape(-1, read.size))[stage, :].reshape(*read.shape)
