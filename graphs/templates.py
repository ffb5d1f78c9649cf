"""A diagram apart from the numbers in its params, so that one flattening serves any numbers that change nothing."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lagflow.blocks.base import Element, Strict
from lagflow.blocks.symbolic.tunables import Numbers, SetUp, Tunables, Variants, separate

from .flatten import flatten
from .netlist import Netlist
from .schema import Spec

_PLAIN = frozenset({str, bytes, bool, type(None)})
"""Not numbers, for 1 equals 1.0 and 0.0 equals -0.0."""


class Same:
    """An object that counts by its identity, and is kept alive so that no other can take that over."""

    def __init__(self, content: object) -> None:
        self.content = content

    def __hash__(self) -> int:
        return id(self.content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.content is self.content


def frozen(value: object) -> Hashable:
    """Equal for equal contents. A function or a user's class of block counts by identity, as a name can be reused."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        return "array", value.shape, value.dtype.char, value.tobytes()
    if isinstance(value, (dict, Mapping)):
        return "mapping", tuple(value), *map(frozen, value.values())
    if isinstance(value, (list, tuple)):
        return "list", *map(frozen, value)
    if isinstance(value, Strict):
        kind, place = type(value), value.place if isinstance(value, Element) else ""
        name = kind.__name__ if kind.__module__.startswith("lagflow.") else Same(kind)
        return "record", name, place, frozen(dict(value)), *sorted(value.model_fields_set)
    if hasattr(value, "spec"):
        return frozen(value.spec)
    if callable(value):
        return value if isinstance(value, Hashable) else Same(value)
    return (type(value).__name__, repr(value))


def with_tunables(spec: Spec, tunables: Tunables) -> Spec:
    params = {name: tunables.params.get(name, value) for name, value in spec.params.items()}
    return spec.model_copy(update={"params": params})


@dataclass(frozen=True, eq=False)
class Template:
    """A netlist flattened with tunable params. Its shapes and checks hold for whatever numbers pass its set-up."""

    netlist: Netlist
    tunables: Tunables
    set_up: SetUp


class Tuning(NamedTuple):
    """A diagram as a template and the numbers to bind to it."""

    structure: Hashable
    """The same for copies of one diagram that differ only in these numbers."""
    numbers: Numbers
    template: Template
    is_own: bool
    """Whether the template was traced with these very numbers."""


_templates: Variants[Template] = Variants(16)


def _varies_in_time(param: object) -> bool:
    return isinstance(param, np.ndarray) and param.ndim == 3


def tuning_of(spec: Spec) -> Tuning:
    # In continuous time, tracing judges the step by the numbers and may warn. A table of steps is too large to keep.
    is_fixed = spec.time_step is not None or any(map(_varies_in_time, spec.params.values()))
    params, numbers = ({}, {}) if is_fixed else separate(spec.params)
    structure = (*(Same(part) for name, part in spec if name != "params"), frozen(params))
    if numbers and (known := _templates.find(structure, numbers)):
        return Tuning(structure, numbers, known[0], False)
    tunables = Tunables(numbers)
    template = Template(flatten(with_tunables(spec, tunables)), tunables, SetUp(tunables.answers))
    if numbers:
        _templates.keep(structure, template)
    return Tuning(structure, numbers, template, True)
