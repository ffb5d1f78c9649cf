"""Checking measurements, control inputs, and the rows' own noise, against a model."""

import numpy as np

from lagflow.blocks.covariance_checks import check_covariance
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import Model, StateModel
from lagflow.runtime.arrays import many_steps
from lagflow.support.arrays import as_floats, first_true
from lagflow.support.errors import DataError


def check_finite(z: Array) -> None:
    if where := first_true(np.isinf(z)):
        raise DataError(f"z is infinite at row {where[0]}, column {where[1]}; a missing value is NaN or None")


def check_control(model: StateModel, u: object) -> None:
    if u is None and model.r:
        raise DataError(
            f"the model has {'a control matrix B' if model.D is None else 'a matrix D'}, so u must be given"
        )
    if u is not None and not model.r:
        raise DataError("u was given, but the model has no control matrix B, and no D")


def row_controls(model: StateModel, given: object) -> Array:
    u = many_steps("u", given, (model.r, 1))[:, :, 0]
    if where := first_true(~np.isfinite(u)):
        raise DataError(f"u is {u[where]} at row {where[0]}, column {where[1]}; it cannot be missing")
    return u


def check_row_noise(model: StateModel) -> None:
    if model.R is None:
        raise DataError("R for each row needs a model with a sampled sensor")
    if isinstance(model, Model) and model.S is not None and model.S.any():
        raise DataError("with correlated noise S, give a time-varying R in the model, where the two are checked")


def row_noises(R: object, z: Array) -> Array:
    """A covariance for each row of ``z``, from a variance, a variance for each measurement, or a matrix for each row.

    The variance of a missing measurement may be missing too.
    """
    (count, m), given = z.shape[:2], as_floats("R", R, DataError)
    if given.shape not in ((count,), (count, m), (count, m, m)):
        raise DataError(
            f"R must give each row a variance, {m} variance(s) or a {m}x{m} matrix, "
            f"but its shape is {given.shape} for {count} row(s)"
        )
    absent, diagonal = np.isnan(z).reshape(count, m, 1), np.eye(m, dtype=bool)
    if given.ndim < 3:
        given = np.where(diagonal, given[:, None, None] if given.ndim == 1 else given[:, :, None], 0.0)
    unused = (absent | absent.mT) & ~np.isfinite(given)
    # A variance like the others keeps the scale of the problem as it is.
    usual = given[np.isfinite(given) & (given > 0) & diagonal][:1].sum() or 1.0
    given = np.where(unused, diagonal * usual, given)
    if where := first_true(~np.isfinite(given)):
        raise DataError(f"R is not finite{f' at row {where[0]}' if count > 1 else ''}, where there is a measurement")
    return check_covariance("R", given, DataError)
