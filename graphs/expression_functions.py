"""The functions and constants that an expression in a diagram may name."""

import math
from collections.abc import Callable
from functools import reduce

from lagflow.blocks.design import continuous_functions, controllability, pade, steady_riccati
from lagflow.blocks.design.van_loan_sampling import sample
from lagflow.blocks.symbolic import elementary, functions, linear_algebra
from lagflow.blocks.symbolic.errors import EquationError, Undetermined
from lagflow.blocks.symbolic.sequential_update import update_in_turn
from lagflow.blocks.symbolic.values import STEP, Unknown, Value, constant, select, whole_number, zeros

NAMES: dict[str, Value] = {
    "step": STEP,
    "pi": constant(math.pi),
    "inf": constant(math.inf),
    "nan": constant(math.nan),
    "true": constant(1),
    "false": constant(0),
}


def _sized(make: Callable[..., Value]) -> Callable[..., Value]:
    return lambda rows, columns=1: make(whole_number(rows, "a size"), whole_number(columns, "a size"))


def _is_constant(first: Value, *others: Value) -> Value:
    if any(isinstance(value, Unknown) for value in (first, *others)):
        raise Undetermined
    return constant(all(value.is_constant for value in (first, *others)))


def _nonlinear(_: Value) -> Value:
    """What a diagram gets if it reads a matrix that a nonlinear model does not have."""
    raise EquationError(
        "this needs the matrices of a linear model. A NonlinearModel runs under the structures that take their gains "
        "from the filter, such as innovation_ladder, sliding_window and rts, and not with stationary gains"
    )


_BY_THEIR_OWN_NAMES: tuple[Callable[..., Value], ...] = (
    elementary.acos, elementary.asin, elementary.clip, elementary.hypot, elementary.sign, elementary.tan,
    elementary.tanh, functions.atan2, functions.cos, functions.diag, functions.diagonal, functions.exp, functions.floor,
    functions.hcat, functions.is_diagonal, functions.largest, functions.log, functions.observed, functions.present,
    functions.row_sums, select, functions.sin, functions.sqrt, functions.symmetric, functions.total,
    functions.vcat, functions.wrap, linear_algebra.back_substitute, linear_algebra.cholesky, linear_algebra.definite,
    linear_algebra.deviations, linear_algebra.inverse, linear_algebra.precision, linear_algebra.prune,
    linear_algebra.settle, linear_algebra.solve, linear_algebra.triangular, linear_algebra.whiten,
)  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Value]] = {
    "abs": lambda x: abs(x),
    "all": functions.all_of,
    "any": functions.any_of,
    "max": lambda a, b, *more: reduce(functions.maximum, (a, b, *more)),
    "min": lambda a, b, *more: reduce(functions.minimum, (a, b, *more)),
    "rows": lambda x: constant(x.shape[0]),
    "columns": lambda x: constant(x.shape[1]),
    "constant": _is_constant,
    "rank": lambda x: constant(controllability.rank(x)),
    "eye": lambda size: functions.eye(whole_number(size, "a size")),
    "ones": _sized(functions.ones),
    "zeros": _sized(zeros),
    "ranking": lambda x, count, needed=None: linear_algebra.ranking(x, whole_number(count, "a count"), needed),
    "reshape": lambda x, rows, columns: _sized(x.reshape)(rows, columns),
    "absorb": lambda triangle, rows, noise=None: functions.vcat(*linear_algebra.absorb(triangle, rows, noise)),
    "riccati": steady_riccati.riccati,
    "krylov": controllability.krylov,
    "controllability_indices": controllability.controllability_indices,
    "companion_basis": controllability.companion_basis,
    "companion_shift": controllability.companion_shift,
    "lengths": lambda x: functions.sqrt(functions.ones(1, x.shape[0]) @ (x * x)),
    "nonlinear": _nonlinear,
    "sampled_transition": lambda F, density, B, dt: sample(F, density, B, dt)[0],
    "sampled_noise": lambda F, density, B, dt: sample(F, density, B, dt)[1],
    "sampled_control": lambda F, density, B, dt: sample(F, density, B, dt)[2],
    "round": elementary.nearest_whole,
    "sequential_gain": lambda P, H, variances, used: update_in_turn(P, H, variances, used).gain,
    "sequential_whitening": lambda P, H, variances, used: update_in_turn(P, H, variances, used).whitening,
    "sequential_covariance": lambda P, H, variances, used: update_in_turn(P, H, variances, used).covariance,
    **continuous_functions.FUNCTIONS,
    **pade.FUNCTIONS,
    **{function.__name__: function for function in _BY_THEIR_OWN_NAMES},
}
