"""The symbol of each type of block, and what is written in it."""

import math
from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lagflow import blocks
from lagflow.blocks import Block
from lagflow.blocks.base import OUT, Written
from lagflow.blocks.filters import LinearSystem
from lagflow.blocks.pid import Terms
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.drawing import math_notation
from lagflow.graphs.drawing.sketch import Form, Icon, Symbol
from lagflow.graphs.drawing.typesetting import Label, Span, plain, typeset
from lagflow.graphs.netlist import Node

from .hierarchy import Positions, Section

SOME_FUNCTION = "f(·)"
LONGEST_POLYNOMIAL = 34
"""In characters."""

_FORMS: dict[str, Form] = {"gain": "gain", "sum": "sum", "switch": "switch", "clock": "clock"}
_FIXED = {
    "advance": "z^{+1}",
    "impulse": "δ",
    "integrator": "∫",
    "reverse": "reverse",
    "sample_hold": "S/H",
    "stack": "stack",
    "sum": "Σ",
    "time": "t",
}
# By class and not by type, since a user's own block may have one of these names.
_ICONS: dict[type[Block], Icon] = {
    blocks.Clock: ((-20, 8), (-12, 8), (-12, -8), (-4, -8), (-4, 8), (4, 8), (4, -8), (12, -8), (12, 8), (20, 8)),
    blocks.Step: ((-18, 9), (-3, 9), (-3, -9), (18, -9)),
    blocks.Ramp: ((-18, 10), (-6, 10), (18, -10)),
    blocks.Sine: tuple((x, -10 * math.sin(math.pi * x / 18 + math.pi)) for x in range(-18, 19)),
    blocks.Saturation: ((-19, 10), (-8, 10), (8, -10), (19, -10)),
    blocks.DeadZone: ((-19, 11), (-8, 0), (8, 0), (19, -11)),
    blocks.Quantiser: ((-18, 11), (-9, 11), (-9, 4), (0, 4), (0, -4), (9, -4), (9, -11), (18, -11)),
    blocks.RateLimit: ((-20, 9), (-15, 9), (-6, -9), (6, -9), (15, 9), (20, 9)),
}


def describe(value: Value, text: str, namesakes: Collection[str]) -> str:
    """What an expression does to the one wire that it reads."""
    if value.op == "slice" and value.shape[1] == value.args[0].shape[1] and not value.args[0].args:
        first, count = value.attr[0], value.shape[0]
        return f"[{first}]" if count == 1 else f"[{first}:{first + count}]"
    short = math_notation.brief(text.lstrip("+- "), namesakes)
    return SOME_FUNCTION if not short or short.isidentifier() or len(short) > 24 else short


def block_symbol(node: Node, name: str, frame: Section, positions: Positions, time_step: float | None) -> Symbol:
    block = node.block
    assert block is not None
    form = "box" if block.boxed and block.type != "sum" else _FORMS.get(block.type, "box")
    symbol = Symbol(name, form, Label(), frame.hint(block.at, positions), block.direction, node.in_gains)
    symbol.parts, symbol.every, symbol.is_noise = frame.parts(positions), node.every, block.type == "noise"
    symbol.memory = "delay" if block.type == "delay" else "integrator" if block.type == "integrator" else ""
    given = None if block.label is None else typeset(frame.fill(block.label, positions))
    if given is not None and form not in ("sum", "switch", "clock"):
        symbol.label = given
    else:
        _Content(node, frame, positions).fill(symbol)
        symbol.signals = {} if given is None else {OUT: given}
    if form in ("box", "clock") and (rate := _rate(block, node.every, time_step)):
        symbol.caption = symbol.caption + plain(", ") + rate if symbol.caption else rate
    return symbol


def _rate(block: Block, every: int, time_step: float | None) -> Label:
    if isinstance(block, blocks.Clock):
        return plain("period ") + _number(block.period)
    period = block.period if isinstance(block, blocks.SampleHold) else None
    if period is None and every <= 1:
        return Label()
    shown = _number(every * (time_step or 1) if period is None else period)
    return (plain("every ") if time_step is None else typeset("T = ")) + shown


def _number(term: ArrayLike) -> Label:
    """Nothing for a matrix."""
    return math_notation.number(np.ravel(term)[0]) if np.size(term) == 1 else Label()


class _Content:
    def __init__(self, node: Node, frame: Section, positions: Positions) -> None:
        assert node.block is not None
        self.block, self.in_gains = node.block, node.in_gains
        self.own = node.path.removeprefix(frame.scope.context.prefix)
        self.written: Mapping[str, Written] = dict(frame.written(self.own))
        self.index = partial(frame.number, positions=positions)
        self.name, self.namesakes = math_notation.name(self.own), frame.namesakes
        if (stage := frame.stage(positions)) is not None:
            self.name += typeset(f"_{{{stage}}}")

    def term(self, key: str, longest: int = 10, product: str = "\u2009") -> Label:
        """A key's number or expression, if that is short."""
        term = self.written[key]
        if isinstance(term, str):
            label = math_notation.expression(term, self.index, product, self.namesakes)
        else:
            label = _number(term)
        return label if len(str(label)) <= longest else Label()

    def fill(self, symbol: Symbol) -> None:
        block = self.block
        symbol.icon, symbol.label = _ICONS.get(type(block), ()), self.label() or self.name
        if type(block) is blocks.Lookup:
            x, y = (np.ravel(each) - (np.max(each) + np.min(each)) / 2 for each in (block.x, block.y))
            across, up = 19 * x / x.max(), -11 * y / (y.max() or 1)
            symbol.icon = tuple((at, float(np.interp(at, across, up))) for at in np.unique(across.round()).tolist())
        elif type(block) in (blocks.Saturation, blocks.DeadZone) and (low := self.term("low")):
            if high := self.term("high"):
                symbol.caption = plain("±") + high if str(low) == f"−{high}" else low + plain(" to ") + high
        elif type(block) is blocks.Quantiser:
            symbol.caption = self.term("interval")
        elif type(block) is blocks.RateLimit and block.fall is None and (rise := self.term("rise")):
            symbol.caption = plain("rate ±") + rise
        elif isinstance(block, LinearSystem):
            self.transfer_function(block, symbol)

    def label(self) -> Label:
        block = self.block
        match block.type:
            case "delay":
                return typeset(f"z^{{-{dict(block)['steps']}}}")
            case "gain" | "constant":
                return self.term("gain" if block.type == "gain" else "value")
            case "formula":
                return Label() if self.in_gains else self.term("value", 28, " × ")
            case "transport_delay":
                return typeset(f"e^{{-{_number(dict(block)['duration'])}s}}")
        if isinstance(block, Terms):
            gains = {"P": block.kp, "I": block.ki, "D": block.kd}
            return Label((Span("".join(term for term, gain in gains.items() if np.any(gain))),))
        return typeset(_FIXED.get(block.type, ""))

    def transfer_function(self, block: LinearSystem, symbol: Symbol) -> None:
        """As a fraction if that is short, and otherwise by name, with its order."""
        variable = "s" if block.is_continuous else "z"
        keys = {"b": block.b, "a": 1 if block.a is None else block.a}
        if isinstance(block, blocks.Filter) and np.size(block.sos) == 6:
            keys = dict(zip("ba", np.reshape(block.sos, (2, 3)), strict=True))
        if keys["b"] is not None:
            above, below = (
                math_notation.polynomial(
                    math_notation.coefficients(self.written[key], np.ravel(values).tolist()), variable, self.index
                )
                for key, values in keys.items()
            )
            if max(len(str(above)), len(str(below))) <= LONGEST_POLYNOMIAL:
                symbol.label, symbol.denominator = above, Label() if str(below) == "1" else below
                return
        symbol.label, symbol.caption = self.name + typeset(f"({variable})"), plain(f"order {block.order}")
