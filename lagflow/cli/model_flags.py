"""The options of every command that takes a model or a diagram."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from lagflow.graphs import Diagram, load
from lagflow.models.linear import StateModel
from lagflow.models.model_files import load_model
from lagflow.models.ready_made_matrices import READY_MADE, WIDE_PRIOR, ReadyMade, Recipe
from lagflow.support.errors import DataError, ModelError, suggest
from lagflow.support.locks import cached_property
from lagflow.support.messages import warn
from lagflow.support.yaml_documents import parse_document
from lagflow.tables.options import SECONDS

_READY_MADE = f"{', '.join(READY_MADE[:-1])} or {READY_MADE[-1]}"

DiagramArgument = Annotated[
    str, typer.Argument(metavar="DIAGRAM", help="A shipped name (see 'lagflow list'), or a YAML or JSON file.")
]
_MODEL = typer.Option("--model", metavar="MODEL", help=f"A model file, or {_READY_MADE}.")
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


def option(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True, kw_only=True)
class ModelChoice:
    """``--model``, and the options of the ready-made models."""

    model: Annotated[str | None, _MODEL] = None
    measurement_std: Annotated[str | None, option("S[,S...]", "The sensor's noise, for all columns or each.")] = None
    process_std: Annotated[str | None, option("S[,S...]", f"How far the {_READY_MADE} wanders in a unit of time.")] = (
        None
    )
    cutoff: Annotated[
        str | None, option("F[,F...]", "The frequency of which half passes, in cycles for a unit of time.")
    ] = None
    season: Annotated[list[str] | None, option("PERIOD", "Add cycles, as in 12, 24h or 1y. Repeatable.")] = None
    harmonics: Annotated[int | None, option("N", "Cycles for each season; 2 unless given.")] = None
    seasonal_std: Annotated[str | None, option("S[,S...]", "How far a cycle wanders in a unit of time.")] = None

    def __post_init__(self) -> None:
        for flag, value in {**self._numbers, "--season": self.season or None, "--harmonics": self.harmonics}.items():
            if value is not None and self.model not in READY_MADE:
                raise DataError(f"{flag} is for the ready-made models: --model {', '.join(READY_MADE)}")
        if not self.season and (self.harmonics is not None or self.seasonal_std is not None):
            raise DataError("--harmonics and --seasonal-std need --season")

    @property
    def _numbers(self) -> dict[str, str | None]:
        return {
            "--measurement-std": self.measurement_std,
            "--process-std": self.process_std,
            "--seasonal-std": self.seasonal_std,
            "--cutoff": self.cutoff,
        }

    @property
    def flags(self) -> tuple[str, ...]:
        """The words that give another command the same model."""
        given = [("--model", self.model), *self._numbers.items(), ("--harmonics", self.harmonics)]
        given += [("--season", period) for period in self.season or ()]
        return tuple(word for flag, value in given if value is not None for word in (flag, str(value)))

    @property
    def file(self) -> str | None:
        return None if self.model in READY_MADE else self.model

    @cached_property
    def loaded(self) -> StateModel | None:
        """The model of the file, if one was named."""
        if self.file and not Path(self.file).suffix and not Path(self.file).exists():
            raise ModelError(
                f"--model {self.file} is neither a file nor a ready-made model.{suggest(self.file, READY_MADE)}"
            )
        return None if self.file is None else load_model(Path(self.file))

    def ready_made(
        self, columns: Sequence[str] | None = None, unit: float | None = 1, control: bool = False
    ) -> ReadyMade:
        """``unit`` is the seconds in a unit of time, if that is known."""
        sensor, process, seasonal, cutoff = (split_numbers(flag, text) for flag, text in self._numbers.items())
        periods, harmonics = [_period(text, unit) for text in self.season or ()], self.harmonics
        harmonics = 2 if harmonics is None else harmonics
        recipe = Recipe(str(self.model), columns, sensor, process, seasonal, periods, harmonics, control, cutoff)
        return recipe.requested()

    @cached_property
    def without_data(self) -> StateModel | None:
        """With nothing to fit to, noise levels that were left out are 1."""
        if self.model not in READY_MADE:
            return self.loaded
        model = self.ready_made()
        if unknown := model.recipe.to_fit:
            warn(f"taking {' and '.join('--' + name.replace('_', '-') for name in unknown)} to be 1")
        return model.following(**dict.fromkeys(unknown, 1.0))


@dataclass(frozen=True, kw_only=True)
class RequiredModel(ModelChoice):
    model: Annotated[str, _MODEL] = field()


def split_names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def split_numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise DataError(f"{flag} takes numbers with commas between, but was given {text!r}") from None


def _period(text: str, unit: float | None) -> float:
    if not (match := re.fullmatch(rf"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+) ?({'|'.join(SECONDS)})?", text.strip())):
        raise DataError(f"--season takes a number, with one of {', '.join(SECONDS)} for dates, but was given {text!r}")
    if not match[2]:
        return float(match[1])
    if unit is None:
        raise DataError(f"--season {text} needs a --time column of dates; otherwise give the period as a plain number")
    return float(match[1]) * SECONDS[match[2]] / unit


def model_and_params(
    choice: ModelChoice, lag: int | None, settings: Sequence[str] | None, diffuse: bool = False
) -> tuple[StateModel | None, dict[str, Any]]:
    """Unless ``diffuse``, a ready-made model gets a wide prior, which a structure can run on its own."""
    params, model = parse_settings(settings) | ({} if lag is None else {"lag": lag}), choice.without_data
    if "model" in params:
        raise DataError("--set takes the params of a diagram; the model is given with --model")
    if not isinstance(model, ReadyMade):
        return model, params
    if model.recipe.awaits_step:
        if not isinstance(step := params.get("dt"), int | float):
            raise DataError("--cutoff needs the step of the rows; give it as in --set dt=0.01")
        model = model.at_step(step)
    return model if diffuse else model.replace(P0=WIDE_PRIOR), params


def open_diagram(source: str, choice: ModelChoice, lag: int | None, settings: Sequence[str] | None) -> Diagram:
    model, params = model_and_params(choice, lag, settings)
    return load(source, model=model, **params)
