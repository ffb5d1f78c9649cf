"""What a block is: parameters, ports, state and equations, declared once."""

from __future__ import annotations

import builtins
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic.config import JsonDict
from pydantic_core import PydanticCustomError

from lagflow.support.errors import DiagramError, suggest

from .symbolic.operations import Array
from .symbolic.values import Value

OUT = "out"
"""The port that a bare block name reads."""

Written = float | str | Array
"""What a file gives for a coefficient: a number, an expression or a matrix."""


def as_term(given: object) -> Written:
    """A number, an expression or a read-only array, from what a file or a caller gave."""
    if isinstance(given, np.generic):
        given = given.item()
    if isinstance(given, bool | str) or (isinstance(given, int | float) and abs(given) < 2**1000):
        return given
    try:
        array = np.asarray(given)
        if array.dtype.kind == "U" and array.ndim in (1, 2):
            return _list_expression(np.array(given, dtype=object).tolist())
        valid = array.dtype.kind in "biuf" and array.ndim <= 3 and not np.isnan(array).any()
    except (ValueError, TypeError):
        valid = False
    if not valid:
        raise ValueError("must be a number, a matrix with rows of equal length, or an expression")
    if array.ndim == 0:
        number: float = array.item()
        return number
    if _can_change(array) or array.dtype != np.float64:
        array = array.astype(np.float64)
        array.flags.writeable = False
    return array


def _list_expression(entries: object) -> str:
    """A list with expressions in it, as one expression. That also rejoins ``max(a, b)``, which YAML cuts in two."""
    if isinstance(entries, list):
        return f"[{', '.join(map(_list_expression, entries))}]"
    entry = as_term(entries)
    if isinstance(entry, str) and not entry.strip():
        raise ValueError("an entry is empty")
    return str(entry)


def as_wire(given: object) -> object:
    """A bare number as the expression that it spells. The rest is left to be validated."""
    return str(given) if isinstance(given, Real) and not isinstance(given, bool) else given


def _can_change(array: object) -> bool:
    """A read-only view still changes with the array that it is a view of."""
    if not isinstance(array, np.ndarray):
        return array is not None
    return bool(array.flags.writeable) or _can_change(array.base)


def plain(term: object) -> object:
    if isinstance(term, np.ndarray) and term.ndim == 2 and not len(term):
        return f"zeros(0, {term.shape[1]})"  # An empty list would lose the number of columns.
    return term.tolist() if isinstance(term, np.ndarray) else term


_Term = Annotated[
    Any,
    PlainValidator(as_term),
    PlainSerializer(plain),
    WithJsonSchema({"type": ["number", "boolean", "string", "array"]}),
]

Operand = Annotated[_Term, "operand"]
"""A coefficient: a number, a matrix, or an expression of params and signals. The equations get it as a ``Value``."""

Signal = Annotated[_Term, "signal"]
"""A further input port, named like an operand but drawn and analysed as a signal."""

Setting = Annotated[_Term, "setting"]
"""A number or matrix that may be an expression of params. The block's own field holds the result."""

Count = Annotated[_Term, "count"]
"""A setting that is a whole number, zero or more."""

WireText = Annotated[str, BeforeValidator(as_wire), WithJsonSchema({"type": ["string", "number"]})]
"""The name of a wire, or an expression."""

Cell = tuple[FiniteFloat, FiniteFloat]
Direction = Literal["right", "left", "up", "down"]


def _summarise(schema: JsonDict) -> None:
    """An editor shows a schema's description in a tooltip, which has room for a docstring's first paragraph only."""
    if isinstance(description := schema.get("description"), str):
        schema["description"] = description.split("\n\n")[0]


class Strict(BaseModel):
    """An immutable record that refuses unknown keys and suggests the one that was meant."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", populate_by_name=True, defer_build=True, json_schema_extra=_summarise
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        if isinstance(given, Mapping):
            keys = {info.alias or name for name, info in cls.model_fields.items()}
            for key in given:
                if key not in keys and key not in cls.model_fields:
                    context = {"key": str(key), "text": f"unknown key {key!r}.{suggest(str(key), keys)}"}
                    raise PydanticCustomError("unknown_key", "{text}", context)
        return given


class Element(Strict):
    """Anything that stands under ``blocks`` in a diagram, with its hints for drawing."""

    type: str
    only_if: str | bool = Field(True, description="An expression of params. If it is false, the block is left out.")
    sample_time: float | str | None = Field(
        None, description="Run only this often: in steps, or in time if there is a time_step."
    )
    label: str | None = Field(None, description="Text to draw instead of the default.")
    at: Cell | None = Field(None, description="Grid cell to draw in: column, row.")
    direction: Direction | None = Field(None, description="The way the output points.")
    boxed: bool = Field(False, description="Draw it as one plain box, even if it is a gain or a sub-diagram.")
    _place: str = PrivateAttr("")

    if not TYPE_CHECKING:

        def __init__(self, /, **keys):
            try:
                super().__init__(**keys)
            except ValidationError as error:
                problem = error.errors()[0]
                parts = [type(self).__name__, *map(str, problem["loc"][:1]), problem["msg"]]
                raise DiagramError(": ".join(parts).replace("Value error, ", "")) from None

        # Marked as pydantic's own, it is passed over when a file is read, where errors get their line instead.
        __init__.__pydantic_base_init__ = True

    @property
    def place(self) -> str:
        """``file:line``, if the element came from a file."""
        return self._place


@dataclass(frozen=True)
class State:
    """A block's memory. Reading it gives what ``update`` wrote ``depth`` steps before, or the constant ``initial``.

    Parameters
    ----------
    initial : Value
        A constant, which also gives the state its shape.
    depth : int, default 1
        The number of steps between a write and its read.
    order : {"forward", "mirror", "backward"}, default "forward"
        With ``mirror`` each frame of ``depth`` steps is read back in reverse during the next frame. With
        ``backward`` time runs the other way, so reading gives what the following step wrote.

    Examples
    --------
    >>> lf.blocks.State(lf.blocks.zeros(2), depth=3).initial.shape
    (2, 1)
    """

    initial: Value
    depth: int = 1
    order: Literal["forward", "mirror", "backward"] = "forward"


class Block(Element):
    """A block's equations are methods, and each names in its arguments what it needs.

    ``output`` (or ``output_NAME`` for each of several ports) returns a value. ``states`` returns a ``State`` for each
    name, and may use only the shapes of signals. ``update`` returns each state's next value. They can ask for:

    - ``signal``, the input ``in``, or ``signals``, the list of them;
    - any ``Operand`` or ``Signal`` field, and any state, by name;
    - ``step``, the number of the time step, and ``identity``, a column of whole numbers unique to this block.

    An output depends directly on just the ports that its method asks for.

    In continuous time, ``derivative`` returns the rate of change of states, and their ``update`` is a jump at the start
    of a step. Equations can also ask for ``time``, and for ``boundary``, which is one only at the start of a step.

    Parameters
    ----------
    source : str or tuple of str, optional
        The wire or wires that feed the block. A file calls it ``in``.
    only_if : str or bool, default True
        An expression of params. If it is false, the block is left out.
    sample_time : float or str, optional
        Run only this often, and hold the output in between.
    label : str, optional
        Text to draw instead of the default.
    at : (float, float), optional
        The column and row to draw it in.
    direction : {"right", "left", "up", "down"}, optional
        The way its output points in a drawing.
    boxed : bool, default False
        Draw it as a plain box.

    Examples
    --------
    >>> class Square(lf.blocks.Block):
    ...     type: str = "square"
    ...     def output(self, signal):
    ...         return signal * signal
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": Square(source="u")}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[2, 3])["y"].T
    array([[4., 9.]])
    """

    source: WireText | tuple[WireText, ...] | None = Field(
        None, alias="in", description="The wire or wires that feed the block."
    )

    registry: ClassVar[dict[str, builtins.type[Block]]] = {}
    latched: ClassVar[frozenset[str]] = frozenset()
    """The ports that are read only at the start of a step."""
    staged: ClassVar[bool] = False
    """Whether each stage of the integration has its own copy of the states, and updates it."""

    @model_validator(mode="after")
    def _has_its_inputs(self) -> Block:
        wanted = {name for names in methods(type(self)).values() for name in names}
        if "signals" in wanted:
            if not self.source:
                raise ValueError("the key 'in' must list at least one wire")
        elif "signal" in wanted:
            if not isinstance(self.source, str):
                raise ValueError("the key 'in' is missing" if self.source is None else "'in' takes a single wire")
        elif self.source is not None:
            raise ValueError(f"a block of type {self.type!r} takes no 'in'")
        return self

    @property
    def sources(self) -> dict[str, str]:
        """The text of each ``in``, by port: ``in`` for a single wire, and ``in0``, ``in1``... for a list."""
        if isinstance(self.source, tuple):
            return {f"in{index}": text for index, text in enumerate(self.source)}
        return {} if self.source is None else {"in": self.source}

    @property
    def outputs(self) -> dict[str, str]:
        """The method behind each output port."""
        return {name[7:] or OUT: name for name in methods(type(self)) if name.startswith("output")}

    @property
    def is_continuous(self) -> bool:
        """Whether it moves within a step even if its inputs do not."""
        known = methods(type(self))
        timed = "time" not in type(self).model_fields and any("time" in names for names in known.values())
        return self.staged or timed or "derivative" in known

    def asks(self, method: str) -> tuple[str, ...]:
        """The names of an equation's arguments, or none if the block lacks that equation.

        Parameters
        ----------
        method : str
            Such as ``output`` or ``update``.
        """
        return methods(type(self)).get(method, ())

    def feedthrough(self, port: str) -> set[str]:
        """The arguments that an output needs within the same step. One left out here is passed as zeros.

        Parameters
        ----------
        port : str
            The name of an output.
        """
        return set(self.asks(self.outputs[port]))


@cache
def methods(kind: type[Block]) -> dict[str, tuple[str, ...]]:
    """The arguments of each equation of a block class."""
    names = [
        name for name in dir(kind) if name in ("output", "states", "update", "derivative") or name.startswith("output_")
    ]
    return {name: tuple(inspect.signature(getattr(kind, name)).parameters)[1:] for name in names}


@cache
def roles(kind: type[Element]) -> dict[str, str]:
    """Which fields are an ``operand``, ``signal``, ``setting`` or ``count``."""
    return {name: mark for name, info in kind.model_fields.items() for mark in info.metadata if isinstance(mark, str)}


RESERVED = frozenset({
    "advance", "clock", "constant", "continuous_filter", "delay", "diagram", "filter", "formula", "gain", "impulse",
    "integrator", "noise", "periodic", "repeat", "reverse", "sample_hold", "stack", "sum", "switch", "time",
    "transport_delay",
})  # fmt: skip
"""The types that shipped diagrams may use. It never grows, since users' programs may have taken any other name."""

Kind = TypeVar("Kind", bound=type[Block])


def register(kind: Kind) -> Kind:
    """Make a block class available to diagram files under the default of its ``type`` field. Use as a decorator.

    The types that the shipped diagrams are made of, such as ``gain``, are refused. Any other, such as ``saturation``
    or ``pid``, then means the new class.

    Parameters
    ----------
    kind : type
        A subclass of ``Block`` with an ``output`` method.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> @lf.blocks.register
    ... class Cube(lf.blocks.Block):
    ...     type: str = "cube"
    ...     def output(self, signal):
    ...         return signal**3
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": {"type": "cube", "in": "u"}}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[2])["y"]
    array([[8.]])
    >>> del lf.blocks.Block.registry["cube"]
    """
    if not (isinstance(kind, type) and issubclass(kind, Block)):
        raise DiagramError(f"only a subclass of Block can be registered, but this is {kind!r}")
    block: type[Block] = kind
    name = block.model_fields["type"].default
    if not isinstance(name, str):
        raise DiagramError(f'{kind.__name__} needs a name, such as: type: Literal["my_block"] = "my_block"')
    if not any(method.startswith("output") for method in methods(kind)):
        raise DiagramError(f"{kind.__name__} needs a method called output")
    # A user's own class may be replaced, as happens when a notebook cell runs again.
    if name in ("diagram", "repeat") or (name in RESERVED and name in Block.registry):
        raise DiagramError(f"the block type {name!r} is built in; choose another name")
    Block.registry[name] = kind
    return kind
