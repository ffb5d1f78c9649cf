import contextlib
import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from lagflow.analysis import ContinuousLagPerformance, LagPerformance, lag_performance
from lagflow.cli.model_flags import RequiredModel, option
from lagflow.support.errors import DataError
from lagflow.support.figures import check_target


def command(
    *,
    choice: RequiredModel,
    dt: Annotated[
        float | None,
        option(
            "STEP", "The time between rows, for a continuous model. Without it, a continuous sensor's lags are times."
        ),
    ] = None,
    share: Annotated[float, typer.Option(metavar="PART", help="The share of the possible gain to reach.")] = 0.99,
    states: Annotated[str | None, option("A,B", "The states that count, by name or number; all unless given.")] = None,
    lags: Annotated[str | None, option("N,N", "The lags to list.")] = None,
    plot: Annotated[Path | None, option("PNG", "Draw the error against the lag, as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the steady-state error against the lag, and recommend a lag.

    \b
    lagflow lag --model model.yaml
    lagflow lag --model velocity --dt 0.1 --measurement-std 0.5 --process-std 1 --share 0.95
    """
    if plot is not None:
        check_target(plot)
    opened = choice.without_data
    assert opened is not None
    performance: LagPerformance | ContinuousLagPerformance = lag_performance(opened, dt)
    names = list(opened.states or (f"x[{index}]" for index in range(opened.n)))
    chosen = None if states is None else [_state(text.strip(), names) for text in states.split(",")]
    best = performance.recommend(share, chosen)
    in_time = isinstance(performance, ContinuousLagPerformance)
    listed = _round_lags(best, in_time) if lags is None else _lags(lags, in_time)
    figures = {
        "format": 1,
        "states": names,
        "dt": dt,
        "time_constant": performance.time_constant if math.isfinite(performance.time_constant) else None,
        "share": share,
        "recommended": best,
        "lags": [{"lag": lag, "share": performance.share(lag, chosen), **_errors(performance, lag)} for lag in listed],
        "limit": _errors(performance, None),
    }
    if isinstance(performance, ContinuousLagPerformance):
        rule = performance.rule_of_thumb
        figures["rule_of_thumb"] = {"lag": rule, "share": performance.share(rule, chosen)} if rule < math.inf else None
    print(json.dumps(figures, indent=2) if as_json else _text(figures))
    if plot is not None:
        performance.plot(plot, share=share, states=chosen)


def _state(text: str, names: list[str]) -> int | str:
    return names.index(text) if text in names else int(text) if text.isdecimal() else text


def _lags(text: str, in_time: bool) -> list[Any]:
    parts = [part.strip() for part in text.split(",")]
    if in_time:
        with contextlib.suppress(ValueError):
            if all(0 <= float(part) < math.inf for part in parts):
                return [float(part) for part in parts]
        raise DataError(f"--lags takes times, zero or more, with commas between, but was given {text!r}")
    if not all(part.isdecimal() for part in parts):
        raise DataError(f"--lags takes whole numbers with commas between, but was given {text!r}")
    return [int(part) for part in parts]


def _round_lags(best: float, in_time: bool) -> list[Any]:
    """Round lags up to twice the recommended one."""
    if in_time:
        top = math.floor(math.log10(best)) if best else 0
        times = [float(f"{digit}e{power}") for power in range(top - 2, top + 2) for digit in (1, 2, 5)]
        return sorted({0.0, best, *[lag for lag in times if lag <= 2 * best][-7:]})
    steps = [digit * 10**power for power in range(19) for digit in (1, 2, 5)]
    return sorted({0, best, *[lag for lag in steps if lag <= max(2 * best, 2)][-9:]})


def _errors(performance: LagPerformance | ContinuousLagPerformance, lag: Any) -> dict[str, object]:
    cov = performance.cov(lag)
    return {"std": np.sqrt(cov.diagonal()).tolist(), "cov": cov.tolist()}


def _text(figures: dict[str, Any]) -> str:
    rows = [["lag", *(f"{name}_std" for name in figures["states"]), "gain"]]
    for row in [*figures["lags"], {"lag": "limit", "share": 1, **figures["limit"]}]:
        lag = f"{row['lag']:.5g}" if isinstance(row["lag"], float) else str(row["lag"])
        rows.append([lag, *(f"{std:.5g}" for std in row["std"]), f"{row['share']:.1%}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]

    def span(count: float) -> str:
        if "rule_of_thumb" in figures:
            return f"{count:.5g}"
        time = f" ({count * figures['dt']:.4g} in time)" if figures["dt"] else ""
        return f"{count if isinstance(count, int) else format(count, '.5g')} row{'s' * (count != 1)}{time}"

    slowest = "infinite, since no noise drives some mode"
    if figures["time_constant"] is not None:
        slowest = span(figures["time_constant"])
    advice = f"{span(figures['recommended'])}, the shortest with {100 * figures['share']:.10g}% of the possible gain"
    lines += ["", f"time constant of the filter: {slowest}", f"recommended lag: {advice}"]
    if rule := figures.get("rule_of_thumb"):
        lines.append(f"five time constants: {span(rule['lag'])}, with {rule['share']:.3%} of the possible gain")
    return "\n".join(lines)
