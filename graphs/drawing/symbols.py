"""The symbol and the default label of each type of block."""

import re
from typing import Any

from ...blocks import Block
from ...blocks.symbolic.values import Value
from ..netlist import Node
from .labels import Label, plain, typeset
from .outline import Positions, Section
from .sketch import Form, Symbol

SOME_FUNCTION = "f(·)"

_FORMS: dict[str, Form] = {"gain": "gain", "sum": "sum", "switch": "switch", "clock": "clock"}
_FIXED = {
    "advance": "z",
    "impulse": "δ",
    "integrator": "∫",
    "reverse": "reverse",
    "sample_hold": "S/H",
    "stack": "stack",
    "sum": "Σ",
    "time": "t",
}
_QUALIFIER = re.compile(r"(?:[^\W\d]\w*(?:\[[^\]]*\])?\.)+(?!T\b)(?=[^\W\d])")


def brief(expression: str) -> str:
    """An expression without the paths in front of its names, which the wires show."""
    return re.sub(r"\.T\b", "′", _QUALIFIER.sub("", expression)).replace(" @ ", " ").replace(" * ", " × ")


def describe(value: Value, text: str) -> str:
    """What an expression does to the one wire that it reads."""
    if value.op == "slice" and value.shape[1] == value.args[0].shape[1] and not value.args[0].args:
        return f"[{value.attr[0]}:{value.attr[0] + value.shape[0]}]"
    short = brief(text.lstrip("+- "))
    return SOME_FUNCTION if not short or short.isidentifier() or len(short) > 24 else short


def look(node: Node, name: str, frame: Section, positions: Positions) -> Symbol:
    block = node.block
    assert block is not None
    form = "box" if block.boxed and block.type != "sum" else _FORMS.get(block.type, "box")
    label = _default(block, node.path.removeprefix(frame.scope.context.prefix), node.in_gains)
    symbol = Symbol(name, form, label, frame.hint(block.at, positions), block.direction, node.in_gains)
    if block.label is not None:
        given = typeset(frame.fill(block.label, positions))
        if form in ("sum", "switch", "clock"):
            symbol.signal = given
        else:
            symbol.label = given
    return symbol


def _default(block: Block, name: str, in_gains: bool) -> Label:
    fields: dict[str, Any] = dict(block)
    match block.type:
        case "delay":
            return typeset(f"z^{{-{fields['steps']}}}")
        case "gain" | "constant":
            return _short(fields.get("gain", fields.get("value")), 8) or plain(name)
        case "formula":
            return (not in_gains and _short(fields["value"], 24)) or plain(name)
        case "transport_delay":
            return typeset(f"e^{{-{_short(fields['duration'], 0)}s}}")
        case "filter" | "continuous_filter":
            return Label((*plain(name).spans, *typeset("(z)" if block.type == "filter" else "(s)").spans))
    return typeset(_FIXED[block.type]) if block.type in _FIXED else plain(name)


def _short(term: Any, longest: int) -> Label:
    if getattr(term, "size", None) == 1:
        term = term.item()
    if isinstance(term, int | float):
        return plain(f"{term:.4g}".replace("-", "−"))
    return plain(brief(term)) if isinstance(term, str) and len(brief(term)) <= longest else Label()
