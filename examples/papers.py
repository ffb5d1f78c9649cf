"""The claims of Anderson (1969), Moore (1973), and Tam and Moore (1974), worked out. docs/papers.md explains them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

import lagflow as lf

OSCILLATOR = lf.load_model(Path(__file__).with_name("oscillator.yaml"))
# Stable, with n = 3 states, m = 2 measurements and p = 1 noise input, so that Moore's formulas give different orders.
PLANT = lf.Model([[0, 1, 0], [0, 0, 1], [0.3, -0.8, 1.2]], [[1, 0, 0], [0, 1, 1]], 1, 4, P0=1, G=[0, 0, 1])
MOORE = [
    *("innovation_ladder", "correction_ladder", "estimate_ladder", "estimate_fir"),
    *("signal_ladder", "delayed_innovations", "delayed_inputs", "canonical_ladder"),
]
TAM_AND_MOORE = ["continuous_unstable", "switched_pair", "switched_shared_delay", "switched_min_delay"]


def figure_of(name):
    return lf.load(name).to_dict()["citation"].split(", ")[1]


def run(diagram, z, output="x"):
    return lf.Simulation(diagram, outputs=[output]).run(z=z)[output]


def moore_structure(name, lag=10):
    """Its order, and its largest difference on random data from the filter of the augmented model, Fig. 2a."""
    z, newest = np.random.default_rng(0).normal(size=(100, PLANT.m)), np.eye(PLANT.n * (lag + 1), PLANT.n)
    shift = newest @ PLANT.A @ newest.T + np.eye(len(newest), k=-PLANT.n)
    augmented = lf.Model(shift, PLANT.H @ newest.T, PLANT.Q, PLANT.R, P0=newest @ newest.T, G=newest @ PLANT.G)
    expected = lf.smooth(augmented, z, lag=0, backend="numpy").mean[lag:, -PLANT.n :]
    diagram = lf.load(name, model=PLANT, lag=lag)
    expected = expected @ PLANT.H.T if name == "signal_ladder" else expected
    return lf.order(diagram), np.abs(run(diagram, z)[lag:] - expected).max()


def improvement(a, q_over_r, lag):
    """Moore's section 4: the share of the filter's variance that smoothing takes away, in a model of one state."""
    theory = lf.lag_performance(lf.Model(A=a, H=1, Q=q_over_r, R=1))
    return 1 - theory.cov(lag).item() / theory.cov(0).item()


def peak_improvement(a, lag):
    """The q/r at which it is largest, and its value there."""
    peak = minimize_scalar(lambda ratio: -improvement(a, ratio, lag), bounds=(0.001, 2), options={"xatol": 1e-7})
    return peak.x, -peak.fun


def continuous(name, **params):
    """One of Tam and Moore's figures, with a lag of 200 steps of 0.01 s."""
    return lf.load(name, model=OSCILLATOR, lag=200, dt=0.01, stationary=True, **params)


def distances_from_fig_2b():
    """For the other figures, at each step of a minute of random data."""
    z = np.random.default_rng(0).normal(size=6000)
    estimates = {name: run(continuous(name), z) for name in TAM_AND_MOORE}
    reference = estimates.pop("switched_shared_delay")
    return {name: np.abs(x - reference).max(axis=1) for name, x in estimates.items()}


def swinging_variance():
    """Of the position in Fig. 3 over four lags, when a Padé network of order 4 stands in for the delay."""
    return run(continuous("switched_min_delay", order=4), np.zeros(1200), "P")[400:, 0, 0]


def anderson():
    print("Anderson")
    theory = lf.lag_performance(OSCILLATOR)
    for count in (0, 1, 2, 3, 5):
        lag = count * theory.time_constant
        print(f"{count} time constants: variance {theory.cov(lag)[0, 0]:.5f}, {theory.share(lag):.3%} of the gain")
    theory.plot("anderson.png")


def moore():
    print("Moore")
    for name in MOORE:
        order, difference = moore_structure(name)
        print(f"{figure_of(name):<10} {name:<20} order {order}, off by {difference:.0e}")
    figure, axes = plt.subplots(figsize=(7, 3.4), layout="constrained")
    ratios = np.geomspace(1e-3, 100, 60)
    for a, colour in ((0.5, "C0"), (0.9, "C1"), (0.99, "C2")):
        for lag, words, style in ((None, "infinite lag", "-"), (1, "lag 1", "--")):
            ratio, best = peak_improvement(a, lag)
            print(f"a = {a}, {words}: at most {best:.2%}, at q/r = {ratio:.4f}")
            shares = [100 * improvement(a, each, lag) for each in ratios]
            axes.semilogx(ratios, shares, style, color=colour, label=f"a = {a}, {words}")
            axes.plot(ratio, 100 * best, "o", color=colour)
    axes.set(xlabel="q/r", ylabel="fall in the variance (%)", ylim=(0, 50))
    axes.legend(frameon=False, fontsize="small")
    figure.savefig("moore.png")


def tam_and_moore():
    print("Tam and Moore")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for name, distance in distances_from_fig_2b().items():
        verdict = lf.stability(continuous(name)).verdict
        print(f"{figure_of(name):<10} {name:<20} {verdict}, and at most {distance.max():.0e} from Fig. 2b")
        worst = distance.reshape(-1, 200).max(axis=1).clip(1e-17)  # A logarithmic axis has no zero.
        left.semilogy(2 * np.arange(1, len(worst) + 1), worst, label=figure_of(name))
    left.set(xlabel="time (s)", ylabel="largest distance from Fig. 2b")
    left.legend(frameon=False)
    variance = swinging_variance()
    print(f"With a Padé network, the variance of Fig. 3 swings from {variance.min():.4f} to {variance.max():.4f}")
    right.plot(4 + 0.01 * np.arange(len(variance)), variance, color="C2", label="Fig. 3 with a Padé network")
    right.axhline(lf.lag_performance(OSCILLATOR).cov(2.0)[0, 0], color="black", linestyle="--", label="optimum")
    right.set(xlabel="time (s)", ylabel="variance of the position", ylim=(0.065, 0.092))
    right.legend(frameon=False, ncols=2)
    figure.savefig("tam_and_moore.png")


if __name__ == "__main__":
    anderson()
    moore()
    tam_and_moore()
