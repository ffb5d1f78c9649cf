"""The options that say how a diagram is built: its arithmetic, its gains' errors and its operating point."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from lagflow.runtime.precision.formats import Scaling
from lagflow.support.errors import DataError
from lagflow.support.yaml_documents import parse_document

PRECISIONS = "double, float, fixed32 or fixed16."
PrecisionOption = Annotated[str, typer.Option("--precision", metavar="TYPE", help=PRECISIONS)]
RangeOption = Annotated[
    list[str] | None,
    typer.Option("--range", metavar="WIRE=SIZE", help="The largest size of an input or a wire, as in z=4. Repeatable."),
]
WideOption = Annotated[
    list[str] | None,
    typer.Option("--wide", metavar="BLOCK", help="In fixed16, give a block 32 bits; or all, or none. Repeatable."),
]
FractionBitsOption = Annotated[
    list[str] | None,
    typer.Option("--fraction-bits", metavar="PORT=N", help="The bits after a port's binary point. Repeatable."),
]
AtOption = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="NAME=VALUE", help="An input or a state at the operating point. Repeatable."),
]


def by_name(flag: str, texts: Sequence[str] | None) -> dict[str, Any] | None:
    """Each value is read as it would be in a diagram file."""
    values = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not (name and value):
            raise DataError(f"{flag} takes NAME=VALUE, but was given {text!r}")
        values[name] = parse_document(value, f"{flag} {name}").data
    return values or None


def scaling_of(
    precision: str | None, ranges: Sequence[str] | None, wide: Sequence[str] | None, points: Sequence[str] | None
) -> Scaling:
    names = [name.strip() for text in wide or () for name in text.split(",")]
    blocks = names == ["all"] if names in (["all"], ["none"]) else names or None
    return Scaling.of(precision or "double", by_name("--range", ranges), blocks, by_name("--fraction-bits", points))


def share(text: str) -> float:
    """A gain's error, given as ``1%`` or ``0.01``."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise DataError(f"--gain-error takes a share such as 1% or 0.01, but was given {text!r}") from None
