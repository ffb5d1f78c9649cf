"""Reading model files."""

import inspect
import os
from pathlib import Path

from ..support.documents import Document, check_format, located, read_document
from ..support.errors import LagflowError, ModelError, suggest
from .continuous import ContinuousModel
from .linear import FORMAT, Model


def model_from(document: Document) -> Model | ContinuousModel:
    check_format(document, FORMAT, "model file", ModelError)
    given = {key: value for key, value in document.data.items() if key != "format"}
    kind = ContinuousModel if "F" in given and "A" not in given else Model
    known = inspect.signature(kind).parameters
    for key in given:
        if key not in known:
            raise ModelError(located(document.place(key), f"unknown key {key!r}.{suggest(key, known)}"))
    for key, parameter in known.items():
        if key not in given and parameter.default is parameter.empty:
            raise ModelError(located(document.name, f"the key {key!r} is missing"))
    try:
        return kind(**given)
    except LagflowError as error:
        # Each of a model's messages starts with the argument at fault.
        raise ModelError(located(document.place(str(error).split()[0]), str(error))) from None


def load_model(path: str | os.PathLike[str]) -> Model | ContinuousModel:
    """Read a model file.

    Parameters
    ----------
    path : str or path
        YAML or JSON, with ``format: 1`` and the arguments of `Model` or, given ``F``, of `ContinuousModel`.

    Returns
    -------
    Model or ContinuousModel

    Examples
    --------
    >>> _ = open("walk.yaml", "w").write("{format: 1, A: 1, H: 1, Q: 0.1, R: 4}")
    >>> lf.load_model("walk.yaml").R.tolist()
    [[4.0]]
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"load_model takes the path of a file, but this is {path!r}")
    return model_from(read_document(Path(path), ModelError))
