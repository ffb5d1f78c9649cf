"""Reading model files."""

import contextlib
import inspect
import os
from collections.abc import Mapping
from pathlib import Path

from lagflow.support.errors import LagflowError, ModelError, suggest
from lagflow.support.yaml_documents import Document, check_format, located, read_document

from .continuous import ContinuousModel
from .formula_arguments import has_text, written
from .formulas import FormulaError, Places
from .linear import FORMAT, Model
from .nonlinear import NonlinearModel


def model_from(document: Document) -> Model | ContinuousModel | NonlinearModel:
    check_format(document, FORMAT, "model file", ModelError)
    given = {key: value for key, value in document.data.items() if key != "format"}
    kind = _kind(given)
    known = inspect.signature(kind).parameters
    for key in given:
        if key not in known:
            raise ModelError(located(document.place(key), f"unknown key {key!r}.{suggest(key, known)}"))
    for key, parameter in known.items():
        if key not in given and parameter.default is parameter.empty:
            raise ModelError(located(document.name, f"the key {key!r} is missing"))
    try:
        model = kind(**given)
    except LagflowError as error:
        place = _places(document).get(error.key) if isinstance(error, FormulaError) else None
        # Each of a model's other messages starts with the argument at fault.
        raise ModelError(located(place or document.place(str(error).split()[0]), str(error))) from None
    if isinstance(model, NonlinearModel):
        model._fill(places=_places(document))
    return model


def _kind(given: Mapping[str, object]) -> type[Model | ContinuousModel | NonlinearModel]:
    if "A" in given:
        return Model
    return ContinuousModel if "F" in given else NonlinearModel if "f" in given or "h" in given else Model


def _places(document: Document) -> Places:
    """The first line on which each formula stands."""
    places: dict[tuple[str, str], str] = {}

    def visit(part: object, argument: str, *keys: str | int) -> None:
        if isinstance(part, str):
            places.setdefault((argument, part), document.place(argument, *keys))
        elif isinstance(part, dict | list):
            for key, entry in part.items() if isinstance(part, dict) else enumerate(part):
                visit(entry, argument, *keys, key)
            for entry in written(argument, part) if isinstance(part, list) and has_text(part) else ():
                if isinstance(entry, str):  # One that YAML has cut at a comma.
                    places.setdefault((argument, entry), document.place(argument, *keys))

    for key, value in document.data.items():
        with contextlib.suppress(ModelError):
            visit(value, key)
    return places


def load_model(path: str | os.PathLike[str]) -> Model | ContinuousModel | NonlinearModel:
    """Read a model file.

    Parameters
    ----------
    path : str or path
        YAML or JSON, with ``format: 1`` and the arguments of `Model`. Given ``F`` they are those of `ContinuousModel`,
        and given ``f`` those of `NonlinearModel`, in formulas. Nothing in the file is run.

    Returns
    -------
    Model, ContinuousModel or NonlinearModel

    Examples
    --------
    >>> _ = open("walk.yaml", "w").write("{format: 1, A: 1, H: 1, Q: 0.1, R: 4}")
    >>> lf.load_model("walk.yaml").R.tolist()
    [[4.0]]
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"load_model takes the path of a file, but this is {path!r}")
    return model_from(read_document(Path(path), ModelError))
