"""From the arguments of a nonlinear model, as a caller or a file gives them, to its checked formulas, and back."""

import keyword
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import constant
from lagflow.support.arrays import as_floats, as_list
from lagflow.support.errors import ModelError
from lagflow.support.messages import counted

from . import matrices
from .callbacks import Function
from .formulas import Formulas, Param, Written, checked_formulas

Given = str | Sequence[str | float] | Mapping[str, str | float]
Names = Sequence[str] | None


def has_text(given: object) -> bool:
    if isinstance(given, np.ndarray):
        return given.dtype.kind in "UO" and has_text(given.tolist())
    return isinstance(given, str) or (isinstance(given, list | tuple) and any(map(has_text, given)))


def written(name: str, given: object) -> Written:
    """Nested lists as tuples. ``max(a, b)``, which YAML cuts in two within brackets, is joined again."""
    if isinstance(given, str):
        return str(given)
    entries: list[Param] = []
    for entry in as_list(given.tolist() if isinstance(given, np.ndarray) else given):
        if entries and isinstance(last := entries[-1], str) and last.count("(") > last.count(")"):
            entries[-1] = f"{last}, {entry}"
        elif isinstance(entry, str | list | tuple | np.ndarray):
            entries.append(written(name, entry))
        elif isinstance(entry, Real) and entry < 1e308 and not entry <= -1e308:
            entries.append(float(entry))
        else:
            raise ModelError(f"{name} must hold formulas and finite numbers, but it holds {entry!r}")
    return tuple(entries)


def check_names(groups: Mapping[str, Sequence[str]]) -> None:
    owners: dict[str, str] = {}
    for argument, names in groups.items():
        for name in names:
            is_plain = isinstance(name, str) and name.isidentifier() and unicodedata.normalize("NFKC", name) == name
            if not is_plain or keyword.iskeyword(name) or name[0] == "_":
                raise ModelError(
                    f"{argument} has the name {name!r}, which a formula cannot read. Use a letter and then letters, "
                    "digits or _, and no keyword of Python"
                )
            if owners.setdefault(name, argument) != argument:
                raise ModelError(f"{argument} has the name {name!r}, which is among the {owners[name]} too")


def checked_params(given: object) -> dict[str, Param]:
    """Each as a number, a formula, or nested tuples of those."""
    if not isinstance(given, Mapping | None):
        raise ModelError(f"params must map names to numbers or formulas, as in {{'g': 9.81}}, but it is {given!r}")
    params: dict[str, Param] = {}
    for name, value in (given or {}).items():
        if has_text(value):
            params[name] = written(f"params {name!r}", value)
            continue
        array = as_floats(f"params {name!r}", value, ModelError)
        if array.ndim > 2 or not array.size or not np.isfinite(array).all():
            raise ModelError(f"params {name!r} must be a finite number, vector or matrix, or a formula, not {value!r}")
        params[name] = written(name, array) if array.ndim else array.item()
    return params


def function_or_formulas(
    name: str, given: Function | Given, key: str, names: Names
) -> tuple[Function | Written, Names]:
    """``f`` or ``h`` as a function or as formulas in order, and the argument ``key``, which a mapping's keys supply."""
    if callable(given):
        return given, names
    if isinstance(given, Mapping):
        if cut := [entry for entry, formula in given.items() if formula is None]:
            hint = "Within { }, put a formula that has a comma in quotes"
            raise ModelError(f"{name} has no formula for {cut[0]!r}. {hint}")
        names = matrices.names(key, list(given) if names is None else names, len(given))
        if missing := [entry for entry in names or () if entry not in given]:
            raise ModelError(f"{name} has no formula for {missing[0]!r}, which is among the {key}")
        return tuple(written(name, [given[entry]])[0] for entry in names or ()), names
    if not has_text(given):
        raise ModelError(f"{name} must be a function of the state or a list of formulas, but it is {given!r}")
    return written(name, given), names


def parse_formulas(
    given: Mapping[str, object],
    states: Names,
    measurements: Names,
    controls: int | tuple[str, ...],
    params: Mapping[str, Param],
) -> Formulas | None:
    """The formulas among the arguments, if there are any."""
    texts = {name: written(name, value) for name, value in given.items() if _is_written(name, value)}
    if not texts:
        if params:
            raise ModelError("params are for formulas, and this model has none")
        return None
    if states is None and "f" in texts:
        raise ModelError("f is written as formulas, so the states need names, as in states=['angle', 'rate']")
    count = np.asarray(given["x0"], object).size if states is None else _count(states)
    states, controls = state_names(matrices.names("states", states, count), count), control_names(controls)
    check_names({"states": states, "controls": controls, "params": list(params)})
    named = {name: value for name, value in params.items() if isinstance(value, str | tuple) and has_text(value)}
    shapes = {name: constant(np.asarray(value)).shape for name, value in params.items() if name not in named}
    formulas = Formulas(states, controls, tuple(shapes.items()), tuple(named.items()), tuple(texts.items()))
    formulas = checked_formulas(formulas)
    _check_length(formulas, "f", "states", states)
    _check_length(formulas, "h", "measurements", measurements)
    return formulas


def evaluated_matrices(formulas: Formulas, params: Mapping[str, Param]) -> dict[str, Array | Param]:
    """The matrices that are written as formulas: in numbers, unless they change from row to row."""
    return {name: _evaluated(formulas, name, params) for name, _ in formulas.arguments if name not in ("f", "h")}


def state_names(given: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    """What formulas call the states."""
    return given or tuple(f"x{i}" for i in range(count))


def control_names(given: int | tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"u{i}" for i in range(given)) if isinstance(given, int) else given


def _is_written(name: str, given: object) -> bool:
    if name in ("f", "h"):
        return not callable(given)
    return has_text(given) and not (name == "P0" and isinstance(given, str) and given in ("diffuse", "stationary"))


def _count(names: object) -> int:
    return len(names) if isinstance(names, list | tuple | np.ndarray) else 1


def _check_length(formulas: Formulas, name: str, key: str, names: Names) -> None:
    if name not in formulas:
        return
    rows, columns = formulas.shape(name)
    if columns != 1:
        raise ModelError(f"{name} must be a flat list of formulas, but it is {rows}x{columns}")
    if names is not None and (count := _count(names)) != rows:
        raise ModelError(f"{name} has {counted(rows, 'formula')}, but it needs one for each of the {count} {key}")


def _evaluated(formulas: Formulas, name: str, params: Mapping[str, Param]) -> Array | Param:
    if changing := formulas.varying(name):
        if name not in ("Q", "G"):
            raise ModelError(f"{name} reads {changing[0]!r}, but only f, h, Q and G may read more than the params")
        return dict(formulas.arguments)[name]
    entries = formulas.value(name, params)
    formulas.check_finite(name, entries)
    if name in ("Q", "R", "P0") and entries.shape[0] != entries.shape[1]:
        raise ModelError(f"{name} must be square, but its shape is {entries.shape}; diag([a, b]) writes a diagonal")
    return entries.item() if entries.size == 1 else entries


def plain(given: object) -> object:
    """With lists for arrays and tuples, as in a file."""
    if isinstance(given, Mapping):
        return {name: plain(value) for name, value in given.items()}
    if isinstance(given, tuple | list):
        return [plain(entry) for entry in given]
    return given.tolist() if isinstance(given, np.ndarray | np.generic) else given


def keyed_by_name(data: Mapping[str, Any], name: str, key: str) -> dict[str, Any]:
    """A file's contents with the formulas of ``f`` or ``h`` under their names, where each has its own."""
    if key not in data or isinstance(data[name], str) or any(isinstance(entry, list) for entry in data[name]):
        return dict(data)
    named = dict(zip(data[key], data[name], strict=True))
    return {each: named if each == name else value for each, value in data.items() if each != key}
