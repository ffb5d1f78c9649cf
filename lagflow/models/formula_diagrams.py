"""A model's formulas as the params of the nonlinear filter: a diagram that it calls, and one of checks."""

from collections.abc import Iterator, Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.yaml_documents import located

from .formulas import Formula, Formulas, Param, Places, Written

_DOMAIN = "A function is outside its domain, or a divisor is zero"


def formula_params(
    formulas: Formulas, params: Mapping[str, Param], noise: Mapping[str, Array | Written], rates: bool, places: Places
) -> dict[str, object]:
    """``noise`` holds ``Q`` and ``G``, as numbers or as formulas, if the filter is to work it out for each row.

    No number is written into a diagram, so models that differ only in their numbers share a program.
    """
    fixed = {name: matrix for name, matrix in noise.items() if isinstance(matrix, np.ndarray)}
    changing = [name for name in noise if name not in fixed]
    noise_count = 0
    if noise:
        noise_count = fixed["G"].shape[1] if "G" in fixed else formulas.shape("G")[1]
    numbers = [*(np.asarray(params[name]) for name, _ in formulas.numbers), *fixed.values()]
    # Sigma points on a line would only find that line again.
    parts = {"f": "motion_diagram", "h": "sensor_diagram"}
    return {
        **{part: "tangent" for name, part in parts.items() if name in formulas and formulas.is_affine(name)},
        "has_formulas": True,
        "formula_diagram": _formula_diagram(formulas, list(noise), fixed, noise_count),
        "formula_values": np.concatenate(numbers, axis=None, dtype=np.float64)[:, None] if numbers else "zeros(0)",
        "formula_noises": str(noise_count),
        "formula_checks": _check_diagram(formulas, changing, rates, places),
        "f_is_rate": rates,
    }


def _formula_diagram(
    formulas: Formulas, noise: list[str], fixed: Mapping[str, Array], noise_count: int
) -> dict[str, object]:
    """It gives ``f``, ``h`` and the ``noise``. The ``fixed`` matrices among that are inputs, which it hands on."""
    shapes = formulas.inputs | {f"_fixed_{name}": matrix.shape for name, matrix in fixed.items()}
    outputs = {name: f"_{name}" for name in "fh" if name in formulas}
    outputs |= {name: f"_fixed_{name}" if name in fixed else f"_{name}" for name in noise}
    if outputs.get("Q") == "_Q" and formulas.shape("Q") == (1, 1):  # One number stands for a multiple of the identity.
        outputs["Q"] = f"_Q * eye({noise_count})"
    inputs = {name: list(shape) for name, shape in shapes.items()}
    return {"inputs": inputs, "blocks": formulas.blocks, "outputs": outputs}


def _check_diagram(formulas: Formulas, changing: list[str], rates: bool, places: Places) -> dict[str, object]:
    """A fault spreads from the noise to f and on to h, so the checks come in that order."""
    checks = [*_noise_checks(formulas, changing, places), *_function_checks(formulas, rates, places)]
    return {
        "inputs": dict.fromkeys(("f", "h", "Q", "G", "noise")),
        "requires": [{"that": condition, "otherwise": message} for condition, message in checks],
    }


def _place(formula: Formula, places: Places) -> str:
    return places.get((formula.argument, formula.text), "")


def _described(formulas: Formulas, formula: Formula, places: Places) -> str:
    """A formula with its place, and with the last few of the named formulas that it reads."""
    read = formulas.named_in(formula)[-3:]
    named = [f"{each} ({place})" if (place := _place(each, places)) else str(each) for each in read]
    return located(_place(formula, places), f"{formula}, with {' and '.join(named)}," if named else str(formula))


def _noise_checks(formulas: Formulas, names: list[str], places: Places) -> Iterator[tuple[str, str]]:
    for name in names:
        entries = [(i, j, formulas.at(name, i, j)) for i, j in np.ndindex(formulas.shape(name))]
        entries = [entry for entry in entries if formulas.changes(entry[2])]
        for i, j, formula in entries:
            described = _described(formulas, formula, places)
            yield f"abs({name}[{i}, {j}]) < inf", f"{described} is not finite on the way into this row. {_DOMAIN}"
        if name == "Q":
            cause = "Q is not a covariance (symmetric positive semidefinite) on the way into this row"
            # Loose enough for a singular Q in single precision.
            condition = "abs(Q - cholesky(Q) @ cholesky(Q).T) <= 1e-3 * deviations(Q) @ deviations(Q).T"
            yield condition, located(_place(entries[0][2], places), cause)


def _function_checks(formulas: Formulas, rates: bool, places: Places) -> Iterator[tuple[str, str]]:
    if rates:
        first = formulas.at("f", 0, 0)
        cause = (
            f"{first}{' and the other rates' if len(formulas.states) > 1 else ''} cannot be integrated up to this row. "
            "The state leaves their domain or the finite numbers, or they are too stiff, or they keep jumping"
        )
        yield "any(abs(f[:, 0]) < inf) and any(abs(noise) < inf)", located(_place(first, places), cause)
    for name, where in (("f", "on the way into this row"), ("h", "at this row")):
        for i in range(formulas.shape(name)[0] if name in formulas else 0):
            described = _described(formulas, formulas.at(name, i, 0), places)
            yield f"abs({name}[{i}]) < inf", f"{described} has no finite value or slope {where}. {_DOMAIN}"
