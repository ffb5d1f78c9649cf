"""The lecture's worked example: the position and velocity of a pushed mass, filtered and then smoothed."""

import matplotlib.pyplot as plt
import numpy as np

import lagflow as lf

STEP, ROWS = 0.1, 300

# A mass of 1 kg on a spring of 1 N/m, with a damper of 0.4 N s/m. As in the lecture, it starts exactly at rest.
mass = lf.ContinuousModel(F=[[0, 1], [-1, -0.4]], B=[0, 1], G=[0, 1], H=[1, 0], Q=0.05, R=0.2**2, P0=0)
model = mass.discretise(STEP)


def experiment(rows=ROWS, seed=0):
    """A known force that reverses every 10 s, the true states, and the measured positions."""
    force = np.where(np.arange(rows) * STEP % 20 < 10, 1.0, -1.0)
    run = lf.Simulation(lf.load("signal_model", model=model, seed=seed)).run(u=force)
    return force, run["x"], run["z"]


def estimates(force, z):
    return {
        "filter": lf.smooth(model, z, lag=0, u=force),
        "smoother": lf.smooth(model, z, lag=None, u=force, structure="rts"),
    }


if __name__ == "__main__":
    force, x, z = experiment()
    t, found = np.arange(ROWS) * STEP, estimates(force, z)
    for name, estimate in found.items():
        position, velocity = np.sqrt(np.mean((estimate.mean - x) ** 2, axis=0))
        print(f"{name:<8}  root mean square error {position:.3f} m and {velocity:.3f} m/s")

    figure, grid = plt.subplots(2, 2, figsize=(9, 4.5), sharex=True, layout="constrained")
    for state, (label, (left, right)) in enumerate(zip(["position (m)", "velocity (m/s)"], grid, strict=True)):
        left.plot(t, x[:, state], color="black", linewidth=1, zorder=3)
        for estimate in found.values():
            left.plot(t, estimate.mean[:, state], linewidth=1)
            right.plot(t, x[:, state] - estimate.mean[:, state], linewidth=1)
            right.fill_between(t, -3 * estimate.std[:, state], 3 * estimate.std[:, state], alpha=0.15)
        left.set_ylabel(label)
        right.set_ylabel("its error, within 3 deviations", fontsize="small")
    figure.supxlabel("time (s)", fontsize="medium")
    figure.legend(left.lines, ["truth", *found], loc="outside upper center", ncols=3, frameon=False)
    figure.savefig("lecture.png")
