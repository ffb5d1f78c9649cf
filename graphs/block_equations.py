"""Calling a block's equations with the arguments that they ask for."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

from lagflow.blocks import State
from lagflow.blocks.base import roles
from lagflow.blocks.symbolic.errors import EquationError, Undetermined
from lagflow.blocks.symbolic.functions import floor
from lagflow.blocks.symbolic.shapes import describe
from lagflow.blocks.symbolic.values import STEP, Value, constant, lift
from lagflow.support.errors import LagflowError

from .netlist import Node
from .user_equations import note_call

Port = Callable[[str], Value]
"""The value at each input port of one node."""


def own_step(every: int) -> Value:
    """The number of the step, as counted by a block that runs once in ``every``."""
    return floor(STEP / every) if every > 1 else STEP


def _call(node: Node, method: str, port: Port, states: Mapping[str, Value]) -> object:
    block = node.block
    assert block is not None
    arguments: dict[str, Value | list[Value] | None] = {}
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
        answer = getattr(block, method)(**arguments)
    except (LagflowError, Undetermined):
        raise
    except Exception as error:
        absent = [name for name in block.asks(method) if name not in arguments]
        if absent and error.__traceback__ and not error.__traceback__.tb_next:
            raise EquationError(f"{method} asks for {absent[0]!r}, which is not an operand or a state") from None
        advice = ". Signals are symbolic, so use the functions of lagflow.blocks on them" * ("'Value'" in str(error))
        raise EquationError(f"{method} raised {type(error).__name__}: {error}{advice}") from error
    note_call(block, method, arguments, answer)
    return answer


def _value(method: str, result: Any) -> Value:
    try:
        return lift(result)
    except (TypeError, ValueError):
        raise EquationError(f"{method} must give a signal or numbers, but it gave {result!r}") from None


def _by_name(method: str, result: object) -> Mapping[str, Any]:
    if not isinstance(result, Mapping):
        raise EquationError(f"{method} must return a dict with an entry for each state, but it gave {result!r}")
    return result


def declared_states(node: Node, port: Port) -> dict[str, State]:
    if not hasattr(type(node.block), "states"):
        return {}
    states = {}
    for name, state in _by_name("states", _call(node, "states", port, {})).items():
        state = state if isinstance(state, State) else State(state)
        states[name] = State(_value("states", state.initial), state.depth, state.order)
        if not states[name].initial.is_constant or not isinstance(state.depth, Integral) or state.depth < 1:
            raise EquationError(f"the state {name!r} needs a constant initial value and a whole depth of at least one")
        if state.order not in ("forward", "mirror", "backward"):
            raise EquationError(f"the order of {name!r} must be forward, mirror or backward, but it is {state.order!r}")
        if name in node.ports or name in ("signal", "signals"):
            raise EquationError(f"the state {name!r} has the name of one of the block's inputs")
        if not hasattr(type(node.block), "update") and not hasattr(type(node.block), "derivative"):
            raise EquationError(f"it has the state {name!r}, but no method called update to set it")
    return states


def output(node: Node, name: str, port: Port, states: Mapping[str, Value]) -> Value:
    assert node.block is not None
    return _value(method := node.block.outputs[name], _call(node, method, port, states))


def changes(node: Node, method: str, port: Port, states: Mapping[str, Value]) -> dict[str, Value]:
    """What ``update`` (or another method that returns a value for each of some states) gives."""
    if not hasattr(type(node.block), method):
        return {}
    results = {
        name: _value(method, value) for name, value in _by_name(method, _call(node, method, port, states)).items()
    }
    for name, value in results.items():
        if name not in states:
            raise EquationError(f"{method} sets {name!r}, which is not one of its states")
        if value.shape != states[name].shape:
            raise EquationError(
                f"it holds a signal {describe(states[name].shape)}, but is fed one {describe(value.shape)}"
            )
    return results
