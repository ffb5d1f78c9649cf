"""The options of every command that takes a diagram."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ..blocks.model_files import load_model
from ..blocks.models import StateModel
from ..graphs import Diagram, load
from ..support.documents import parse_document
from ..support.errors import DataError

DiagramArgument = Annotated[
    str, typer.Argument(metavar="DIAGRAM", help="A shipped name (see 'lagflow list'), or a YAML or JSON file.")
]
ModelOption = Annotated[str | None, typer.Option("--model", metavar="MODEL", help="A model file.")]
LagOption = Annotated[int | None, typer.Option("--lag", metavar="N", min=0, help="The lag, in rows.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a param, as in stationary=true or 'K=[[0.4]]'. Repeatable."),
]


def parse_settings(settings: Sequence[str] | None) -> dict[str, Any]:
    """Each value is read as it would be in a diagram file."""
    params = {}
    for setting in settings or ():
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals and value):
            raise DataError(f"--set takes NAME=VALUE, but was given {setting!r}")
        params[name] = parse_document(value, f"--set {name}").data
    return params


def open_model(model: str) -> StateModel:
    return load_model(Path(model))


def open_diagram(source: str, model: str | None, lag: int | None, settings: Sequence[str] | None) -> Diagram:
    params = parse_settings(settings) | ({} if lag is None else {"lag": lag})
    return load(source, model=None if model is None else open_model(model), **params)
