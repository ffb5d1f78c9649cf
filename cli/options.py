"""The options of every command that takes a model or a diagram."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from ..graphs import Diagram, load
from ..models.files import load_model
from ..models.linear import StateModel
from ..models.structural import TRENDS, ReadyMade, Recipe
from ..support.documents import parse_document
from ..support.errors import DataError, LagflowWarning, ModelError, suggest

WIDE_PRIOR = 1e6
SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365.25 * 86400}

DiagramArgument = Annotated[
    str, typer.Argument(metavar="DIAGRAM", help="A shipped name (see 'lagflow list'), or a YAML or JSON file.")
]
ModelOption = Annotated[
    str | None, typer.Option("--model", metavar="MODEL", help="A model file, or level, velocity or acceleration.")
]
BackendOption = Annotated[str, typer.Option("--backend", metavar="NAME", help="compiled or numpy.")]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="OUT", help="Write to this .csv, .tsv, .parquet or .npy file."),
]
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


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class Noise:
    """The options of the ready-made models, which every command with ``--model`` has."""

    measurement_std: Annotated[str | None, option("S[,S...]", "The sensor's noise, for all columns or each.")] = None
    process_std: Annotated[
        str | None, option("S[,S...]", "How far the level, velocity or acceleration wanders in a unit of time.")
    ] = None
    season: Annotated[list[str] | None, option("PERIOD", "Add cycles, as in 12, 24h or 1y. Repeatable.")] = None
    harmonics: Annotated[int | None, option("N", "Cycles for each season; 2 unless given.")] = None
    seasonal_std: Annotated[str | None, option("S[,S...]", "How far a cycle wanders in a unit of time.")] = None

    def given(self) -> list[str]:
        return ["--" + name.replace("_", "-") for name, value in vars(self).items() if value not in (None, [])]

    def recipe(self, trend: str, columns: Sequence[str] | None, unit: float | None) -> Recipe:
        if not self.season and (self.harmonics is not None or self.seasonal_std is not None):
            raise DataError("--harmonics and --seasonal-std need --season")
        levels = [_numbers(name, getattr(self, name)) for name in ("measurement_std", "process_std", "seasonal_std")]
        periods = [_period(text, unit) for text in self.season or ()]
        return Recipe(
            trend, columns, levels[0], levels[1], levels[2], periods, 2 if self.harmonics is None else self.harmonics
        )


def _numbers(name: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise DataError(
            f"--{name.replace('_', '-')} takes numbers with commas between, but was given {text!r}"
        ) from None


def _period(text: str, unit: float | None) -> float:
    if not (match := re.fullmatch(rf"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+) ?({'|'.join(SECONDS)})?", text.strip())):
        raise DataError(f"--season takes a number, with one of {', '.join(SECONDS)} for dates, but was given {text!r}")
    if not match[2]:
        return float(match[1])
    if unit is None:
        raise DataError(f"--season {text} needs a --time column of dates; otherwise give the period as a plain number")
    return float(match[1]) * SECONDS[match[2]] / unit


class ModelChoice(str):
    """The text of ``--model``, together with the options that go with it."""

    noise = Noise()

    @classmethod
    def of(cls, text: str | None, noise: Noise) -> "ModelChoice | None":
        if noise.given() and text not in TRENDS:
            raise DataError(f"{noise.given()[0]} is for the ready-made models: --model {', '.join(TRENDS)}")
        if text is None:
            return None
        choice = cls(text)
        choice.noise = noise
        return choice


def open_model(model: str, columns: Sequence[str] | None = None, unit: float | None = 1) -> StateModel:
    """A model file, or a ready-made model of ``columns``. ``unit`` is the seconds in a unit of time, if that is known.

    A caller that names no columns has no data to fit to, so noise levels that were left out are 1, with a warning.
    """
    if model not in TRENDS:
        if not Path(model).suffix and not Path(model).exists():
            raise ModelError(f"--model {model} is neither a file nor a ready-made model.{suggest(model, TRENDS)}")
        return load_model(Path(model))
    made: ReadyMade = getattr(model, "noise", Noise()).recipe(str(model), columns, unit).model()
    if columns is not None or not made.recipe.unknown:
        return made
    flags = " and ".join("--" + name.replace("_", "-") for name in made.recipe.unknown)
    warnings.warn(f"taking {flags} to be 1", LagflowWarning, stacklevel=2)
    return made.following(**dict.fromkeys(made.recipe.unknown, 1.0))


def open_diagram(source: str, model: str | None, lag: int | None, settings: Sequence[str] | None) -> Diagram:
    params = parse_settings(settings) | ({} if lag is None else {"lag": lag})
    opened = None if model is None else open_model(model)
    # A diagram on its own cannot start diffuse.
    return load(source, model=opened.replace(P0=WIDE_PRIOR) if isinstance(opened, ReadyMade) else opened, **params)
