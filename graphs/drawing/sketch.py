"""What a drawing shows, before anything has a position."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from lagflow.blocks.base import Direction
from lagflow.support.locks import cached_property

from .typesetting import Label

Form = Literal["box", "part", "frame", "gain", "sum", "switch", "clock", "input", "output", "ellipsis"]
Icon = tuple[tuple[float, float], ...]
Hint = tuple[tuple[float, ...], float]
"""A column, with further entries for the stage and the column inside each repeat, and a row."""


class Part(NamedTuple):
    """A sub-diagram that is drawn open."""

    name: str
    title: str
    placed: bool
    """Whether a hint says where it goes."""


@dataclass(eq=False)
class Symbol:
    name: str
    """The block's path, with the number of the stage after each repeat."""
    form: Form
    label: Label
    hint: Hint | None = None
    direction: Direction | None = None
    in_gains: bool = False
    signals: dict[str, Label] = field(default_factory=dict)
    """What to write by the wire that leaves each output."""
    denominator: Label = field(default_factory=Label)
    """With one, the label is the numerator of a fraction."""
    caption: Label = field(default_factory=Label)
    """What to write in small type under the label, such as a rate."""
    icon: Icon = ()
    """A line to draw in place of the label."""
    every: int = 0
    """The steps in its ``sample_time``, if it has one."""
    paths: set[str] = field(default_factory=set)
    """The blocks that it stands for."""
    verdict: str = ""
    """Of the loop that it is in, if that is marked."""
    parts: tuple[Part, ...] = ()
    """The sub-diagrams around it, the outermost first."""
    memory: Literal["", "delay", "integrator"] = ""
    is_noise: bool = False

    @cached_property
    def role(self) -> str:
        """What it has in common with the same block in the other stages of a repeat."""
        return re.sub(r"\[-?\d+\]", "", self.name)

    def __repr__(self) -> str:
        return f"<{self.form} {self.name}>"


@dataclass(eq=False)
class Link:
    source: Symbol
    output: str
    target: Symbol
    port: str = ""
    negative: bool = False
    operand: bool = False
    """Whether it carries a coefficient, as opposed to a signal."""
    width: str = ""
    note: str = ""
    """What to write by its arrow: the port's name, or what an expression does to the signal on the way."""
    verdict: str = ""
    probe: str = ""
    """The name by which a ``Simulation`` can probe the signal that leaves its source, if there is one."""
    exit: str = ""
    entry: str = ""
    """The names of its ports, where it leaves or enters a folded part."""

    @property
    def net(self) -> tuple[Symbol, str]:
        return self.source, self.output


@dataclass
class Sketch:
    symbols: list[Symbol] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    title: str = ""
    captions: list[tuple[str, str]] = field(default_factory=list)
    """The verdict and the text of each line below the drawing."""

    def nets(self) -> dict[tuple[Symbol, str], list[Link]]:
        """The links that share each output."""
        nets: dict[tuple[Symbol, str], list[Link]] = {}
        for link in self.links:
            nets.setdefault(link.net, []).append(link)
        return nets

    def incoming(self) -> dict[Symbol, list[Link]]:
        links: dict[Symbol, list[Link]] = {symbol: [] for symbol in self.symbols}
        for link in self.links:
            links[link.target].append(link)
        return links

    def outgoing(self) -> dict[Symbol, list[Link]]:
        links: dict[Symbol, list[Link]] = {symbol: [] for symbol in self.symbols}
        for link in self.links:
            links[link.source].append(link)
        return links
