"""An FM demodulator. The extended Kalman filter is a phase-locked loop, and a lag improves its message."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

import lagflow as lf

POLE, DEVIATION, NOISE_STD, LAG = 0.98, 0.2, 0.3, 20
"""The message has variance one, and a message of one turns the phase by DEVIATION radians in a sample."""

model = lf.NonlinearModel(
    f={"message": "pole * message", "phase": "phase + deviation * message"},
    h={"in_phase": "cos(phase)", "quadrature": "sin(phase)"},
    params={"pole": POLE, "deviation": DEVIATION},
    Q=np.diag([1 - POLE**2, 0]),
    R=NOISE_STD**2,
    x0=[0, 0],
    P0=np.diag([1, 0.01]),
)


def transmit(count=20_000, seed=0):
    """A random message, and the two noisy components of the carrier after it is mixed down."""
    rng = np.random.default_rng(seed)
    message = lfilter([np.sqrt(1 - POLE**2)], [1, -POLE], rng.normal(size=count))
    phase = lfilter([0, DEVIATION], [1, -1], message)
    return message, np.c_[np.cos(phase), np.sin(phase)] + rng.normal(0, NOISE_STD, (count, 2))


def demodulate(received, lag):
    return lf.smooth(model, received, lag).mean[:, 0]


def decibels(message, estimate):
    """The power of the message over that of the error."""
    return 10 * np.log10(np.mean(message**2) / np.mean((estimate - message) ** 2))


if __name__ == "__main__":
    message, received = transmit()
    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    axes.plot(message[:200], color="black", linewidth=1, label="message")
    for lag in (0, LAG):
        estimate = demodulate(received, lag)
        print(f"lag {lag:<2}  message to error {decibels(message, estimate):.1f} dB")
        axes.plot(estimate[:200], label=f"lag {lag}")
    axes.set(xlabel="sample", ylabel="message")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig("fm_demodulator.png")
