from typing import Literal

import numpy as np
import pytest
from scipy import signal, stats

import lagflow as lf
from lagflow.blocks import Block, Delay, Gain, Operand, Signal, State, Sum, Value, maximum, minimum, register, select

U = np.random.default_rng(0).normal(size=(12, 2))


def response(block, backend, u=U):
    diagram = lf.Diagram(inputs={"u": u.shape[1]}, blocks={"y": block}, outputs={"y": "y"})
    return lf.Simulation(diagram, backend).run(u=u)["y"]


@pytest.mark.parametrize(("b", "a"), [([1, 2, 3], [2]), ([0, 1], [1, -0.5, 0.2]), ([3], [2]), ([1, 0, 0, 1], [1, 0.3])])
def test_filter_matches_lfilter(b, a, backend):
    np.testing.assert_allclose(
        response({"type": "filter", "in": "u", "b": b, "a": a}, backend), signal.lfilter(b, a, U, axis=0)
    )


def test_state_space_filter_matches_dlsim(backend):
    rng = np.random.default_rng(1)
    matrices = {
        name: rng.normal(size=shape) / 2 for name, shape in {"A": (3, 3), "B": (3, 2), "C": (1, 3), "D": (1, 2)}.items()
    }
    found = response({"type": "filter", "in": "u", "initial": [1, 2, 3], **matrices}, backend)
    np.testing.assert_allclose(found, signal.dlsim((*matrices.values(), 1), U, x0=[1, 2, 3])[1])


def test_delay_starts_from_its_initial_value(backend):
    found = response(Delay(source="u", steps=3, initial=[7, 8]), backend)
    np.testing.assert_array_equal(found, np.vstack([[[7, 8]] * 3, U[:-3]]))


def test_reverse_plays_each_frame_backwards(backend):
    found = response({"type": "reverse", "in": "u", "frame": 3}, backend, np.arange(1.0, 11)[:, None])
    assert found[:, 0].tolist() == [0, 0, 0, 3, 2, 1, 6, 5, 4, 9]


def test_sources(backend):
    blocks = {
        "constant": {"type": "constant", "value": [1, 2]},
        "impulse": {"type": "impulse", "value": 5, "when": 2},
        "periodic": {"type": "periodic", "values": [3, 4]},
        "all": {"type": "stack", "in": ["constant", "impulse", "periodic"]},
    }
    found = lf.Simulation(lf.Diagram(blocks=blocks, outputs={"y": "all"}), backend).run(3)["y"]
    assert found.tolist() == [[1, 2, 0, 3], [1, 2, 0, 4], [1, 2, 5, 3]]


def noise(steps, backend="compiled", seed=1):
    blocks = {name: {"type": "noise", "cov": [[4, 1], [1, 1]], "seed": seed} for name in "ab"}
    return lf.Simulation(lf.Diagram(blocks=blocks, outputs={"y": "vcat(a, b)"}), backend).run(steps)["y"]


def test_noise_is_seeded_and_the_same_on_both_back_ends():
    np.testing.assert_allclose(noise(20), noise(20, "numpy"), atol=1e-13)
    assert not np.isclose(noise(20), noise(20, seed=2)).any()


def test_noise_is_white_and_gaussian():
    y = noise(200_000)
    covariance = np.cov(np.hstack([y[1:], y[:-1]]).T)
    np.testing.assert_allclose(covariance, np.kron(np.eye(4), [[4, 1], [1, 1]]), atol=0.05)
    assert stats.kstest(y[:, 0] / 2, "norm").pvalue > 0.01


@register
class Clip(Block):
    type: Literal["clip"] = "clip"
    limit: Operand = 1

    def output(self, signal: Value, limit: Value) -> Value:
        return minimum(maximum(signal, -limit), limit)


@register
class Tally(Block):
    type: Literal["tally"] = "tally"
    reset: Signal = 0

    def states(self, signal):
        return {"total": State(lf.blocks.zeros(*signal.shape))}

    def output_before(self, total):
        return total

    def output_after(self, total, signal, reset):
        return select(reset, 0, total) + signal

    def update(self, total, signal, reset):
        return {"total": self.output_after(total, signal, reset)}


def test_a_users_block(backend):
    np.testing.assert_array_equal(response({"type": "clip", "in": "u", "limit": 0.5}, backend), U.clip(-0.5, 0.5))


def test_a_users_block_with_state_is_scheduled_port_by_port(backend):
    blocks = {
        "e": Sum(source=["u", "-half"]),
        "tally": Tally(source="e"),
        "half": Gain(source="tally.before", gain=0.5),
    }
    found = lf.Simulation(lf.Diagram(inputs={"u": 2}, blocks=blocks, outputs={"y": "tally.after"}), backend).run(u=U)
    np.testing.assert_allclose(found["y"], signal.lfilter([1], [1, -0.5], U, axis=0))


def test_a_built_in_type_cannot_be_replaced():
    class Impostor(Clip):
        type: Literal["gain"] = "gain"

    with pytest.raises(lf.DiagramError, match="built in"):
        register(Impostor)
