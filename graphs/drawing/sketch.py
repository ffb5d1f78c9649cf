"""What a drawing shows, before anything has a position."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from ...blocks.base import Direction
from .labels import Label

Form = Literal["box", "part", "gain", "sum", "switch", "clock", "input", "output", "ellipsis"]
Hint = tuple[tuple[float, ...], float]
"""A column, with further entries for the stage and the column inside each repeat, and a row."""


@dataclass(eq=False)
class Symbol:
    name: str
    """The block's path, with the number of the stage after each repeat."""
    form: Form
    label: Label
    hint: Hint | None = None
    direction: Direction | None = None
    in_gains: bool = False
    signal: Label = field(default_factory=Label)
    """What to write by the wire that leaves it."""
    paths: set[str] = field(default_factory=set)
    """The blocks that it stands for."""
    verdict: str = ""
    """Of the loop that it is in, if that is marked."""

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
        found: dict[Symbol, list[Link]] = {symbol: [] for symbol in self.symbols}
        for link in self.links:
            found[link.target].append(link)
        return found

    def outgoing(self) -> dict[Symbol, list[Link]]:
        found: dict[Symbol, list[Link]] = {symbol: [] for symbol in self.symbols}
        for link in self.links:
            found[link.source].append(link)
        return found
