import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from lagflow.analysis import order, sensitivity
from lagflow.analysis.realization.repairs import NoRepair, repair
from lagflow.analysis.stability_check import report_for
from lagflow.cli.model_flags import DiagramArgument, LagOption, ModelChoice, SetOption, open_diagram, option
from lagflow.cli.precision_flags import (
    PRECISIONS,
    AtOption,
    FractionBitsOption,
    RangeOption,
    WideOption,
    by_name,
    scaling_of,
    share,
)
from lagflow.cli.terminal import narrating
from lagflow.graphs import Diagram
from lagflow.runtime.precision.formats import Scaling
from lagflow.support.errors import DataError
from lagflow.support.figures import check_target
from lagflow.support.safe_writing import refuse_overwrite

NOT_STABLE = 1


@narrating(quiet=False)
def command(
    *,
    diagram: DiagramArgument,
    choice: ModelChoice,
    lag: LagOption = None,
    settings: SetOption = None,
    precision: Annotated[str | None, option("TYPE", f"Judge it as built in {PRECISIONS}")] = None,
    ranges: RangeOption = None,
    wide: WideOption = None,
    fraction_bits: FractionBitsOption = None,
    word_length: Annotated[
        bool, typer.Option("--word-length", help="With --precision, also find the shortest word that would do.")
    ] = False,
    at: AtOption = None,
    gain_error: Annotated[
        str | None, option("SHARE", "Also rank the gains by the harm of this error, such as 1%.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    fix: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write a stable diagram with the same response, if there is one.")
    ] = None,
    plot: Annotated[Path | None, option("PNG", "Draw the poles of each loop, as .png, .svg or .pdf.")] = None,
) -> None:
    """Report the stability of each feedback loop.

    Exits with 0 if the diagram is stable or bounded, and with 1 if it is marginal, unstable or cannot be analysed,
    or if --precision leaves no digit. With --fix, the code is still that of the diagram that was checked.

    \b
    lagflow check meditch --model model.yaml --lag 5 --fix repaired.yaml
    lagflow check innovation_ladder --set stationary=true --precision fixed16 --range z=4
    """
    if word_length and precision is None:
        raise DataError("--word-length needs --precision, which says whether the words are float or fixed point")
    if fix is not None:
        if str(fix) == "-":
            raise DataError("--fix takes a file name, since the report goes to standard output")
        refuse_overwrite(fix, diagram, choice.file)
    if plot is not None:
        check_target(plot)
    loaded = open_diagram(diagram, choice, lag, settings)
    states, point, scaling = (
        choice.without_data.states if choice.without_data else None,
        by_name("--at", at),
        scaling_of(precision, ranges, wide, fraction_bits),
    )
    report = report_for(loaded, states, precision, scaling, point)
    ranking = None if gain_error is None else sensitivity(loaded, share(gain_error), at=point)
    outcome = {} if fix is None else {"fix": _fix(loaded, fix, precision, scaling)}
    if as_json:
        print(
            json.dumps(report.to_dict() | outcome | ({"sensitivity": ranking.to_dict()} if ranking else {}), indent=2)
        )
    else:
        print(report)
        if precision and report.remedy and fix is None and (other := _usable_realization(loaded, precision, scaling)):
            print(f"  {other}")
        if word_length and report.rounding:
            print(f"  {report.rounding.word_length_sentence()}")
        if ranking:
            print(f"\n{ranking}")
    if outcome:
        print(outcome["fix"]["message"], file=sys.stderr)
    if plot is not None:
        report.plot(plot)
    if report.verdict not in ("stable", "bounded") or not report.usable:
        raise typer.Exit(NOT_STABLE)


def _usable_realization(diagram: Diagram, precision: str, scaling: Scaling) -> str:
    try:
        repaired = repair(diagram, precision, scaling)
    except NoRepair:
        return ""
    rounding = report_for(
        repaired, None, precision, scaling.of_ports({*repaired.inputs, *repaired.outputs}), None
    ).rounding
    assert rounding is not None
    return f"--fix OUT writes a form that leaves {rounding.digits:.1f} digits in {precision}: {_form(repaired)}."


def _form(repaired: Diagram) -> str:
    return repaired.title.rpartition(", ")[2]


def _fix(diagram: Diagram, path: Path, precision: str | None, scaling: Scaling) -> dict[str, str | None]:
    try:
        repaired = repair(diagram, precision, scaling)
    except NoRepair as error:
        return {"written": None, "message": f"no repair was written: {error}"}
    repaired.save(path)
    new, old = order(repaired), order(diagram)
    sizes = f"order {new}" if new == old else f"order {new} instead of {old}"
    same = f"the same response of {', '.join(repaired.outputs)} at the converged gains"
    verdict = f"{_form(repaired)}, stable in {precision}" if precision else "stable"
    return {"written": str(path), "message": f"wrote {path}: {verdict}, with {same}, and of {sizes}"}
