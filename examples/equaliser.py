"""An equaliser: bits pass through a channel that smears each over three samples, and a smoother takes them apart."""

import matplotlib.pyplot as plt
import numpy as np

import lagflow as lf

CHANNEL, NOISE_STD, LONGEST_LAG = [0.407, 0.815, 0.407], 0.1, 15

# The state is the last three bits. To the smoother, the newest is white noise of variance one.
model = lf.Model(A=np.eye(3, k=-1), G=[1, 0, 0], H=[CHANNEL], Q=1, R=NOISE_STD**2, P0=np.diag([1, 0, 0]))


def transmit(count=100_000, seed=0):
    """Random bits of -1 or 1, and what the receiver gets."""
    rng = np.random.default_rng(seed)
    bits = rng.choice([-1.0, 1.0], count)
    return bits, np.convolve(bits, CHANNEL)[:count] + rng.normal(0, NOISE_STD, count)


def error_rates(bits, received):
    """The share of wrong bits at each lag. One ladder gives all the lags."""
    estimates = lf.all_lags(model, received, LONGEST_LAG, cov=False)
    return np.array([np.mean(np.sign(each.mean[:, 0]) != bits) for each in estimates])


if __name__ == "__main__":
    rates = error_rates(*transmit())
    for lag in (0, 1, 2, 5, 10, 15):
        print(f"lag {lag:<2}  {rates[lag]:.1%} of the bits are wrong")

    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    axes.plot(100 * rates, "o-")
    axes.set(xlabel="lag, in bits", ylabel="wrong bits (%)", ylim=(0, None), xticks=range(LONGEST_LAG + 1))
    figure.savefig("equaliser.png")
