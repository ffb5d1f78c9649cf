"""The one file that the editor writes, and the files that it may read."""

from __future__ import annotations

import codecs
import contextlib
import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lagflow.graphs.diagram_files import FOLDER, SUFFIXES, Embedder, shipped, shipped_names
from lagflow.graphs.schema import FORMAT, Spec, validate
from lagflow.models.linear import StateModel
from lagflow.models.model_files import load_model
from lagflow.models.ready_made_matrices import READY_MADE, WIDE_PRIOR, Recipe
from lagflow.support import limits
from lagflow.support.errors import DataError, DiagramError, LagflowError
from lagflow.support.safe_writing import atomic_write
from lagflow.support.text_encodings import read_text, reading
from lagflow.support.yaml_documents import Document, check_format, located, parse_document

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".npy", ".xlsx", ".ods", ".gpx", ".nmea", ".gz", ".zip")
MOST_LISTED = 200

NEW_DIAGRAM = """\
format: 1
title: Exponential average
params: {K: 0.3}
inputs: {z: 1}
blocks:
  error: {type: sum, in: [z, -previous]}
  correction: {type: gain, in: error, gain: K}
  average: {type: sum, in: [previous, correction]}
  previous: {type: delay, in: average}
outputs: {x: average}
"""

Stamp = tuple[int, int] | None


class Conflict(DataError):
    """The file on disk is not the one that the page means to replace."""


def stamp(path: Path) -> Stamp:
    """What changes when a file does."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


@dataclass(frozen=True)
class Workspace:
    path: Path
    first_text: str = ""
    """What the page starts with if the file does not exist."""
    models: dict[str, StateModel] = field(default_factory=dict)
    """The model of the command line, by name."""
    params: dict[str, Any] = field(default_factory=dict)
    """Those of the command line."""
    data: Path | None = None
    """The measurement file of the command line."""
    reader_options: dict[str, Any] = field(default_factory=dict)
    included: tuple[Path, ...] = ()
    """Diagram files of the command line, which may lie in any folder."""

    @classmethod
    def open(cls, source: str) -> Workspace:
        """A shipped name stands for a copy in the working folder, which the first save makes."""
        if source in shipped_names() or not (source.lower().endswith(SUFFIXES) or Path(source).is_file()):
            shipped(source)
            path, text = Path(f"{source}.yaml"), read_text(next(FOLDER.rglob(f"{source}.yaml")))
        else:
            path, text = Path(source), NEW_DIAGRAM
        path = path.parent.resolve() / path.name
        if not path.parent.is_dir():
            raise DataError(f"Cannot edit {source}: the folder {path.parent} does not exist.")
        if path.suffix.lower() == ".json":
            text = '{\n  "format": 1,\n  "inputs": {"z": 1},\n  "blocks": {"y": "z"},\n  "outputs": {"x": "y"}\n}\n'
        workspace = cls(path, text)
        workspace.read()
        return workspace

    def _bytes(self) -> bytes | None:
        if not self.path.exists():
            return None
        if not self.path.is_file():
            raise DataError(f"Cannot edit {self.path}: it is not a file.")
        with reading(self.path), self.path.open("rb") as file:
            return file.read(limits.DOCUMENT_BYTES + 1)

    def version(self) -> str | None:
        """A digest of the file, or None if there is no file."""
        return _digest(self._bytes())

    def read(self) -> dict[str, str | None]:
        # The version comes first, so that a change between the two reads shows at the next look.
        if (version := self.version()) is None:
            return {"text": self.first_text, "version": None}
        return {"text": read_text(self.path, max_bytes=limits.DOCUMENT_BYTES), "version": version}

    def save(self, text: str, version: str | None) -> str | None:
        """Replace the file if it still has this version, keeping its line ends. Returns the new version."""
        before = self._bytes()
        if before is not None and _digest(before) != version:
            raise Conflict(f"{self.path.name} has changed on disk")
        if before and b"\r\n" in before:
            text = text.replace("\n", "\r\n")
        contents = (codecs.BOM_UTF8 if before and before.startswith(codecs.BOM_UTF8) else b"") + text.encode()
        if len(contents) > limits.DOCUMENT_BYTES:
            raise DataError(f"the text is too large: the limit is {limits.DOCUMENT_BYTES:,} bytes")
        with atomic_write(self.path, binary=True) as file:
            file.write(contents)
        return _digest(contents)

    def may_read(self, path: Path) -> bool:
        """Links are followed first, so that none leads out of the folder."""
        try:
            real = path.resolve()
        except (OSError, RuntimeError, ValueError):
            return False
        return real.is_relative_to(self.path.parent) or real in self.included

    def _neighbours(self, suffixes: tuple[str, ...]) -> dict[str, Path]:
        paths: list[Path] = []
        with contextlib.suppress(OSError):
            paths = sorted(path for path in self.path.parent.iterdir() if path.suffix.lower() in suffixes)
        readable = [path for path in paths if path.name.isprintable() and self.may_read(path) and path.is_file()]
        return {path.name: path for path in readable[:MOST_LISTED]}

    def tables(self) -> dict[str, Path]:
        """The measurement files on offer, by name."""
        given = {} if self.data is None else {os.path.relpath(self.data, self.path.parent): self.data}
        return given | self._neighbours(TABLE_SUFFIXES) | given

    def model_names(self) -> list[str]:
        names = [*self.models, *READY_MADE]
        for name, path in self._neighbours(SUFFIXES).items():
            with contextlib.suppress(LagflowError):
                load_model(path)
                names.append(name)
        return list(dict.fromkeys(names))

    def model_stamp(self, name: str) -> Stamp:
        path = self._neighbours(SUFFIXES).get(name) if name else None
        return stamp(path) if path else None

    def model(self, name: str) -> StateModel | None:
        """The model of that name, or None for the diagram's own params."""
        if not name:
            return None
        if path := self._neighbours(SUFFIXES).get(name):
            return load_model(path)
        if name in self.models:
            return self.models[name]
        if name not in READY_MADE:
            raise DataError(f"there is no model {name!r} beside {self.path.name}")
        model: StateModel = Recipe(name, measurement_std=1, process_std=1).model()
        return model.replace(P0=WIDE_PRIOR)

    def parse(self, text: str) -> Document:
        return parse_document(text, str(self.path), DiagramError)

    def specification(self, document: Document) -> tuple[Spec, list[Path]]:
        """The diagram with the files that it uses read into it, and those files."""
        check_format(document, FORMAT, "diagram", DiagramError)
        embedder = _ConfinedEmbedder(self)
        embedder.open.append(self.path.resolve())
        return embedder.embed(validate(document), self.path.parent), list(embedder.done)


class _ConfinedEmbedder(Embedder):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace

    def file(self, path: Path, place: str) -> Spec:
        if not self.workspace.may_read(path):
            cause = f"the editor reads no file outside this folder. To use {path.name!r}, start it with --include FILE"
            raise DiagramError(located(place, cause))
        return super().file(path, place)


def _digest(contents: bytes | None) -> str | None:
    return None if contents is None else hashlib.sha256(contents).hexdigest()
