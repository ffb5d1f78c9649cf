"""YAML and JSON files as plain data, with the line of every key. Nothing in a file is ever run."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import limits
from .errors import DataError, LagflowError
from .safe_writing import atomic_write
from .text_encodings import read_text

if TYPE_CHECKING:
    from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode

    Node = MappingNode | ScalarNode | SequenceNode

Keys = tuple[str | int, ...]

_TAG = "tag:yaml.org,2002:"
_BARE_FRACTION = re.compile(r"[-+]?\.[0-9]+[eE][0-9]+")
"""A number in YAML 1.2, such as .5e3, that the parser takes for text."""


@dataclass(frozen=True)
class Document:
    """The contents of a file, or data from Python, which has no name and no lines."""

    data: Any
    name: str = ""
    lines: dict[Keys, int] = field(default_factory=dict)

    def place(self, *keys: str | int) -> str:
        """``file:line`` of the deepest of these keys that the file has."""
        for length in range(len(keys), -1, -1):
            if keys[:length] in self.lines:
                return f"{self.name}:{self.lines[keys[:length]]}"
        return self.name


def located(place: str, message: str) -> str:
    return f"{place}: {message}" if place else message


def _text(node: Node) -> str:
    """JSON writes a character beyond U+FFFF as two escapes."""
    return str(node.value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _is_bare_fraction(node: Node) -> bool:
    from ruamel.yaml.nodes import ScalarNode

    return isinstance(node, ScalarNode) and not node.style and bool(_BARE_FRACTION.fullmatch(node.value))


class _Builder:
    """Turns YAML nodes into dicts, lists and scalars, within the limits."""

    def __init__(self, name: str, error: type[LagflowError], scalar: Callable[[Node], object]) -> None:
        self.name, self.error, self.scalar = name, error, scalar
        self.lines: dict[Keys, int] = {}
        self.sizes: dict[int, int] = {}

    def refuse(self, node: Node, cause: str) -> LagflowError:
        return self.error(f"{self.name}:{node.start_mark.line + 1}: {cause}")

    def measure(self, node: Node, depth: int = 0) -> int:
        """Count values with aliases expanded, without expanding them."""
        if depth > limits.DOCUMENT_DEPTH:
            raise self.refuse(node, f"nested more than {limits.DOCUMENT_DEPTH} deep, or an alias contains itself")
        if node.id == "scalar":
            return 1
        if id(node) not in self.sizes:
            children = node.value if node.id == "sequence" else [value for _, value in node.value]
            self.sizes[id(node)] = 1 + sum(self.measure(child, depth + 1) for child in children)
            if self.sizes[id(node)] > limits.DOCUMENT_VALUES:
                raise self.refuse(node, f"more than {limits.DOCUMENT_VALUES:,} values, counting what aliases repeat")
        return self.sizes[id(node)]

    def build(self, node: Node, keys: Keys) -> object:
        kind = str(node.tag).removeprefix(_TAG)
        if len(keys) > limits.DOCUMENT_DEPTH:
            raise self.refuse(node, f"nested more than {limits.DOCUMENT_DEPTH} deep")
        if (node.id, kind) == ("mapping", "map"):
            self.lines.setdefault(keys, node.start_mark.line + 1)
            return self.mapping(node, keys)
        if (node.id, kind) == ("sequence", "seq"):
            return [self.build(item, (*keys, index)) for index, item in enumerate(node.value)]
        if kind == "str" and _is_bare_fraction(node):
            return float(node.value)
        if node.id == "scalar" and kind in ("str", "timestamp", "value"):
            self.lines.setdefault(keys, node.start_mark.line + 1)
            return _text(node)
        if node.id == "scalar" and kind in ("int", "float", "bool", "null"):
            try:
                return self.scalar(node)
            except (ValueError, KeyError, IndexError):
                raise self.refuse(node, f"{node.value[:40]!r} is not a valid {kind}") from None
        raise self.refuse(node, f"the tag {kind!r} is not allowed: a file holds plain data only")

    def mapping(self, node: Node, keys: Keys) -> dict[str, object]:
        merged: dict[str, object] = {}
        own: dict[str, object] = {}
        for key, value in node.value:
            if key.id != "scalar":
                raise self.refuse(key, "a key must be a plain name")
            if str(key.tag) == _TAG + "merge":
                for part in value.value if value.id == "sequence" else [value]:
                    if part.id != "mapping":
                        raise self.refuse(part, "only a mapping can be merged")
                    merged = self.mapping(part, keys) | merged
                continue
            if (name := _text(key)) in own:
                raise self.refuse(key, f"duplicate name {name!r}, first used on line {self.lines[*keys, name]}")
            self.lines[*keys, name] = key.start_mark.line + 1
            own[name] = self.build(value, (*keys, name))
        return merged | own


def parse_document(text: str, name: str, error: type[LagflowError] = DataError) -> Document:
    """Parse YAML 1.2, of which JSON is a part."""
    from ruamel.yaml import YAML
    from ruamel.yaml.error import MarkedYAMLError, YAMLError

    if name.lower().endswith(".json"):
        text = text.replace("\t", " ")
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = limits.DOCUMENT_DEPTH
    try:
        root = yaml.compose(text)
    except RecursionError:
        raise error(f"{name}: nested more than {limits.DOCUMENT_DEPTH} deep") from None
    except (YAMLError, AssertionError, ValueError) as problem:
        mark, cause = (problem.problem_mark, problem.problem) if isinstance(problem, MarkedYAMLError) else (None, None)
        cause = cause or str(problem).strip().splitlines()[0]
        if type(problem).__name__ == "MaxDepthExceededError":  # Older versions of the parser have no such class.
            cause = f"nested more than {limits.DOCUMENT_DEPTH} deep"
        elif (at := text.find("\xa0")) >= 0:
            cause += f". Line {len(text[: at + 1].splitlines())} has a no-break space, which is not a space to YAML"
        raise error(f"{name}{f':{mark.line + 1}' if mark else ''}: not valid YAML or JSON: {cause}") from None
    if root is None:
        raise error(f"{name}: the file is empty")
    builder = _Builder(name, error, yaml.constructor.construct_object)
    builder.measure(root)
    return Document(builder.build(root, ()), name, builder.lines)


def read_document(path: Path, error: type[LagflowError] = DataError) -> Document:
    return parse_document(read_text(path, max_bytes=limits.DOCUMENT_BYTES), str(path), error)


def check_format(document: Document, newest: int, what: str, error: type[LagflowError]) -> None:
    """Refuse a file that is not a mapping with a format version that this release reads."""
    if not isinstance(document.data, dict):
        raise error(located(document.place(), f"a {what} is a mapping of keys that starts with 'format: {newest}'"))
    version, place = document.data.get("format"), document.place("format")
    if version is None:
        raise error(located(place, f"the key 'format' is missing; start a {what} with 'format: {newest}'"))
    if type(version) is not int or version < 1:
        raise error(located(place, f"format must be a whole number such as {newest}, but it is {version!r}"))
    if version > newest:
        raise error(located(place, f"format {version} is newer than this lagflow reads ({newest}); upgrade lagflow"))


def _styled(data: object, depth: int = 0) -> object:
    """Put matrices and small mappings on one line, as people write them."""
    from ruamel.yaml.comments import CommentedMap, CommentedSeq

    if isinstance(data, dict):
        mapping = CommentedMap((key, _styled(value, depth + 1)) for key, value in data.items())
        if depth > 1 and not any(isinstance(value, dict) for value in data.values()):
            mapping.fa.set_flow_style()
        return mapping
    if isinstance(data, list | tuple):
        sequence = CommentedSeq(_styled(item, depth + 1) for item in data)
        if not any(isinstance(item, dict) for item in data):
            sequence.fa.set_flow_style()
        return sequence
    return data


def yaml_text(data: dict[str, object]) -> str:
    from ruamel.yaml import YAML
    from ruamel.yaml.representer import RoundTripRepresenter

    class Representer(RoundTripRepresenter):
        """It writes what readers of YAML 1.1 and of YAML 1.2 take alike."""

        def represent_data(self, data: object) -> object:
            node = super().represent_data(data)
            if isinstance(data, float):
                node.value = re.sub(r"^(-?[0-9]+)e", r"\1.0e", node.value)
            elif isinstance(data, str) and (
                _BARE_FRACTION.fullmatch(data) or data.lower() in ("yes", "no", "on", "off")
            ):
                node.style = "'"
            return node

    yaml, buffer = YAML(pure=True), io.StringIO()
    yaml.width, yaml.Representer = 120, Representer
    yaml.dump(_styled(data), buffer)
    return buffer.getvalue()


def write_document(path: Path, data: dict[str, object]) -> None:
    """Replace ``path`` atomically: JSON for the suffix ``.json``, otherwise YAML."""
    if path.suffix.lower() == ".json":
        # JSON has no infinity, but every reader takes a number too large for a float as one.
        text = json.dumps(data, indent=2) + "\n"
        text = re.sub(r'"(?:[^"\\]|\\.)*"|Infinity', lambda m: "1e999" if m[0] == "Infinity" else m[0], text)
    else:
        text = yaml_text(data)
    with atomic_write(path) as file:
        file.write(text)
