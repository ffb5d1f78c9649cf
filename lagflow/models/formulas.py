"""The formulas of a model: their names, their shapes, what they read, and their values."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.derivatives import gain_positions
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.blocks.symbolic.shapes import describe
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import constant, symbol
from lagflow.graphs.expressions import UnknownName
from lagflow.graphs.formula_calls import Evaluator, names_in
from lagflow.support.errors import ModelError
from lagflow.support.locks import cached_property

Written = str | tuple["Written | float", ...]
"""One formula for a whole vector or matrix, or its entries, row by row, as formulas and numbers."""
Param = Written | float
Places = Mapping[tuple[str, str], str]
"""``file:line`` by the argument and the text of a formula."""

CLOCK = ("t", "dt", "step")


class FormulaError(ModelError):
    """It knows its formula, by which a file's line can be found."""

    key: tuple[str, str] = ("", "")


class Formula(NamedTuple):
    argument: str
    label: str
    text: str

    def __str__(self) -> str:
        return f"{self.label} = {self.text!r}"

    @property
    def is_entry(self) -> bool:
        """Whether it is one of a list, as opposed to a whole vector or matrix."""
        return self.label.endswith("]")

    def error(self, cause: str) -> FormulaError:
        error = FormulaError(f"{self} {cause}")
        error.key = (self.argument, self.text)
        return error

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except UnknownName as error:
            raise self.error(str(error)) from None
        except EquationError as error:
            hint = ". Write a power with **" if "^" in self.text else ""
            raise self.error(f"cannot be used: {error}{hint}") from None


def _rows(name: str, given: Written) -> list[list[Formula]]:
    if isinstance(given, str):
        return [[Formula(name, name, given)]]
    if given and not any(isinstance(entry, tuple) for entry in given):
        return [[Formula(name, f"{name}[{i}]", str(entry))] for i, entry in enumerate(given)]
    rows = [row if isinstance(row, tuple) else () for row in given]
    widths = set(map(len, rows))
    if len(widths) != 1 or 0 in widths or any(isinstance(entry, tuple) for row in rows for entry in row):
        raise ModelError(f"{name} must be a formula, a list of formulas, or a matrix of them with rows of equal length")
    return [[Formula(name, f"{name}[{i},{j}]", str(each)) for j, each in enumerate(row)] for i, row in enumerate(rows)]


def _joined(name: str, function: str, parts: list[str]) -> dict[str, str]:
    """Blocks that join the parts under a name, a hundred at a time, so that no expression is too long."""
    if len(parts) <= 100:
        return {name: f"{function}({', '.join(parts)})"}
    head = f"{parts[99]}_so_far"
    return _joined(head, function, parts[:100]) | _joined(name, function, [head, *parts[100:]])


@dataclass(frozen=True)
class Formulas:
    """What is written, apart from the numbers in the params. Build it with ``checked_formulas``."""

    states: tuple[str, ...]
    controls: tuple[str, ...]
    numbers: tuple[tuple[str, Shape], ...]
    """The params that hold numbers."""
    named: tuple[tuple[str, Written], ...]
    """The params that hold formulas."""
    arguments: tuple[tuple[str, Written], ...]

    def __reduce__(self) -> tuple[type[Formulas], tuple[object, ...]]:
        """Without what has been worked out."""
        return Formulas, (self.states, self.controls, self.numbers, self.named, self.arguments)

    @cached_property
    def inputs(self) -> dict[str, Shape]:
        """In the order in which the filter gives them. The model's own names hide those of the clock."""
        own = {*self.states, *self.controls, *dict(self.numbers), *dict(self.named)}
        clock = [f"_{name}" if name in own else name for name in CLOCK]
        return dict.fromkeys([*self.states, *self.controls, "_live", *clock], (1, 1)) | dict(self.numbers)

    @cached_property
    def _parts(self) -> dict[str, list[list[Formula]]]:
        """The formulas of each param, and of each argument, whose name then starts with an underscore."""
        named = {
            name: [[each._replace(argument="params") for each in row] for row in _rows(name, given)]
            for name, given in self.named
        }
        return named | {f"_{name}": _rows(name, given) for name, given in self.arguments}

    @cached_property
    def blocks(self) -> dict[str, str]:
        """Each formula under a name of its own, and the vectors and matrices that they make."""
        blocks = {}
        for number, (name, rows) in enumerate(self._parts.items()):
            if len(rows) == len(rows[0]) == 1:
                blocks[name] = rows[0][0].text
                continue
            for i, row in enumerate(rows):
                entries = {f"_{number}_{i}_{j}": formula.text for j, formula in enumerate(row)}
                blocks |= entries | _joined(f"_{number}_{i}", "hcat", list(entries))
            blocks |= _joined(name, "vcat", [f"_{number}_{i}" for i in range(len(rows))])
        return blocks

    @cached_property
    def _symbolic(self) -> Evaluator:
        return Evaluator({name: symbol(shape) for name, shape in self.inputs.items()}, self.blocks)

    def _formulas(self, name: str) -> list[Formula]:
        return [formula for row in self._parts.get(name, ()) for formula in row]

    def check(self) -> None:
        """Each formula is tried after those that it reads, so that an error names the one at fault."""
        for name in self._parts:
            for formula in self._formulas(name):
                with formula.blamed():
                    names_in(formula.text)
        for name in ancestry(self._parts, lambda name: names_in(self.blocks.get(name, "0"))):
            for formula in self._formulas(name):
                with formula.blamed():
                    shape = self._symbolic(formula.text).shape
                if shape != (1, 1) and formula.is_entry:
                    raise formula.error(f"must give one number, but it is {describe(shape)}")

    def __contains__(self, argument: str) -> bool:
        return f"_{argument}" in self._parts

    def shape(self, argument: str) -> Shape:
        return self._symbolic(f"_{argument}").shape

    def reads(self, *arguments: str) -> set[str]:
        """The inputs that these arguments depend on."""
        needed = {name for argument in arguments for name in self._symbolic.needs(f"_{argument}")}
        return needed & self.inputs.keys()

    def clock(self) -> set[str]:
        """Those of ``t``, ``dt`` and ``step`` that anything reads."""
        return self.reads(*dict(self.arguments)) - {*self.states, *self.controls, *dict(self.numbers)}

    def varying(self, argument: str) -> list[str]:
        """What an argument reads that changes from row to row."""
        return sorted(self.reads(argument) - dict(self.numbers).keys())

    def is_affine(self, argument: str) -> bool:
        """Whether it is a matrix times the state plus a vector, however those depend on all else."""
        moving = {self._symbolic(state) for state in self.states}
        for value in ancestry([self._symbolic(f"_{argument}")], lambda value: value.args):
            depends = [operand in moving for operand in value.args]
            if value.op in ("last", "stack") or (any(depends) and gain_positions(value.op, depends) is None):
                return False
            if any(depends):
                moving.add(value)
        return True

    def value(self, argument: str, given: Mapping[str, Param | Array]) -> Array:
        """An argument's entries, for the numbers ``given`` to the inputs that it reads."""
        known = {name: constant(np.asarray(given[name])) for name in self.reads(argument)}
        return np.array(Evaluator(known, self.blocks)(f"_{argument}").data)

    def check_finite(self, argument: str, entries: Array) -> None:
        for (i, j), entry in np.ndenumerate(entries):
            if not np.isfinite(entry):
                raise self.at(argument, i, j).error(f"is {entry} with these params")

    def at(self, argument: str, i: int, j: int) -> Formula:
        rows = self._parts[f"_{argument}"]
        return rows[0][0] if len(rows) == len(rows[0]) == 1 else rows[i][j]

    def named_in(self, formula: Formula) -> list[Formula]:
        """The formulas among the params that one reads."""
        return [each for name in self._symbolic.needs(formula.text) for each in self._formulas(name)]

    def changes(self, formula: Formula) -> bool:
        """Whether it reads anything that changes from row to row."""
        return not (self.inputs.keys() - dict(self.numbers).keys()).isdisjoint(self._symbolic.needs(formula.text))


@lru_cache(64)
def checked_formulas(formulas: Formulas) -> Formulas:
    """Equal formulas are checked and traced once, however many models differ only in their numbers."""
    formulas.check()
    return formulas


def number_from(argument: str, text: str) -> float:
    """The value of a formula of constants alone, such as ``2 * pi``."""
    with Formula(argument, argument, text).blamed():
        value = Evaluator({}, {})(text)
    return float(value.data.item()) if value.data is not None and value.size == 1 else np.nan
