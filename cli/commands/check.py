import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ...analysis import order, stability
from ...analysis.repairs import NoRepair, repair
from ...graphs import Diagram
from ...support.errors import DataError
from ...support.figures import check_target
from ...support.files import refuse_overwrite
from ..options import DiagramArgument, LagOption, ModelChoice, SetOption, open_diagram, option

NOT_STABLE = 1


def command(
    *,
    diagram: DiagramArgument,
    choice: ModelChoice,
    lag: LagOption = None,
    settings: SetOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    fix: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write a stable diagram with the same response, if there is one.")
    ] = None,
    plot: Annotated[Path | None, option("PNG", "Draw the poles of each loop, as .png, .svg or .pdf.")] = None,
) -> None:
    """Report the stability of each feedback loop.

    Exits with 0 if the diagram is stable or bounded, and with 1 if it is marginal, unstable or cannot be analysed.
    With --fix, the code is still that of the diagram that was checked.

    \b
    lagflow check meditch --model model.yaml --lag 5 --fix repaired.yaml
    """
    if fix is not None:
        if str(fix) == "-":
            raise DataError("--fix takes a file name, since the report goes to standard output")
        refuse_overwrite(fix, diagram, choice.file)
    if plot is not None:
        check_target(plot)
    loaded = open_diagram(diagram, choice, lag, settings)
    report = stability(loaded, states=choice.without_data.states if choice.without_data else None)
    outcome = {} if fix is None else {"fix": _fix(loaded, fix)}
    print(json.dumps(report.to_dict() | outcome, indent=2) if as_json else report)
    if outcome:
        print(outcome["fix"]["message"], file=sys.stderr)
    if plot is not None:
        report.plot(plot)
    if report.verdict not in ("stable", "bounded"):
        raise typer.Exit(NOT_STABLE)


def _fix(diagram: Diagram, path: Path) -> dict[str, Any]:
    try:
        repaired = repair(diagram)
    except NoRepair as error:
        return {"written": None, "message": f"no repair was written: {error}"}
    repaired.save(path)
    sizes = f"order {order(repaired)} instead of {order(diagram)}"
    same = f"the same response of {', '.join(repaired.outputs)} at the converged gains"
    return {"written": str(path), "message": f"wrote {path}: stable, with {same}, and of {sizes}"}
