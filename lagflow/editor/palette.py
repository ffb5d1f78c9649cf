"""The blocks on offer, each with its help and the text that it starts as."""

import inspect
import re

from pydantic import BaseModel

from lagflow.blocks import Block
from lagflow.blocks.base import methods
from lagflow.graphs.schema import element_kinds
from lagflow.support.errors import DiagramError, suggest

from .text_edits import TextEdit

_WIRE = "WIRE"
_PASS_ON = {"inputs": {"u": None}, "blocks": {"y": {"type": "delay", "in": "u"}}, "outputs": {"y": "y"}}
_STARTS: dict[str, dict[str, object]] = {
    "continuous_filter": {"b": [1], "a": [1, 1]},
    "dead_zone": {"low": -1, "high": 1},
    "diagram": {"in": _WIRE, "use": _PASS_ON},
    "filter": {"b": [0.5, 0.5], "a": [1]},
    "formula": {"value": _WIRE},
    "lookup": {"x": [-1, 1], "y": [0, 1]},
    "periodic": {"values": [1, -1]},
    "pid": {"kp": 1, "ki": 0.1},
    "repeat": {
        "count": 3,
        "chain": {"sample": {"first": _WIRE, "next": "older"}},
        "blocks": {"older": {"type": "delay", "in": "sample"}},
    },
    "reverse": {"frame": 4},
    "saturation": {"low": -1, "high": 1},
    "sine": {"frequency": 0.02},
}
"""The keys of a new block, where a 1 for each required key would not do."""


def _kinds() -> dict[str, type[BaseModel]]:
    return dict(sorted(element_kinds().items()))


def _start(name: str, wire: str) -> dict[str, object]:
    kind = _kinds()[name]
    block: dict[str, object] = {"type": name}
    asked = {argument for arguments in methods(kind).values() for argument in arguments}
    if "signals" in asked:
        block["in"] = [_WIRE, _WIRE]
    elif "signal" in asked:
        block["in"] = _WIRE
    block |= {info.alias or key: 1 for key, info in kind.model_fields.items() if info.is_required()}
    return {key: _wired(value, wire) for key, value in (block | _STARTS.get(name, {})).items()}


def _wired(value: object, wire: str) -> object:
    if isinstance(value, dict):
        return {key: _wired(item, wire) for key, item in value.items()}
    if isinstance(value, list):
        return [_wired(item, wire) for item in value]
    return wire if value == _WIRE else value


def _help(kind: type[BaseModel]) -> dict[str, object]:
    """The start of a block's docstring, and what that says of each key. Code stands between backticks."""
    text = (inspect.getdoc(kind) or "").replace("``", "`")
    about, *sections = re.split(r"\n(\w+)\n-{3,}\n", text)
    parameters = dict(zip(sections[::2], sections[1::2], strict=True)).get("Parameters", "")
    keys = re.findall(r"^(\S.*?) : .*\n((?: +.*\n?)+)", parameters, re.MULTILINE)
    if not issubclass(kind, Block):
        own = {name: info for name, info in kind.model_fields.items() if name not in Block.model_fields}
        keys = [(info.alias or name, info.description) for name, info in own.items() if info.description]
    return {
        "about": [" ".join(paragraph.split()) for paragraph in about.strip().split("\n\n")],
        "keys": [("in" if names == "source" else names, " ".join(meaning.split())) for names, meaning in keys],
    }


def palette() -> list[dict[str, object]]:
    return [{"type": name, **_help(kind)} for name, kind in _kinds().items()]


def add_block(edit: TextEdit, kind: str, line: int) -> tuple[str, str]:
    """The text with a new block after the one at a line and fed by it, and the new block's name."""
    if kind not in _kinds():
        raise DiagramError(f"unknown type {kind!r}.{suggest(kind, _kinds())}")
    after, name = edit.block_at(line), edit.unused_name(kind)
    block = edit.data["blocks"][after] if after in edit.names("blocks") else None
    has_one_output = block is not None and not (isinstance(block, dict) and block.get("type") in ("diagram", "repeat"))
    wire = after if after and has_one_output else next(iter(edit.names("inputs")), "0")
    return edit.add_block(name, _start(kind, wire), after), name
