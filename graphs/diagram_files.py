"""Finding and reading diagram files, shipped or the user's own."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from lagflow import diagrams
from lagflow.support import disk_cache, limits
from lagflow.support.errors import DiagramError, suggest
from lagflow.support.version import __version__
from lagflow.support.yaml_documents import Document, check_format, located, read_document

from .schema import FORMAT, Repeat, Spec, Subdiagram, members, validate

FOLDER = Path(diagrams.__file__).parent
SUFFIXES = (".yaml", ".yml", ".json")
Param = TypeVar("Param")


def shipped_names() -> list[str]:
    """The shipped structures, without the parts that they share."""
    return sorted(name for name, path in _shipped_files().items() if path.parent == FOLDER)


@cache
def _shipped_files() -> dict[str, Path]:
    return {path.stem: path for path in (*FOLDER.glob("parts/*.yaml"), *FOLDER.glob("*.yaml"))}


@cache
def _files_and_pieces() -> dict[str, Path]:
    """A piece of a part is named with its folder, so that it takes no name that a user's file may have."""
    return _shipped_files() | {f"{path.parent.name}/{path.stem}": path for path in FOLDER.glob("parts/*/*.yaml")}


def is_shipped(place: str) -> bool:
    """Whether a ``file:line`` is in a shipped diagram, which goes by its bare file name."""
    return place.rpartition(".yaml:")[0] in _shipped_files()


def _read(path: Path) -> Spec:
    document = read_document(path, DiagramError)
    check_format(document, FORMAT, "diagram", DiagramError)
    return validate(document)


@cache
def _shipped(name: str) -> Spec:
    """Parsing YAML is slow, so what it gave is kept on disk as JSON."""
    path = _files_and_pieces()[name]
    key = hashlib.sha256(__version__.encode() + path.read_bytes()).hexdigest()
    if (parsed := disk_cache.fetch(key, ".parsed")) is None:
        document = read_document(path, DiagramError)
        disk_cache.keep(key, ".parsed", parsed := json.dumps([document.data, list(document.lines.items())]).encode())
    data, lines = json.loads(parsed)
    return validate(Document(data, f"{name}.yaml", {tuple(keys): line for keys, line in lines}))


def shipped(name: str, place: str = "") -> Spec:
    if name not in _files_and_pieces():
        hint = suggest(name, shipped_names()) or " A file's name ends in .yaml, .yml or .json."
        raise DiagramError(located(place, f"there is no shipped diagram {name!r}.{hint}"))
    return _shipped(name)


def find(source: str | Path) -> Spec:
    """A shipped diagram by name, or a file with every file that it uses read into it."""
    if isinstance(source, str) and (source in _shipped_files() or not (_is_file(source) or Path(source).is_file())):
        return shipped(source)
    return Embedder().file(Path(source), "")


def read_if_file(param: Param) -> Param | Spec:
    """The diagram in a file that a param names, or else the param as it is."""
    if isinstance(param, str | Path) and _is_file(str(param)):
        file: Spec = Embedder().embed(str(param), Path())
        return file
    return param


def _is_file(value: object) -> bool:
    return isinstance(value, str) and value.lower().endswith(SUFFIXES)


class Embedder:
    """Replaces paths by the diagrams they hold, so that a loaded diagram no longer depends on any file."""

    def __init__(self) -> None:
        self.open: list[Path] = []
        self.done: dict[Path, Spec] = {}
        self.sizes: dict[int, int] = {}

    def file(self, path: Path, place: str) -> Spec:
        if place and not path.is_file():
            raise DiagramError(located(place, f"the file {str(path)!r} does not exist"))
        key = path.resolve()
        if key in self.open:
            chain = " -> ".join(each.name for each in (*self.open[self.open.index(key) :], key))
            raise DiagramError(located(place, f"a file includes itself: {chain}"))
        if len(self.open) >= limits.DIAGRAM_DEPTH:
            raise DiagramError(located(place, f"files include each other more than {limits.DIAGRAM_DEPTH} deep"))
        if key not in self.done:
            self.open.append(key)
            self.done[key] = self.embed(_read(path), path.parent)
            self.open.pop()
            if self.size(self.done[key]) > limits.BLOCKS:
                raise DiagramError(located(str(path), f"the diagram expands to more than {limits.BLOCKS:,} blocks"))
        return self.done[key]

    def size(self, spec: Spec) -> int:
        """The blocks that it has whatever its params, counted without expanding it."""
        if id(spec) not in self.sizes:
            uses = [
                element.use if isinstance(element, Subdiagram) else None
                for _, _, element in members(spec)
                if "only_if" not in element.model_fields_set
            ]
            self.sizes[id(spec)] = sum(1 + self.size(use) if isinstance(use, Spec) else 1 for use in uses)
        return self.sizes[id(spec)]

    def embed(self, item: Any, folder: Path, place: str = "") -> Any:
        if _is_file(item):
            return self.file(folder / item, place)
        if isinstance(item, dict):
            return {name: self.embed(value, folder, place) for name, value in item.items()}
        if not isinstance(item, Spec | Repeat | Subdiagram):
            return item
        changes = {}
        for key in item.model_fields_set & {"shares", "params", "use", "blocks", "gains"}:
            where = item.place(key) if isinstance(item, Spec) else item.place
            changes[key] = self.embed(getattr(item, key), folder, where)
        return item.model_copy(update=changes)
