"""What a fit may change: parameters, and the models that their values give."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel, replace_unchecked
from lagflow.support.arrays import as_floats, as_list
from lagflow.support.errors import ModelError, suggest

COVARIANCES = ("Q", "R", "P0")
Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Parameter:
    """The search moves a coordinate without limits, which ``value`` maps into the range from ``low`` to ``high``."""

    name: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    power: int = 0
    """1 for the variance of a noise and 2 for its standard deviation; else 0."""
    guess: float | None = None
    """Another start, from the data."""
    least: float = 0.0
    """A sensor's noise below this is lost in the rounding of the data."""

    @property
    def is_bounded(self) -> bool:
        return self.low > -math.inf or self.high < math.inf

    def value(self, x: float) -> float:
        grown = math.exp(min(x / (self.power or 1), 700))
        if self.low > -math.inf:
            return self.low + (grown if self.high == math.inf else (self.high - self.low) * (grown / (1 + grown)))
        return self.high - grown if self.is_bounded else x

    def coordinate(self, value: float) -> float:
        gaps = [math.log(gap) for gap in (value - self.low, self.high - value) if gap < math.inf]
        return (gaps[0] - sum(gaps[1:])) * (self.power or 1) if gaps else value


class Guesses(NamedTuple):
    """Variances, from the data."""

    Q: Array
    R: Array
    rounding: Array
    """What is a few dozen times the rounding error of each measurement."""


@dataclass(frozen=True)
class Family:
    parameters: Sequence[Parameter]
    build: Callable[[Sequence[float]], StateModel]
    draft: Callable[[Sequence[float]], StateModel] | None = None
    """The same without the checks, which cost more than a short run, if no values could fail them."""


@dataclass(frozen=True)
class _Target:
    """Entries of a matrix that a parameter sets or scales."""

    name: str
    matrix: str
    rows: tuple[int, ...]
    column: int | None = None
    """Of a single entry, whose value the parameter then is. Otherwise it scales the ``rows``."""

    def cells(self, width: int) -> set[tuple[str, int, int]]:
        columns = range(width) if self.column is None else [self.column]
        pairs = [(i, j) for i in self.rows for j in columns]
        return {(self.matrix, j, i) if self.matrix in COVARIANCES and j < i else (self.matrix, i, j) for i, j in pairs}


def _matrices(model: StateModel) -> dict[str, Array]:
    arrays = {name: value for name, value in model.arguments().items() if isinstance(value, np.ndarray)}
    return {name: value[:, None] if value.ndim == 1 else value for name, value in arrays.items()}


def _noise_levels(name: str, matrix: Array) -> Iterator[_Target]:
    """One for each group of noises that is independent of the others. A variance of zero stays so."""
    linked = (matrix != 0).reshape(-1, *matrix.shape[-2:]).any(axis=0)
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    for rows in dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in linked if row.any()):
        if len(rows) == 1 and matrix.ndim == 2:
            yield _Target(f"{name}[{rows[0]},{rows[0]}]", name, rows, rows[0])
        else:
            which = "" if len(rows) == len(linked) else f" in rows {','.join(map(str, rows))}"
            yield _Target(f"scale of {name}{which}", name, rows)


def _named_targets(text: object, matrices: Mapping[str, Array]) -> list[_Target]:
    pattern = r"diag\((?P<diagonal>\w+)\)|(?P<matrix>\w+)(?:\[(?P<row>\d{1,9})(?:,(?P<column>\d{1,9}))?\])?"
    if not isinstance(text, str) or not (match := re.fullmatch(pattern, text.replace(" ", ""))):
        raise ModelError(
            f"cannot fit {text!r}: name a matrix to scale, its diagonal or an entry, as in Q, diag(R), A[0,1]"
        )
    if (name := match["diagonal"] or match["matrix"]) not in matrices:
        raise ModelError(f"cannot fit {text}: the model has no {name}.{suggest(name, matrices)}")
    matrix = matrices[name]
    if not match["diagonal"] and not match["row"]:
        if not matrix[np.isfinite(matrix)].any():
            raise ModelError(f"cannot fit {text}: it has no finite entry but zero to scale; name its entries")
        return [_Target(f"scale of {name}", name, tuple(range(matrix.shape[-2])))]
    if matrix.ndim == 3:
        raise ModelError(f"cannot fit {text}: {name} varies in time, so only its scale can be fitted, as {name}")
    if match["diagonal"]:
        return [_Target(f"{name}[{i},{i}]", name, (i,), i) for i in range(min(matrix.shape))]
    return [_entry_target(text, name, matrix, match["row"], match["column"])]


def _entry_target(text: str, name: str, matrix: Array, row: str, column: str | None) -> _Target:
    (height, width), i, j = matrix.shape, int(row), int(column or 0)
    if i >= height or j >= width or (column is None and width > 1):
        raise ModelError(f"cannot fit {text}: {name} is {height}x{width}, and its entries start at {name}[0,0]")
    return _Target(f"x0[{i}]" if name == "x0" else f"{name}[{i},{j}]", name, (i,), j)


def _parameter(target: _Target, matrix: Array, guesses: Guesses) -> Parameter:
    start = 1.0 if target.column is None else float(matrix[target.rows[0], target.column])
    if not math.isfinite(start):
        raise ModelError(f"cannot fit {target.name}: that state is diffuse")
    if target.matrix not in COVARIANCES or target.column not in (None, target.rows[0]):
        return Parameter(target.name, start)
    own = np.diagonal(matrix, axis1=-2, axis2=-1).reshape(-1, matrix.shape[-1]).mean(axis=0)

    def value_for(variances: Array) -> float:
        if target.column is not None:
            return float(variances[target.column])
        return float(min(variances[i] / own[i] for i in target.rows if own[i]))

    guess = None if target.matrix == "P0" else value_for(guesses.Q if target.matrix == "Q" else guesses.R)
    least = value_for(guesses.rounding) if target.matrix == "R" else 0.0
    return Parameter(target.name, start or guess or 1.0, 0, power=1, guess=guess, least=least)


def _changed(matrix: Array, changes: list[tuple[_Target, float]]) -> Array:
    """A covariance keeps its correlations when a variance changes, unless they are fitted too."""
    result = matrix.copy()
    for target, value in sorted(changes, key=lambda change: change[0].column not in (None, change[0].rows[0])):
        i, j = target.rows[0], target.column
        if j is None:
            rows = result[..., target.rows, :]
            result[..., target.rows, :] = np.where(np.isinf(rows), rows, np.where(np.isinf(rows), 0, rows) * value)
        elif target.matrix in COVARIANCES:
            if i == j and result[i, i]:
                result[i] = result[:, i] = result[i] * math.sqrt(value / result[i, i])
            result[i, j] = result[j, i] = value
        else:
            result[i, j] = value
    return result


def _check_disjoint(targets: Sequence[_Target], matrices: Mapping[str, Array], noises: Sequence[str]) -> None:
    """No entry is set twice: by two parameters, or by one and by the rows' own noise."""
    owners: dict[tuple[str, int, int], _Target] = {}
    for target in targets:
        if target.matrix == "R" and "R" not in noises:
            raise ModelError(f"cannot fit {target.name}: each row has its own R")
        for cell in target.cells(matrices[target.matrix].shape[-1]):
            if owners.setdefault(cell, target) is not target:
                raise ModelError(f"cannot fit both {owners[cell].name} and {target.name}: they set the same entry")


def matrix_family(model: StateModel, free: object, noises: Sequence[str], guesses: Guesses) -> Family:
    """The parameters that ``free`` names or, if it is None, the levels of the ``noises``."""
    matrices = _matrices(model)
    if free is None:
        targets = [target for name in noises for target in _noise_levels(name, matrices[name])]
    else:
        targets = [target for text in as_list(free) for target in _named_targets(text, matrices)]
        _check_disjoint(targets, matrices, noises)

    def changed(values: Sequence[float]) -> dict[str, Array]:
        changes: dict[str, list[tuple[_Target, float]]] = {}
        for target, value in zip(targets, values, strict=True):
            changes.setdefault(target.matrix, []).append((target, value))
        return {name: _changed(matrices[name], each) for name, each in changes.items()}

    parameters = [_parameter(target, matrices[target.matrix], guesses) for target in targets]
    safe = all(parameter.power for parameter in parameters) and "S" not in matrices
    return Family(
        parameters,
        lambda values: model.replace(**changed(values)),
        (lambda values: replace_unchecked(model, **changed(values))) if safe else None,
    )


def function_family(function: Callable[..., StateModel], start: object) -> Family:
    if not isinstance(start, Mapping) or not all(isinstance(name, str) for name in start):
        raise ModelError("to fit a function's arguments, give their first values, as in start={'q': 1.0}")
    parameters = []
    for name, given in start.items():
        value = as_floats(f"the start of {name}", given, ModelError)
        if value.ndim or not np.isfinite(value):
            raise ModelError(f"the start of {name} must be one finite number, but it is {given!r}")
        parameters.append(Parameter(name, float(value)))

    def build(values: Sequence[float]) -> StateModel:
        model = function(**dict(zip(start, values, strict=True)))
        if not isinstance(model, StateModel):
            raise ModelError(f"the function to fit must return a model, but it returned a {type(model).__name__}")
        return model

    return Family(parameters, build)


def with_bounds(family: Family, bounds: Bounds | None) -> Family:
    if bounds and not isinstance(bounds, Mapping):
        raise ModelError(f"bounds must map names to (low, high), but it is {bounds!r}")
    known = {parameter.name: parameter for parameter in family.parameters}
    for text, ends in (bounds or {}).items():
        spellings = (text, str(text).replace(" ", ""), f"scale of {text}")
        if (name := next((name for name in spellings if name in known), None)) is None:
            raise ModelError(f"bounds names {text!r}, which is not fitted.{suggest(text, known)}")
        pair, old = as_floats(f"the bounds of {name}", ends, ModelError), known[name]
        if pair.shape != (2,):
            raise ModelError(f"the bounds of {name} must be (low, high), with None for no limit, but are {ends!r}")
        low, high = float(np.fmax(pair[0], old.low)), float(np.fmin(pair[1], old.high))
        if not low < old.start < high:
            raise ModelError(f"{name} starts at {old.start:g}, which must lie strictly between {low:g} and {high:g}")
        guess = old.guess if old.guess is not None and low < old.guess < high else None
        known[name] = replace(old, low=low, high=high, guess=guess, power=old.power * (low == 0 and high == math.inf))
    return replace(family, parameters=list(known.values()))


def guess_noises(z: Array, A: Array, H: Array, unit_noises: Array) -> Guesses:
    """Variances of the right order: ``R`` from the steps of ``z``, and each ``Q`` so that a sensor just notices it."""
    R = np.ones(z.shape[1])
    for i, column in enumerate(z.T):
        seen = column[~np.isnan(column)]
        steps = np.abs(np.diff(seen))
        size = np.median(steps[steps > 0]) if steps.any() else np.abs(seen).max(initial=0.0) * 1e-3
        R[i] = np.clip(size or 1.0, 1e-140, 1e140) ** 2
    drift, effect = unit_noises, np.zeros(len(unit_noises))
    with np.errstate(all="ignore"):
        for _ in range(len(A)):
            effect = np.fmax(effect, (((H @ drift) * H).sum(axis=-1) / R).max(axis=-1))
            drift = A @ drift @ A.T + unit_noises
        Q = np.where((effect > 0) & (effect < np.inf), 1 / effect, 1.0)
    return Guesses(Q, R, (2.0**-46 * np.nanmax(np.abs(z), axis=0, initial=0.0)) ** 2)
