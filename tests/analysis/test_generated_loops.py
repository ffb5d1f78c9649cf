"""Verdicts, margins and responses of random loops, against the exact answers of ``reference.loops``."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from reference.loops import random_cascade, random_loop, with_inner_measurement

import lagflow as lf

CLOSE = 1e-6
"""The oracle sums only so many aliases of an analogue inner loop, which leaves it 1e-4."""


def seeds(count, every):
    """The first few, of every kind, run by default."""
    return [seed if seed < 5 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(0, count, every)]


def drawn(loop):
    return lf.Diagram(**loop.diagram())


def check_stable_gains(found, is_stable, close):
    """The verdict changes at each end of a range, and nowhere else."""
    ends = [end for each in found.stable_gains for end in each if 0.01 < end < 100]
    for factor in [*np.geomspace(0.011, 90, 7), *(end * (1 + side * close) for end in ends for side in (-1, 1))]:
        assert is_stable(factor) == any(low < factor < high for low, high in found.stable_gains), factor


def check_by_the_curve(found, loop):
    close = 1e-4 if loop.kind == "mixed" else CLOSE
    assert found.gain == pytest.approx(min(loop.edges, key=lambda edge: abs(np.log(edge))), rel=close)
    assert loop.loop_gain(found.phase_crossover * loop.unit + 1e-13) == pytest.approx(-1 / found.gain, rel=10 * close)
    phases, w = loop.phase_margins
    assert found.phase == pytest.approx(min([*phases, np.inf], key=abs), abs=1000 * close)
    delay = min([*(np.radians(phases % 360) / w), np.inf]) if loop.is_stable() else 0
    assert found.delay / loop.unit == pytest.approx(delay, rel=100 * close)
    check_stable_gains(found, loop.is_stable, 1e-3)


def check_by_the_poles(found, loop, wire):
    """Each margin puts a pole on the circle at the frequency that it names, and nothing less does."""

    def poles(factor):
        return loop.multipliers(**{wire: factor})

    def outside(factor):
        return (np.abs(poles(factor)) > 1).sum()

    period, lag = loop.period * loop.tick * loop.unit, np.radians(found.phase)
    if np.isfinite(found.gain):
        assert np.abs(poles(found.gain) - np.exp(1j * found.phase_crossover * period)).min() < CLOSE
    if np.isfinite(lag):
        assert np.abs(poles(np.exp(-1j * lag)) - np.exp(1j * found.gain_crossover * period)).min() < CLOSE
    shares = np.linspace(-0.999, 0.999, 8)
    lesser = [*np.clip(found.gain, 0.01, 100) ** shares, *np.exp(1j * min(abs(lag), np.pi) * shares)]
    assert {outside(factor) for factor in lesser} == {outside(1)}
    check_stable_gains(found, lambda factor: not outside(factor), CLOSE)


@pytest.mark.parametrize("seed", seeds(500, 1))
def test_verdicts_and_margins_are_exact(seed):
    loop = random_loop(seed)
    # Each is judged twice, the second time in another unit of time and at half the step.
    other = replace(loop, unit=10.0 ** (seed % 12 - 6), steps=2 * loop.steps)
    assert lf.stability(drawn(other)).verdict == ("stable" if loop.is_stable() else "unstable")
    wire = "u" if loop.kind == "multirate" and seed % 2 else "cey"[seed % 3]
    found = lf.margins(drawn(loop), wire)
    assert found.stable == loop.is_stable()
    if loop.kind == "multirate":
        check_by_the_poles(found, loop, "inner" if wire == "u" else "outer")
    else:
        check_by_the_curve(found, loop)


@pytest.mark.sweep(3)
@pytest.mark.filterwarnings("ignore:.*opens the loop")
@pytest.mark.parametrize("seed", seeds(60, 1))
def test_an_integrator_outside_the_cut_gives_no_false_edge(seed):
    loop, has_dead_zone = random_cascade(seed), seed % 4 == 3
    found = lf.margins(lf.Diagram(**with_inner_measurement(loop.diagram(), has_dead_zone)), "fed_back")
    found = found.closed if has_dead_zone else found
    assert found.stable == loop.is_stable()
    check_by_the_poles(found, loop, "fed_back")


def test_an_edge_that_the_poles_do_not_confirm_is_dropped(monkeypatch):
    module = sys.modules[lf.margins.__module__]
    read = module.from_the_curve

    def with_a_false_edge(*arguments):
        found = read(*arguments)
        edges = {"factors": np.r_[1.01, found.factors], "entering": np.r_[1, found.entering]}
        return replace(found, **edges, phase_crossover=lambda i: found.phase_crossover(i - 1) if i else 0.0)

    monkeypatch.setattr(module, "from_the_curve", with_a_false_edge)
    late = {"type": "transport_delay", "in": "-y", "duration": 1}
    held = {"type": "gain", "in": "-y", "gain": 1, "sample_time": 0.5}
    for control, edge in ((late, np.pi / 2), (held, 4)):
        blocks = {"e": control, "y": {"type": "integrator", "in": "e"}}
        found = lf.margins(lf.Diagram(time_step=0.1, blocks=blocks, outputs={"y": "y"}), "e")
        np.testing.assert_allclose([found.gain, *found.stable_gains[0]], [edge, 0, edge])


@pytest.mark.parametrize("seed", seeds(500, 21))
def test_step_responses_are_exact_at_any_step(seed):
    loop = random_loop(seed)
    expected = loop.step_response(40)
    found = lf.step_response(drawn(loop), 40 * loop.tick * loop.unit).response[: len(expected), 0, 0]
    np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=pytest.mark.slow) for seed in range(0, 500, 13)])
def test_a_long_run_at_a_tiny_step_grows_as_the_rightmost_pole_says(seed):
    """Its swings are compared over two stretches, within which that pole has changed them a thousandfold."""
    loop = replace(random_loop(seed), steps=20)
    (found,) = (each for each in lf.stability(drawn(random_loop(seed))).loops if "y" in each.blocks)
    rate, steps = found.poles[0].real, 20 * loop.period
    stretch = min(int(np.log(1e3) / abs(rate) / loop.time_step / steps) + 1, 400_000 // steps)
    y = lf.Simulation(drawn(loop)).run(r=np.full(3 * stretch * steps, 1e-3))["y"][::steps, 0]
    earlier, later = (np.ptp(y[number * stretch :][:stretch]) for number in (1, 2))
    assert (later < earlier) == (found.verdict == "stable")
    assert np.log(later / earlier) == pytest.approx(rate * stretch * steps * loop.time_step, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 9, 14, 24, 29, 34])
def test_the_gain_margin_of_an_analogue_inner_loop_puts_a_pole_on_the_edge(seed):
    loop = random_loop(seed)
    found = lf.margins(drawn(loop), "u")
    on_edge = replace(loop, inner=loop.inner.times(found.gain))
    assert on_edge.loop_gain(found.phase_crossover * loop.unit) == pytest.approx(-1, abs=1e-3)
