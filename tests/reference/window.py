"""The continuous fixed-lag estimate as the window integral, for measurements held over each step. No Runge-Kutta rule.

x(s|t) = xf(s) + P(s) times the integral over r from s to t of Phi(r, s)' H' R^-1 e(r)
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are

from .criterion import Moments

EXAMPLE = {"F": [[0, 1], [-1, -0.4]], "G": [[0], [1]], "H": [[1, 0]], "Q": [[1]], "R_density": [[0.1]]}


def steady_window(model, z, dt, lag):
    """The means with converged gains, from x0 = 0. Row j uses z up to the time (j + lag) dt, or to its end."""
    F, G, H, Q, R = (np.array(model[name], dtype=float) for name in ("F", "G", "H", "Q", "R_density"))
    (m, n), z = H.shape, np.reshape(z, (len(z), -1))
    P, sensing = solve_continuous_are(F.T, H.T, G @ Q @ G.T, R), H.T @ np.linalg.inv(R)
    loop = F - P @ sensing @ H
    # One step of the linear system (I, xf, z), with dI/dt = -loop' I + H' R^-1 e.
    step = expm(
        dt
        * np.block(
            [[-loop.T, -sensing @ H, sensing], [np.zeros((n, n)), loop, P @ sensing], [np.zeros((m, 2 * n + m))]]
        )
    )
    filtered, back = np.zeros((len(z), n)), expm(loop.T * dt)
    forward, driven = step[n : 2 * n, n : 2 * n], z @ step[n : 2 * n, 2 * n :].T
    for k in range(1, len(z)):
        filtered[k] = forward @ filtered[k - 1] + driven[k - 1]
    terms, mean = np.hstack([filtered, z]) @ (back @ step[:n, n:]).T, filtered.copy()
    for i in range(min(lag, len(z))):
        mean[: len(z) - i] += terms[i:] @ (P @ np.linalg.matrix_power(back, i)).T
    return mean


def varying_window(model, z, dt, lag, u=None):
    """Means and covariances from a finite prior, by an adaptive solver. Matrices may vary by row, and z have gaps."""
    z = np.reshape(z, (len(z), -1))
    n, steps = np.shape(model["F"])[-1], []
    x, P = np.array(model["x0"], dtype=float), np.array(model["P0"], dtype=float)
    for k, row in enumerate(z):
        at = {name: np.array(value[k] if np.ndim(value) == 3 else value, dtype=float) for name, value in model.items()}
        push = 0 if u is None else at["B"] @ np.atleast_1d(u[k])
        seen, start = ~np.isnan(row), np.concatenate([x, np.zeros(n), P.ravel(), np.eye(n).ravel(), np.zeros(n * n)])
        H = at["H"][seen]
        inverse_R = np.linalg.inv(at["R_density"][seen][:, seen])
        # Correlated noise is taken out as in Moore's section 7: the part that z reveals becomes a known input.
        shared = at["G"] @ at["S"][:, seen] if "S" in at else 0 * H.T
        given = (
            at["F"] - shared @ inverse_R @ H,
            at["G"] @ at["Q"] @ at["G"].T - shared @ inverse_R @ shared.T,
            H,
            H.T @ inverse_R,
            row[seen],
            push + shared @ inverse_R @ row[seen],
        )
        end = solve_ivp(_rates, (0, dt), start, "DOP853", args=given, rtol=1e-12, atol=1e-14, first_step=dt).y[:, -1]
        following, Phi, W = end[2 * n :].reshape(3, n, n)
        steps.append((x, P, Phi, end[n : 2 * n], W))
        x, P = end[:n], following
    x, P, Phi, r, W = map(np.array, zip(*steps, strict=True))
    mean, cov, cross = x.copy(), P.copy(), P
    for i in range(min(lag, len(z))):
        cross = cross[: len(z) - i]
        mean[: len(cross)] += (cross @ r[i:, :, None])[:, :, 0]
        cov[: len(cross)] -= cross @ W[i:] @ cross.mT
        cross = cross @ Phi[i:].mT
    return Moments(mean, cov)


def _rates(_, state, F, noise, H, sensing, z, push):
    n = len(F)
    x, (P, Phi, _) = state[:n], state[2 * n :].reshape(3, n, n)
    weighted, information = sensing @ (z - H @ x), sensing @ H
    matrices = [F @ P + P @ F.T + noise - P @ information @ P, (F - P @ information) @ Phi, Phi.T @ information @ Phi]
    return np.concatenate([F @ x + push + P @ weighted, Phi.T @ weighted, np.ravel(matrices)])
