"""The params of a model's formulas, as parameters of a fit."""

import math
import re
from collections.abc import Sequence

import numpy as np

from lagflow.models.linear import StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.support.arrays import as_list
from lagflow.support.errors import ModelError, suggest

from .parameters import Family, Guesses, Parameter, matrix_family

Entry = tuple[str, tuple[int, ...]]
"""A param, and the place of one of its numbers."""


def model_family(model: StateModel, free: object, noises: Sequence[str], guesses: Guesses) -> Family:
    """As ``matrix_family``, but ``free`` may name params too. A param of the noises alone counts as a noise level."""
    if not isinstance(model, NonlinearModel) or model.formulas is None:
        return matrix_family(model, free, noises, guesses)
    formulas = model.formulas
    entries, others = (_noise_entries(model, noises), None) if free is None else _split_free(model, as_list(free))
    # The guesses are for the noise on each state, where the filter works that out itself.
    if isinstance(model.Q, np.ndarray) and model.Q.ndim == 2:
        guesses = guesses._replace(Q=np.resize(guesses.Q, len(model.Q)))
    matrices = matrix_family(model, others, [name for name in noises if name not in formulas], guesses)

    def build(values: Sequence[float]) -> StateModel:
        changed = {name: np.array(model.parameters[name]) for name, _ in entries}
        for (name, place), value in zip(entries, values, strict=False):
            changed[name][place] = value
        rest = values[len(entries) :]
        return (matrices.build(rest) if len(rest) else model).replace(params=changed)

    return Family([*(_parameter(model, entry) for entry in entries), *matrices.parameters], build)


def _noise_entries(model: NonlinearModel, noises: Sequence[str]) -> list[Entry]:
    """Those of the params that the noises read, and that ``f`` and ``h`` do not."""
    assert model.formulas is not None
    levels = model.formulas.reads(*noises, "G") - model.formulas.reads("f", "h")
    return [entry for name, _ in model.formulas.numbers if name in levels for entry in _named_entries(model, name)]


def _split_free(model: NonlinearModel, free: Sequence[object]) -> tuple[list[Entry], list[object]]:
    """The entries of params that ``free`` names, each once, and the rest of it, which names parts of matrices."""
    entries: list[Entry] = []
    others = []
    for text in free:
        if named := _named_entries(model, str(text)):
            entries += named
        else:
            others.append(text)
    return list(dict.fromkeys(entries)), others


def _named_entries(model: NonlinearModel, text: str) -> list[Entry]:
    """Those that a text names, or none if it names a part of a matrix."""
    assert model.formulas is not None
    numbers, text = dict(model.formulas.numbers), text.replace(" ", "")
    name = re.sub(r"^diag\(|[\[)].*", "", text)
    if name in numbers and not text.startswith("diag("):
        every = [(name, place) for place in np.ndindex(np.array(model.parameters[name]).shape)]
        if chosen := [entry for entry in every if text in (name, _label(entry))]:
            return chosen
        raise ModelError(f"cannot fit {text}: the entries of {name} are {_label(every[0])} to {_label(every[-1])}")
    if name in model.parameters or name in model.formulas:
        raise ModelError(f"cannot fit {text}, which is written as formulas; name the params that those read")
    if name not in model.arguments():
        raise ModelError(f"cannot fit {text}: the model has no {name}.{suggest(name, [*numbers, 'Q', 'R'])}")
    return []


def _label(entry: Entry) -> str:
    name, place = entry
    return f"{name}[{','.join(map(str, place))}]" if place else name


def _parameter(model: NonlinearModel, entry: Entry) -> Parameter:
    start = float(np.array(model.parameters[entry[0]])[entry[1]])
    return Parameter(_label(entry), start, 0 if start > 0 and _is_noise_level(model, entry) else -math.inf)


def _is_noise_level(model: NonlinearModel, entry: Entry) -> bool:
    """Whether it is a variance or a standard deviation: with the other sign, a covariance is the same or is none."""
    formulas, (name, place) = model.formulas, entry
    assert formulas is not None
    readers = [each for each in ("Q", "R", "P0") if name in formulas.reads(each)]
    if not readers or name in formulas.reads("f", "h", "x0", "G"):
        return False
    usual = dict.fromkeys(formulas.inputs, 1.0) | dict(model.parameters)
    flipped = np.array(model.parameters[name])
    flipped[place] *= -1
    pairs = [(formulas.value(each, usual), formulas.value(each, usual | {name: flipped})) for each in readers]
    return all(np.array_equal(own, other) or not (other.diagonal() >= 0).all() for own, other in pairs)
