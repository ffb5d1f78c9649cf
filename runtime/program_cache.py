"""Planned programs on disk, so that a new process need not read, flatten and schedule the same diagrams again.

A file is a JSON table of records that refer to each other by number, followed by the bytes of their arrays. Loading
makes only the kinds of record in ``KINDS``, sets their fields and calls none of their methods.
"""

import copy
import hashlib
import json
import marshal
import os
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from lagflow.blocks import State
from lagflow.blocks.symbolic.loops import Loop, everything
from lagflow.blocks.symbolic.tunables import DESIGNS, SetUp
from lagflow.blocks.symbolic.values import EXACTLY, STEP, Tunable, Value
from lagflow.graphs.netlist import Node, Stages
from lagflow.support import disk_cache
from lagflow.support.version import __version__

from .engine import Engine
from .llvm import Compiled, MachineCode
from .llvm.native import Native, link, target
from .program import Body, Guard, Memory, Pass, Program, Repetition, Write

KINDS = {
    kind.__name__: kind
    for kind in (
        Engine,
        Compiled,
        MachineCode,
        Program,
        Pass,
        Body,
        Repetition,
        Guard,
        Write,
        Memory,
        State,
        Node,
        Stages,
        Loop,
        Value,
        Tunable,
    )
}
CONTAINERS = {kind.__name__: kind for kind in (list, tuple, frozenset)}
VARIANTS = 4
"""Files for one structure."""
LARGEST = 2**22
"""Bytes of numbers and code, beyond which a program is not kept."""


class _Unstorable(Exception):
    """The program holds a Python function."""


def _stamps(folder: str) -> Iterator[tuple[str, int, int]]:
    for entry in os.scandir(folder):
        if entry.name.endswith((".py", ".yaml")):
            yield entry.name, entry.stat().st_mtime_ns, entry.stat().st_size
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _stamps(entry.path)


@cache
def _installation() -> str:
    """Differs after any change to the files that make a program, as happens in a checkout."""
    # An editable install keeps these folders in two places, so each is found as an import would find it.
    names = ("support", "blocks", "models", "diagrams", "graphs", "runtime", "estimation")
    packages = [find_spec(f"lagflow.{name}") for name in names]
    folders = [folder for package in packages if package for folder in package.submodule_search_locations or ()]
    return repr((__version__, target(), [sorted(_stamps(folder)) for folder in folders]))


def _keys(structure: Any) -> list[str]:
    """There are none for a structure with an object in it that means something to this process only."""
    try:
        digest = hashlib.sha256(_installation().encode() + marshal.dumps(structure, 2)).hexdigest()
    except (ValueError, OSError):
        return []
    return [f"{digest[:-1]}{variant}" for variant in range(VARIANTS)]


class _Writer:
    def __init__(self, set_up: SetUp) -> None:
        self.pinned = {value for value, test in set_up.answers if test == EXACTLY}
        self.records: list[object] = []
        self.numbers: dict[int, int] = {}
        self.blob = bytearray()

    def fields(self, record: object) -> dict[str, object]:
        if isinstance(record, Node):
            where = {"path": record.path, "place": record.place, "stages": record.stages}
            return {**where, "kind": record.kind, "in_gains": record.in_gains}
        if isinstance(record, Compiled):
            return vars(record) | {"constants": None}
        if not isinstance(record, Value):
            return dict(vars(record))
        fields: dict[str, object] = {"op": record.op, "shape": record.shape, "args": record.args, "attr": record.attr}
        fields |= {"loops": record.loops, "shortcuts": None}
        if not isinstance(record, Tunable):
            return fields | {"data": record.data}
        fields |= {"recipe": record.recipe, "detail": record.detail, "sources": record.sources}
        return fields | {"answers": {}, "entries": record.entries if record in self.pinned else None}

    def span(self, content: bytes) -> list[int]:
        start = len(self.blob)
        self.blob += content + bytes(-len(content) % 8)
        return [start, len(content)]

    def encode(self, item: object) -> object:
        if item is None or isinstance(item, str | int):
            return item
        kind = type(item).__name__
        if isinstance(item, list | tuple | frozenset) and kind in CONTAINERS:
            return [kind, *map(self.encode, item)]
        if isinstance(item, dict):
            return ["dict", *(self.encode(part) for pair in item.items() for part in pair)]
        if isinstance(item, np.ndarray):
            return ["array", *self.span(item.tobytes()), *item.shape]
        if isinstance(item, Native):
            return ["code", *self.span(item.code)]
        if item is STEP:
            return ["step"]
        for name, design in DESIGNS.items():
            if item is design:
                return ["design", name]
        if KINDS.get(kind) is not type(item):
            raise _Unstorable
        if id(item) not in self.numbers:
            self.numbers[id(item)] = len(self.records)
            self.records.append(item)
        return ["record", self.numbers[id(item)]]

    def write(self, root: object) -> bytes:
        top = self.encode(root)
        # The list of records grows as it is gone through.
        table = [
            [type(record).__name__, {name: self.encode(part) for name, part in self.fields(record).items()}]
            for record in self.records
        ]
        if len(self.blob) > LARGEST:
            raise _Unstorable
        return json.dumps([top, table], separators=(",", ":")).encode() + b"\n" + self.blob


def _read(content: bytes) -> Any:
    text, _, blob = content.partition(b"\n")
    top, table = json.loads(text)
    records = [object.__new__(KINDS[kind]) for kind, _ in table]

    def decode(item: Any) -> Any:
        if type(item) is not list:
            return item
        if (kind := item[0]) == "record":
            return records[item[1]]
        if kind in CONTAINERS:
            return CONTAINERS[kind](map(decode, item[1:]))
        match item:
            case ["dict", *parts]:
                return dict(zip(map(decode, parts[::2]), map(decode, parts[1::2]), strict=True))
            case ["array", start, size, *shape]:
                return np.frombuffer(blob, np.float64, size // 8, start).reshape(shape)
            case ["code", start, size]:
                return link(blob[start : start + size])
            case ["design", name]:
                return DESIGNS[name]
            case ["step"]:
                return STEP
        raise ValueError(kind)

    for record, (_, fields) in zip(records, table, strict=True):
        for name, part in fields.items():
            object.__setattr__(record, name, decode(part))
    return decode(top)


def keep(structure: Hashable, engine: Engine, set_up: SetUp) -> None:
    if not (keys := _keys(structure)) or disk_cache.folder() is None:
        return
    program = engine.program
    roots = [value for sweep in program.passes for value in sweep.body.roots(sweep.outputs)]
    used = {value: program.origins[value] for value in everything(roots) if value in program.origins}
    lean = copy.copy(engine)
    lean.program = replace(program, origins=used)
    try:
        content = _Writer(set_up).write([lean, set_up.answers, set_up.wanted])
    except _Unstorable:
        return
    disk_cache.keep(next((key for key in keys if disk_cache.fetch(key, ".plan") is None), keys[-1]), ".plan", content)


def fetch(structure: Hashable) -> Iterator[tuple[Engine, SetUp]]:
    """The stored variants. Each must be bound to numbers before it runs."""
    for key in _keys(structure):
        if (content := disk_cache.fetch(key, ".plan")) is None:
            return
        try:
            engine, answers, wanted = _read(content)
        except (ValueError, LookupError, TypeError, AttributeError):
            continue
        yield engine, SetUp(answers, wanted)
