"""Setting several structures to work on one model, so that one which refuses it does not stop the others."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from lagflow.estimation.inputs.options import Structure
from lagflow.estimation.passes.structures import LoadedStructure, load_structure
from lagflow.graphs import Diagram
from lagflow.support.errors import DataError, LagflowError

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Entry:
    """A structure, with those of the caller's params that it has."""

    source: Structure
    structure: LoadedStructure
    params: dict[str, object]

    @property
    def name(self) -> str:
        return self.structure.name


def entries(structures: Structure | Sequence[Structure], params: Mapping[str, object] | None) -> list[Entry]:
    """A structure that cannot be read, or a param that none has, is the caller's mistake and no refusal."""
    if not isinstance(params, Mapping | None):
        raise DataError(f"params must map names to values, but it is {params!r}")
    chosen = [structures] if isinstance(structures, str | os.PathLike | Diagram) else list(structures)
    loaded, params = [load_structure(each) for each in chosen], params or {}
    for name in params:
        if not any(name in each.defaults for each in loaded):
            raise DataError(f"none of the structures has the param {name!r}")
    own = [{name: params[name] for name in params if name in each.defaults} for each in loaded]
    return list(map(Entry, chosen, loaded, own))


def attempt_each(
    entries: Sequence[Entry], work: Callable[[Entry], Result], refused: Callable[[Entry, str], Result]
) -> list[Result]:
    """What ``work`` gives for each entry or, where that fails, what ``refused`` makes of the reason.

    If all fail, the cause is most likely the model or an option, so the commonest error is raised.
    """
    results, errors = [], []
    for entry in entries:
        try:
            results.append(work(entry))
        except LagflowError as error:
            errors.append(error)
            results.append(refused(entry, " ".join(str(error).split())))
    if errors and len(errors) == len(entries):
        messages = [str(error) for error in errors]
        raise max(errors, key=lambda error: messages.count(str(error)))
    return results
