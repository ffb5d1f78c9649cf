"""Rounding in diagrams whose responses take very many steps to die away."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import lagflow as lf
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.precision.impulse_responses import impulse_responses, zero_input_response
from lagflow.runtime.precision.network_building import network_of

FILES = Path(__file__).parent / "diagrams"


def test_a_slow_average_loses_what_its_rounded_pole_does():
    """The error is the difference of two geometric series, whose energy has a closed form."""
    rounding = lf.stability(lf.load(FILES / "slow_average.yaml"), precision="float").rounding
    a, b = 0.99999, float(np.float32(0.99999))
    energy = 1e-10 * (a - b) ** 2 * (1 + a * b) / ((1 - a * a) * (1 - b * b) * (1 - a * b))
    assert rounding.noise["y"] == pytest.approx([np.sqrt(energy / 3)], rel=0.01)
    assert rounding.signal["y"] == pytest.approx([np.sqrt(1e-10 / (1 - a * a) / 3)], rel=1e-6)


@pytest.mark.parametrize("precision", ["float", pytest.param("fixed16", marks=pytest.mark.slow)])
def test_a_loop_that_settles_has_the_error_of_its_run(precision):
    loop = lf.load(FILES / "float_check_slow.yaml")
    exact, short = (lf.Simulation(loop, precision=each).run(12_000)["y"] for each in ("double", precision))
    rounding = lf.stability(loop, precision=precision).rounding
    assert rounding.noise["y"] == pytest.approx([np.sqrt(np.mean((short - exact) ** 2))], rel=0.2)
    assert rounding.signal["y"] == pytest.approx([1], rel=0.05)


@pytest.mark.parametrize(
    ("blocks", "energy"),
    [
        ({"y": "u + 0.999 * echo", "echo": {"type": "delay", "in": "y", "steps": 50}}, 1 / (1 - 0.999**2)),
        (
            {"late": {"type": "delay", "in": "u", "steps": 700}, "y": {"type": "delay", "in": "late + 0.99999 * y"}},
            1 / (1 - 0.99999**2),
        ),
    ],
    ids=["an echo", "a delay before a slow pole"],
)
def test_a_long_delay_is_not_taken_for_a_response_that_lasts(blocks, energy):
    rounding = lf.stability(
        lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}), precision="fixed32"
    ).rounding
    assert rounding.signal["y"] == pytest.approx([np.sqrt(energy / 3)], rel=1e-6)


def test_the_word_length_comes_on_request(lagflow):
    command = ["check", FILES / "slow_average.yaml", "--precision", "float"]
    assert "bits" not in lagflow(*command)[1]
    assert "significands of 2" in lagflow(*command, "--word-length")[1]
    assert "needs --precision" in lagflow(*command[:2], "--word-length")[2]


@pytest.mark.sweep(6)
@pytest.mark.parametrize("seed", range(24))
def test_the_sums_of_a_long_response(seed):
    rng = np.random.default_rng(seed)
    poles = (1 - 10 ** rng.uniform(-5.3, -2.5, 2)) * np.exp(1j * 10 ** rng.uniform(-2.5, 0.4, 2))
    sos = np.array([[*rng.normal(size=3), *np.poly([pole, pole.conjugate()]).real] for pole in [*poles, 0.5j]])
    blocks = {
        "late": {"type": "delay", "in": "u + 2", "steps": 1 + 7 * (seed % 3)},
        "y": {"type": "filter", "in": "late", "sos": sos},
    }
    network = network_of(program_for(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})))
    sums, (entering,), (leaving,) = impulse_responses(network), network.entering, network.leaving
    response = signal.sosfilt(sos, np.eye(1, int(25 / (1 - np.abs(poles).max())))[0])
    assert sums.squares[0, entering] == pytest.approx(response @ response, rel=1e-6)
    assert sums.plain[0, entering] == pytest.approx(response.sum(), rel=1e-4)
    assert 1 - 1e-6 < sums.absolute[leaving, entering] / np.abs(response).sum() < 1.15
    peak, level = zero_input_response(network, np.ones(1), len(sums.from_inputs))
    assert peak[leaving] == pytest.approx(2 * np.abs(response.cumsum()).max(), rel=2e-3)
    assert level[leaving] == pytest.approx(2 * response.sum(), rel=1e-4)
