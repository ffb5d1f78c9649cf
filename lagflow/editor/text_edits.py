"""Small changes to the text of a diagram file, which leave its comments and layout as they are."""

import copy
import itertools
import json
import re
from collections.abc import Mapping

from ruamel.yaml import YAML
from ruamel.yaml.nodes import CollectionNode, MappingNode, Node

from lagflow.support.errors import DiagramError
from lagflow.support.yaml_documents import Document, Keys, parse_document

_WORD = re.compile(r"(?!(?i:true|false|null)$)[^\W\d][\w.]*")
"""Text that YAML takes without quotes."""
NOT_A_DIAGRAM = "the text must be a mapping of keys, with mappings under 'params', 'inputs' and 'blocks'"


class TextEdit:
    """One change to a file's text. The result is parsed again, and refused unless it holds exactly that change."""

    def __init__(self, text: str, name: str) -> None:
        self.text, self.name, self.is_json = text, name, name.lower().endswith(".json")
        self.data = parse_document(text, name, DiagramError).data
        if not isinstance(self.data, dict):
            raise DiagramError(NOT_A_DIAGRAM)
        if not all(isinstance(self.data.get(key) or {}, dict) for key in ("params", "inputs", "blocks", "gains")):
            raise DiagramError(NOT_A_DIAGRAM)
        self.root = YAML(typ="safe", pure=True).compose(text.replace("\t", " "))

    def names(self, section: str) -> list[str]:
        return list(self.data.get(section) or {})

    def set_param(self, name: str, value: object) -> str:
        if node := _entry(_entry(self.root, "params"), name):
            text = self.text
            for start, end, new in sorted(self._differences(node, self.data["params"][name], value), reverse=True):
                text = text[:start] + new + text[end:]
        else:
            text = self._add("params", name, value, None)
        return self._checked(text, "params", name, value)

    def block_at(self, line: int) -> str | None:
        """The block that a line is in, or else the last block."""
        if not isinstance(blocks := _entry(self.root, "blocks"), MappingNode) or not blocks.value:
            return None
        begun = [key.value for key, _ in blocks.value if key.start_mark.line < line]
        return str(begun[-1] if begun else blocks.value[-1][0].value)

    def unused_name(self, stem: str) -> str:
        taken = {name for section in ("params", "inputs", "blocks", "gains") for name in self.names(section)}
        return next(name for number in itertools.count(1) if (name := f"{stem}{number}") not in taken)

    def add_block(self, name: str, block: Mapping[str, object], after: str | None) -> str:
        return self._checked(self._add("blocks", name, block, after), "blocks", name, block)

    def _differences(self, node: Node, old: object, new: object) -> list[tuple[int, int, str]]:
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            return [each for items in zip(node.value, old, new, strict=True) for each in self._differences(*items)]
        return [] if old == new else [(node.start_mark.index, _end(node), self._written(new))]

    def _add(self, section: str, name: str, value: object, after: str | None) -> str:
        mapping = _entry(self.root, section)
        if mapping is None:
            above = [key.value for key, _ in self.root.value if key.value in ("format", "title", "shares")]
            return self._insert(self.root, section, {name: value}, above[-1] if above and section == "params" else None)
        if isinstance(mapping, MappingNode):
            return self._insert(mapping, name, value, after)
        key = next(key for key, node in self.root.value if node is mapping)
        colon = self.text.index(":", key.end_mark.index) + 1
        return f"{self.text[:colon]}\n{' ' * (key.start_mark.column + 2)}{self._pair(name, value)}{self.text[colon:]}"

    def _insert(self, mapping: MappingNode, name: str, value: object, after: str | None) -> str:
        pair = self._pair(name, value)
        if not mapping.value:
            at = mapping.end_mark.index - 1
            return self.text[:at] + pair + self.text[at:]
        key, previous = next((each for each in mapping.value if each[0].value == after), mapping.value[-1])
        at, gap = _end(previous), "\n" + " " * key.start_mark.column
        if mapping.flow_style:
            gap = "," + (" " if key.start_mark.line == mapping.start_mark.line else gap)
        else:
            at = (self.text + "\n").index("\n", at - 1)
        return f"{self.text[:at]}{gap}{pair}{self.text[at:]}"

    def _pair(self, name: str, value: object) -> str:
        return f"{self._written(name)}: {self._written(value)}"

    def _written(self, value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(itertools.starmap(self._pair, value.items())) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(self._written, value)) + "]"
        if isinstance(value, str) and _WORD.fullmatch(value) and not self.is_json:
            return value
        return json.dumps(value, ensure_ascii=False)

    def _checked(self, text: str, section: str, name: str, value: object) -> str:
        expected = copy.copy(self.data)
        expected[section] = {**(self.data.get(section) or {}), name: value}
        try:
            if parse_document(text, self.name, DiagramError).data == expected:
                return text
        except DiagramError:
            pass
        raise DiagramError(f"{name!r} cannot be written into this text, perhaps because of an alias; type it instead")


def _entry(mapping: Node | None, name: str) -> Node | None:
    if not isinstance(mapping, MappingNode):
        return None
    return next((value for key, value in mapping.value if key.value == name), None)


def _end(node: Node) -> int:
    """Where a value's own text ends. The mark of an indented collection lies after any comments that follow it."""
    while isinstance(node, CollectionNode) and not node.flow_style:
        node = node.value[-1][1] if isinstance(node, MappingNode) else node.value[-1]
    return int(node.end_mark.index)


def line_of(document: Document, path: str) -> int | None:
    """The line of a block or terminal, such as ``ladder[2].update``. One from another file has that of its user."""
    lines, line = document.lines, None
    keys: Keys = ()
    rest = re.sub(r"\[\d+\]", "", path)
    while rest:
        # A name may have dots of its own, so the longest one that fits is taken.
        names = [rest[: match.start()] for match in re.finditer(r"\.| \(|$", rest)][::-1]
        holders = [keys, (*keys, "use")] if keys else [keys]
        places = ((*holder, part, name) for name in names for holder in holders for part in ("blocks", "gains"))
        if (place := next((each for each in places if each in lines), None)) is None:
            break
        keys, line, rest = place, lines[place], rest[len(str(place[-1])) + 1 :]
    return line or lines.get(("inputs", path)) or lines.get(("outputs", path))
