"""dynamax in float64, compiled with `jax.jit`, which drops the outputs that are not asked for."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.linear_gaussian_ssm import inference

from benchmarks.workloads import Answer, Model, augmented

jax.config.update("jax_enable_x64", True)


def _arguments(model: Model, z: jax.Array, gaps: bool) -> tuple[inference.ParamsLGSSM, jax.Array]:
    """dynamax has no missing values. A row with H = 0 carries no information, which comes to the same."""
    A, H, Q, R, x0, P0 = map(jnp.asarray, model)
    if gaps:
        H, z = H * ~jnp.isnan(z)[:, :, None], jnp.nan_to_num(z)
    return inference.make_lgssm_params(x0, P0, A, Q, H, R), z


def _prepare(function: Callable, z: np.ndarray) -> Callable[[], Answer]:
    compiled, on_device = jax.jit(function), jnp.asarray(z)
    return lambda: Answer(*map(np.asarray, compiled(on_device)))


def fixed_lag(model: Model, z: np.ndarray, lag: int) -> Callable[[], Answer]:
    """The filter of the augmented state; means only."""
    n, large, gaps = len(model.A), augmented(model, lag), bool(np.isnan(z).any())
    return _prepare(lambda z: [inference.lgssm_filter(*_arguments(large, z, gaps)).filtered_means[lag:, -n:]], z)


def fixed_interval(model: Model, z: np.ndarray) -> Callable[[], Answer]:
    """One series, or many through `vmap`. Series with no gaps share one array of covariances."""
    gaps = bool(np.isnan(z).any())

    def smooth(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        result = inference.lgssm_smoother(*_arguments(model, z, gaps))
        return result.smoothed_means, result.smoothed_covariances

    return _prepare(jax.vmap(smooth, out_axes=(0, 0 if gaps else None)) if z.ndim == 3 else smooth, z)


def range_and_bearing(model: Model, z: np.ndarray, method: str = "extended") -> Callable[[], Answer]:
    """The bearing is in units of its noise, which keeps dynamax's added 1e-9 harmless."""
    from dynamax import nonlinear_gaussian_ssm as nonlinear

    A, _, Q, R, x0, P0 = map(jnp.asarray, model)
    std = jnp.sqrt(R.diagonal())

    def sense(x: jax.Array) -> jax.Array:
        return jnp.array([jnp.hypot(x[0], x[1]), jnp.arctan2(x[1], x[0])]) / std

    def smooth(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        params = nonlinear.ParamsNLGSSM(x0, P0, lambda x: A @ x, Q, sense, jnp.eye(2))
        if method == "extended":
            result = nonlinear.extended_kalman_smoother(params, z / std)
        else:
            result = nonlinear.unscented_kalman_smoother(params, z / std, nonlinear.UKFHyperParams(1, 2, 0))
        return result.smoothed_means, result.smoothed_covariances

    return _prepare(smooth, z)
