"""What the header of an estimator says of itself: what it adds to the structure, and how it differs from ``smooth``."""

from collections.abc import Iterator

from lagflow.estimation.inputs.angle_ranges import Ranges
from lagflow.estimation.passes.structures import estimand_of

from .estimator import Estimator
from .recovered_model import has_formulas, known_params

TURNS = {"float": "10,000", "double": "5,000,000,000,000"}
"""About where the spacing of the numbers reaches a thousandth of a turn."""


def estimator_notes(estimator: Estimator, precision: str) -> list[str]:
    differences = enumerate(_differences(estimator, precision), 1)
    return [
        " ".join(["This is the estimator diagram that lagflow.smooth runs.", *_additions(estimator)]),
        "Beyond rounding, it differs from smooth only as follows.",
        *(f"{number}. {text}" for number, text in differences),
    ]


def _listed(name: str, ranges: Ranges) -> str:
    return ", ".join(f"{name}[{index}] in [{low:g}, {high:g})" for index, (low, high) in ranges.items())


def _additions(estimator: Estimator) -> Iterator[str]:
    options, angles = estimator.options, estimator.angles
    if options.gate is not None:
        yield (
            f"The gate rejects a value over {options.gate:g} standard deviations from its forecast, and opens after "
            f"{options.patience} rejections in a row. The output rejected is for the step's own input."
        )
    if angles.measurements:
        periods = (f"z[{index}] by {high - low:g}" for index, (low, high) in angles.measurements.items())
        yield f"Angles wrap: {', '.join(periods)}."
    if angles.states:
        yield f"It gives {_listed('x', angles.states)}."
    if estimator.split and estimator.split.params["flat"]:
        yield "The start is diffuse: a variance is INFINITY until the rows determine its state, and that is no error."


def _differences(estimator: Estimator, precision: str) -> Iterator[str]:
    structure = estimator.structure
    lag = int(known_params(structure, "lag")["lag"].item())
    if lag and not structure.netlist.backward and not estimand_of(structure.spec).row:
        yield (
            f"Step k gives the estimate of row k - {lag}. For the last rows of a record, take {lag} more steps with "
            f"NAN{', in which the formulas must still have a value' * has_formulas(structure)}."
        )
    if "u" in structure.inputs and not has_formulas(structure):
        yield "If the model has a matrix D, then z must be the measurement less D u."
    if estimator.options.gate is not None:
        yield (
            "The gate judges each value once, as it arrives. A wild value that has only a vague forecast, at the start "
            "or after a gap, gets in, and good ones are then rejected until the gate opens. There smooth may go back "
            "and leave out the wild one instead."
        )
    yield (
        "Where a variance shrinks by many powers of ten, as after a very long gap, digits are lost. There smooth runs "
        "again in a safer form, or warns."
    )
    if estimator.split and precision == "float":
        yield "A state that the first rows show by less than a float's rounding stays unknown for some rows longer."
    if estimator.angles.states.keys() - estimator.unwound:
        yield (
            f"Inside, an angle counts its whole turns. After {TURNS[precision]} of them in one direction, a "
            f"{precision} holds it only to a thousandth of a turn."
        )
