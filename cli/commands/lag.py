import json
import math
from typing import Annotated, Any

import numpy as np
import typer

from ...analysis import LagPerformance, lag_performance
from ...support.errors import DataError
from ..options import open_model, option


def command(
    model: Annotated[
        str, typer.Option("--model", metavar="MODEL", help="A model file, or level, velocity or acceleration.")
    ],
    dt: Annotated[float | None, option("STEP", "The time between rows, for a continuous model.")] = None,
    share: Annotated[float, typer.Option(metavar="PART", help="The share of the possible gain to reach.")] = 0.99,
    states: Annotated[str | None, option("A,B", "The states that count, by name or number; all unless given.")] = None,
    lags: Annotated[str | None, option("N,N", "The lags to list.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the steady-state error against the lag, and recommend a lag.

    \b
    lagflow lag --model model.yaml
    lagflow lag --model velocity --dt 0.1 --measurement-std 0.5 --process-std 1 --share 0.95
    """
    opened = open_model(model)
    performance = lag_performance(opened, dt)
    names = list(opened.states or (f"x[{index}]" for index in range(opened.n)))
    chosen = None if states is None else [_state(text.strip(), names) for text in states.split(",")]
    best = performance.recommend(share, chosen)
    listed = _spread(best) if lags is None else _lags(lags)
    found = {
        "format": 1,
        "states": names,
        "dt": dt,
        "time_constant": performance.time_constant if math.isfinite(performance.time_constant) else None,
        "share": share,
        "recommended": best,
        "lags": [{"lag": lag, "share": performance.share(lag, chosen), **_errors(performance, lag)} for lag in listed],
        "limit": _errors(performance, None),
    }
    print(json.dumps(found, indent=2) if as_json else _text(found))


def _state(text: str, names: list[str]) -> int | str:
    return names.index(text) if text in names else int(text) if text.isdecimal() else text


def _lags(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts):
        raise DataError(f"--lags takes whole numbers with commas between, but was given {text!r}")
    return [int(part) for part in parts]


def _spread(best: int) -> list[int]:
    """Round lags up to twice the recommended one."""
    steps = [digit * 10**power for power in range(19) for digit in (1, 2, 5)]
    return sorted({0, best, *[lag for lag in steps if lag <= max(2 * best, 2)][-9:]})


def _errors(performance: LagPerformance, lag: int | None) -> dict[str, Any]:
    cov = performance.cov(lag)
    return {"std": np.sqrt(cov.diagonal()).tolist(), "cov": cov.tolist()}


def _text(found: dict[str, Any]) -> str:
    rows = [["lag", *(f"{name}_std" for name in found["states"]), "gain"]]
    for row in [*found["lags"], {"lag": "limit", "share": 1, **found["limit"]}]:
        rows.append([str(row["lag"]), *(f"{std:.5g}" for std in row["std"]), f"{row['share']:.1%}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]

    def span(count: float) -> str:
        time = f" ({count * found['dt']:.4g} in time)" if found["dt"] else ""
        return f"{count if isinstance(count, int) else format(count, '.5g')} row{'s' * (count != 1)}{time}"

    slowest = "endless, since no noise drives some mode"
    if found["time_constant"] is not None:
        slowest = span(found["time_constant"])
    advice = f"{span(found['recommended'])}, the shortest with {100 * found['share']:.10g}% of the possible gain"
    return "\n".join([*lines, "", f"time constant of the filter: {slowest}", f"recommended lag: {advice}"])
