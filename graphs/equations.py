"""Calling a block's equations with the arguments that they ask for."""

from collections.abc import Callable, Mapping
from typing import Any

from ..blocks import State
from ..blocks.base import roles
from ..blocks.functions import floor
from ..blocks.values import STEP, EquationError, Value, constant, describe, lift
from .netlist import Node

Port = Callable[[str], Value]
"""The value at each input port of one node."""


def own_step(every: int) -> Value:
    """The number of the step, as counted by a block that runs once in ``every``."""
    return floor(STEP / every) if every > 1 else STEP


def _call(node: Node, method: str, port: Port, states: Mapping[str, Value]) -> Any:
    block = node.block
    assert block is not None
    arguments: dict[str, Any] = {}
    for name in block.asks(method):
        if name == "signals":
            arguments[name] = [port(each) for each in block.sources]
        elif name == "signal" or name in node.ports:
            arguments[name] = port("in" if name == "signal" else name)
        elif name in states:
            arguments[name] = states[name]
        elif name == "step":
            arguments[name] = own_step(node.every)
        elif name in ("time", "boundary"):  # Within a step, the scheduler passes these among the states.
            arguments[name] = STEP if name == "time" else constant(1)
        elif name in roles(type(block)) and getattr(block, name) is None:
            arguments[name] = None
    try:
        return getattr(block, method)(**arguments)
    except TypeError:
        if absent := [name for name in block.asks(method) if name not in arguments]:
            raise EquationError(f"{method} asks for {absent[0]!r}, which is not an operand or a state") from None
        raise


def declared_states(node: Node, port: Port) -> dict[str, State]:
    if not hasattr(node.block, "states"):
        return {}
    states = {}
    for name, state in _call(node, "states", port, {}).items():
        state = state if isinstance(state, State) else State(lift(state))
        states[name] = State(lift(state.initial), state.depth, state.order)
        if states[name].initial.data is None or state.depth < 1:
            raise EquationError(f"the state {name!r} needs a constant initial value and a depth of at least one")
    return states


def output(node: Node, name: str, port: Port, states: Mapping[str, Value]) -> Value:
    assert node.block is not None
    return lift(_call(node, node.block.outputs[name], port, states))


def changes(node: Node, method: str, port: Port, states: Mapping[str, Value]) -> dict[str, Value]:
    """What ``update`` (or another method that returns a value for each of some states) gives."""
    if not hasattr(node.block, method):
        return {}
    found = {name: lift(value) for name, value in _call(node, method, port, states).items()}
    for name, value in found.items():
        if name not in states:
            raise EquationError(f"{method} sets {name!r}, which is not one of its states")
        if value.shape != states[name].shape:
            raise EquationError(
                f"it holds a signal {describe(states[name].shape)}, but is fed one {describe(value.shape)}"
            )
    return found
