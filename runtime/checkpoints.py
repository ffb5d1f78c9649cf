"""The checkpoint file: a NumPy ``.npz`` archive of plain arrays, one of which holds a JSON header."""

import contextlib
import hashlib
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs.schema import Spec, dump
from lagflow.support import limits
from lagflow.support.errors import DataError, LagflowError
from lagflow.support.safe_writing import atomic_write
from lagflow.support.text_encodings import reading

FORMAT = 1
FilePath = str | os.PathLike[str]
_DAMAGE = (zipfile.BadZipFile, LookupError, ValueError, TypeError, AttributeError, EOFError, RuntimeError, OSError)


@dataclass(frozen=True)
class Checkpoint:
    kind: str
    identity: dict[str, Any]
    """What must be the same for a run to resume, by the name that a refusal gives it."""
    notes: dict[str, Any]
    arrays: dict[str, Array]

    def write(self, path: FilePath) -> None:
        header = {"format": FORMAT, "kind": self.kind, "identity": self.identity, "notes": self.notes}
        entries: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **self.arrays}
        with atomic_write(Path(path), binary=True) as file:
            np.savez(file, **entries)

    def require(self, identity: Mapping[str, object]) -> None:
        for name, value in json.loads(json.dumps(identity)).items():
            if self.identity.get(name) != value:
                raise DataError(f"it was saved with a different {name}, so it cannot be resumed here")

    def under(self, prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): array for name, array in self.arrays.items() if name.startswith(prefix)}


@contextlib.contextmanager
def using(path: FilePath) -> Iterator[None]:
    """Name the file in a refusal, and treat whatever its contents break as damage."""
    try:
        yield
    except LagflowError as error:
        raise DataError(f"{path}: {error}") from None
    except _DAMAGE:
        raise DataError(f"{path}: this is not a lagflow checkpoint, or it is damaged") from None


def read_checkpoint(path: FilePath, kind: str) -> Checkpoint:
    with contextlib.ExitStack() as stack:
        with reading(Path(path)):
            file = stack.enter_context(open(path, "rb"))
        with using(path), zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 2 * limits.STATE_BYTES:
                raise DataError("it is larger than the limit on a state")
            arrays = {entry.filename.removesuffix(".npy"): _array(archive, entry) for entry in archive.infolist()}
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != FORMAT:
                raise DataError(f"it has format {header['format']}, but this lagflow reads {FORMAT}; upgrade lagflow")
            if header["kind"] != kind:
                raise DataError(f"it is the checkpoint of a {header['kind']}, not of a {kind}")
            numbers = {name: array.astype(np.float64, casting="equiv") for name, array in arrays.items()}
            return Checkpoint(kind, dict(header["identity"]), dict(header["notes"]), numbers)


def _array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Array:
    if entry.compress_type != zipfile.ZIP_STORED:
        raise ValueError
    with archive.open(entry) as member:
        np.lib.format.read_magic(member)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        # Reading to the end is what checks the archive's checksum.
        return np.frombuffer(member.read(), dtype).reshape(shape, order="F" if fortran else "C")


def fingerprint(value: object) -> str:
    """A digest of nested numbers, text and arrays. A Python function counts by its name."""

    def plain(part: object) -> object:
        if isinstance(part, np.ndarray | np.generic):
            return part.tolist()
        if isinstance(part, Spec):
            return meaning(part)
        if hasattr(part, "spec"):
            return meaning(part.spec)
        return getattr(part, "__qualname__", getattr(part, "SAVED_AS", type(part).__name__))

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()


def meaning(spec: Spec) -> Any:
    """The contents of a diagram's file, without what its equations do not use."""

    def stripped(part: object, named: bool = False) -> object:
        if not isinstance(part, dict):
            return part
        keys = part.keys() if named else part.keys() - _APPEARANCE - (_REMARKS if "format" in part else set())
        return {key: stripped(part[key], not named and key in _NAMED) for key in keys}

    return stripped(dump(spec))


_APPEARANCE = {"title", "description", "label", "at", "direction", "boxed", "terminals", "estimates"}
_REMARKS = {"wires", "citation"}
"""Keys of a file that a user's block may have too, where they would matter."""
_NAMED = {"params", "inputs", "outputs", "blocks", "gains", "in", "with", "chain"}
"""Keys under which the user chooses the names."""
