"""The diagram file format, as pydantic models."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr, ValidationError, WithJsonSchema
from pydantic_core import ErrorDetails

from lagflow.blocks import Block, Formula
from lagflow.blocks.base import (
    Cell,
    Count,
    Direction,
    Element,
    Signal,
    Strict,
    WireText,
    Written,
    as_term,
    as_wire,
    plain,
)
from lagflow.support.errors import DiagramError, suggest
from lagflow.support.yaml_documents import Document, Keys, located

FORMAT = 1


def _name(text: str) -> str:
    if not text or text != text.strip() or text[0] in "+-$" or any(ord(c) < 32 for c in text):
        raise ValueError("a name must not be empty, start with a sign or '$', end in a space or hold a line break")
    return text


def element_kinds() -> dict[str, type[Element]]:
    return {**Block.registry, "diagram": Subdiagram, "repeat": Repeat}


def _element(given: object) -> Element:
    if isinstance(given, Element):
        return given.model_copy()
    if isinstance(formula := as_wire(given), str):
        return Formula(value=formula)
    if not isinstance(given, Mapping) or "type" not in given:
        raise ValueError("a block is a mapping with a 'type', such as {type: delay, in: z}, or a formula")
    kinds = element_kinds()
    if not isinstance(given["type"], str) or given["type"] not in kinds:
        raise ValueError(f"unknown type {given['type']!r}.{suggest(str(given['type']), kinds)}")
    return kinds[given["type"]].model_validate(given)


def _source(given: object) -> str | Spec:
    if hasattr(given, "spec"):  # A Diagram, which is built on this module.
        given = given.spec
    if isinstance(given, str | Path | Spec):
        return str(given) if isinstance(given, Path) else given
    if not isinstance(given, Mapping):
        raise ValueError("must name a shipped diagram or a file, or hold a diagram")
    return Spec.model_validate(given)


def _param(given: object) -> ParamValue:
    if isinstance(given, Mapping | Path | Spec) or hasattr(given, "spec"):
        return _source(given)
    return given if callable(given) else as_term(given)


def _size(given: object) -> object:
    parts = given if isinstance(given, list | tuple) else [given]
    if given is not None and not (len(parts) in (1, 2) and all(type(part) in (int, str) for part in parts)):
        raise ValueError("must be a width, [rows, columns], or null for any shape")
    return tuple(given) if isinstance(given, list) else given


# Pydantic resolves every "$ref" as it goes, so those that only the finished schema can satisfy wait under this key.
_LATER = "$refLater"
_ELEMENT = {_LATER: "#/$defs/Element"}
Name = Annotated[str, AfterValidator(_name)]
Elements = dict[Name, Annotated[Element, PlainValidator(_element), WithJsonSchema(_ELEMENT)]]
Source = Annotated[Any, PlainValidator(_source), WithJsonSchema({"anyOf": [{"type": "string"}, {_LATER: "#"}]})]
Param = Annotated[
    Any, PlainValidator(_param), WithJsonSchema({"type": ["number", "boolean", "string", "array", "object"]})
]
Size = Annotated[Any, PlainValidator(_size), WithJsonSchema({"type": ["integer", "string", "array", "null"]})]


class Subdiagram(Element):
    """Another diagram, used as one block."""

    type: Literal["diagram"] = "diagram"
    use: Source = Field(description="A shipped name, a path from this file, $param, or the diagram itself.")
    source: WireText | dict[str, Signal] = Field({}, alias="in", description="The wire for each of its inputs.")
    connect: str | None = Field(None, description="A block whose outputs feed the remaining inputs of the same name.")
    params: dict[str, Param] = Field({}, alias="with", description="Values for its params, which may be signals.")


class Link(Strict):
    """A wire that runs through all the stages of a repeat."""

    first: Signal = Field(description="What the first stage receives.")
    next: WireText = Field(description="What a stage hands to the next one.")


class Repeat(Element):
    """``count`` copies of some blocks, in a chain."""

    type: Literal["repeat"] = "repeat"
    count: Count
    index: Name | None = Field(None, description="A name for the number of the stage.")
    start: int = Field(0, description="The number of the first stage.")
    active: str | None = Field(None, description="A signal: how many stages count at this step. The rest give zeros.")
    chain: dict[Name, Link] = {}
    blocks: Elements = {}
    gains: Elements = {}


class Requirement(Strict):
    """A condition, checked on loading if it is constant and otherwise at every step."""

    that: str
    otherwise: str = Field(description="The error message.")


class Terminal(Strict):
    """Hints for drawing an input or an output."""

    label: str | None = Field(None, description="Text to draw instead of the name.")
    at: Cell | None = Field(None, description="Grid cell to draw in: column, row.")
    direction: Direction | None = Field(None, description="The way the signal runs.")
    hidden: bool = Field(False, description="Leave this output out of drawings.")


class Estimand(Strict):
    """What a smoother's output ``x`` estimates, if not the state of ``lag`` rows ago."""

    signal: Name | None = Field(None, description="A param: x estimates this matrix times the state.")
    row: Name | None = Field(None, description="A param: x estimates the state at this one row, ever better.")


class Spec(Strict):
    """A lagflow block diagram."""

    format: Literal[1] = 1
    title: str = ""
    description: str = ""
    citation: str = Field("", description="Where the structure comes from: the authors, the year and the figure.")
    shares: Source = Field(None, description="A file of params that sub-diagrams which also share it inherit.")
    params: dict[Name, Param] = {}
    estimates: Estimand | None = Field(None, description="For a smoother, what its output x estimates.")
    requires: tuple[Requirement, ...] = ()
    algebraic_loops: Literal["refuse", "solve"] = "refuse"
    time_step: float | str | None = Field(None, description="The length of a step, for continuous-time blocks.")
    inputs: dict[Name, Size] = {}
    blocks: Elements = {}
    gains: Elements = Field({}, description="Blocks that compute gains and covariances, off the estimate's path.")
    outputs: dict[Name, WireText] = {}
    terminals: dict[Name, Terminal] = Field({}, description="Hints for drawing the inputs and outputs, by name.")
    wires: dict[Name, str] = Field({}, description="Labels to draw by wires, by the block that each one leaves.")
    _document: Document = PrivateAttr(Document(None))
    _keys: Keys = PrivateAttr(())

    def place(self, *keys: str | int) -> str:
        return self._document.place(*self._keys, *keys)


ParamValue = Written | Spec | Callable[..., ArrayLike]


def members(holder: Spec | Repeat) -> Iterator[tuple[str, str, Element]]:
    """The section, name and element of each block."""
    for section, elements in (("blocks", holder.blocks), ("gains", holder.gains)):
        for name, element in elements.items():
            yield section, name, element


def _mark(item: object, document: Document, keys: Keys) -> None:
    """Give each element the line that it came from."""
    if isinstance(item, Spec):
        item._document, item._keys = document, keys
    if isinstance(item, Element):
        item._place = document.place(*keys)
    if isinstance(item, Spec | Repeat):
        for section, name, element in members(item):
            _mark(element, document, (*keys, section, name))
    elif isinstance(item, Subdiagram):
        _mark(item.use, document, (*keys, "use"))


def _explain(document: Document, problem: ErrorDetails) -> str:
    keys = [key for key in problem["loc"] if key != "[key]"]
    blocks = [str(keys[i + 1]) for i, key in enumerate(keys[:-1]) if key in ("blocks", "gains")]
    after = max((i + 2 for i, key in enumerate(keys[:-1]) if key in ("blocks", "gains")), default=0)
    # Pydantic names the member of a union that it tried; only the file's own keys mean anything to a reader.
    field = ".".join(str(key) for key in keys[after:] if key != "str" and "[" not in str(key))
    cause = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        cause, field = f"the key {field!r} is missing", ""
    if problem["type"] == "unknown_key":
        keys.append(problem["ctx"]["key"])
    parts = [f"block {'.'.join(blocks)!r}" if blocks else "", field, cause[0].lower() + cause[1:]]
    return located(document.place(*keys), ": ".join(filter(None, parts)))


def validate(document: Document) -> Spec:
    try:
        spec = Spec.model_validate(document.data)
    except ValidationError as error:
        raise DiagramError(_explain(document, error.errors()[0])) from None
    if document.name:
        _mark(spec, document, ())
    return spec


def dump(item: object) -> Any:
    """The plain data that ``validate`` reads back, without the keys that were never given."""
    if isinstance(item, Strict):
        always = ("format", "type")
        return {
            info.alias or name: dump(getattr(item, name))
            for name, info in sorted(
                type(item).model_fields.items(),
                key=lambda field: field[0] in Element.model_fields and field[0] != "type",
            )
            if name in item.model_fields_set or name in always
        }
    if isinstance(item, dict):
        return {key: dump(value) for key, value in item.items()}
    return [dump(value) for value in item] if isinstance(item, tuple) else plain(item)


def json_schema() -> dict[str, Any]:
    """The JSON Schema of diagram files, with every block type that is registered."""
    schema = Spec.model_json_schema()
    definitions = schema.setdefault("$defs", {})
    choices: list[dict[str, object]] = [{"type": ["string", "number"], "description": "A formula."}]
    for name, kind in element_kinds().items():
        own = kind.model_json_schema()
        definitions.update(own.pop("$defs", {}))
        own["properties"]["type"] = {"const": name}
        own["required"] = ["type", *own.get("required", [])]
        definitions[f"block_{name}"] = own
        choices.append({"$ref": f"#/$defs/block_{name}"})
    definitions["Element"] = {"anyOf": choices}
    whole = {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "lagflow diagram"}
    return dict(json.loads(json.dumps(whole).replace(_LATER, "$ref")))
