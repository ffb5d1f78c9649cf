"""The watch on the integration's error, against closed forms and SciPy."""

import pickle
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from reference.cornered_loops import random_cornered_loop
from reference.loops import random_loop
from reference.mistimed_diagrams import EVENTS, TIME_STEP, WAVES, event, wave
from scipy.integrate import solve_ivp

import lagflow as lf
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.engine import Engine
from lagflow.runtime.error_watch.grid import Grid
from lagflow.runtime.error_watch.substeps import carried_over, subdivided

FILES = Path(__file__).parent / "diagrams"
pytestmark = pytest.mark.filterwarnings("error::lagflow.LagflowWarning")


def load(name, time_step=None):
    keys = lf.load(FILES / f"{name}.yaml").to_dict()
    return lf.Diagram.from_dict(keys | {"time_step": time_step or keys["time_step"]})


def diagram(time_step, inputs=(), **blocks):
    return lf.Diagram(time_step=time_step, inputs=dict.fromkeys(inputs, 1), blocks=blocks, outputs={"y": "y"})


def integrator(rate, **keys):
    return {"type": "integrator", "in": rate, **keys}


def oscillator(time_step):
    return diagram(time_step, v=integrator("-y"), y=integrator("v", initial=1))


def watched(action):
    """What it gives, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return action(), [str(each.message) for each in caught]


def advised(message, verb="would"):
    return float(re.search(rf"A time_step of (\S+) {verb} do", message)[1])


def stiff_pi(times):
    """The actuator is at its limit, with the integral at rest, until y is 0.6. From there the loop is linear."""
    free = -0.1 * np.log(1 - 0.6 / 12)
    later = times > free

    def rates(_, x):
        return 10 * (30 * (1 - x[0]) + x[1] - x[0]), 30 * (1 - x[0])

    rest = solve_ivp(rates, (free, times[-1]), [0.6, 0], "LSODA", times[later], rtol=1e-10, atol=1e-12).y[0]
    return np.r_[12 * (1 - np.exp(-10 * times[~later])), rest]


def growing_oscillator(times):
    frequency = np.sqrt(10000 - 0.25**2)
    return np.exp(times / 4) * (np.cos(frequency * times) - np.sin(frequency * times) / (4 * frequency))


@pytest.mark.parametrize(
    ("exact", "duration", "inputs", "block"), [(stiff_pi, 2, ["r"], "y"), (growing_oscillator, 20, [], "[vy]")]
)
def test_the_advised_step_gives_the_right_answer_and_no_warning(exact, duration, inputs, block):
    def run(time_step):
        count = round(duration / time_step)
        simulation = lf.Simulation(load(exact.__name__, time_step))
        y = simulation.run(count, **dict.fromkeys(inputs, np.ones(count)))["y"][:, 0]
        right = exact(np.arange(count) * time_step)
        return np.abs(y - right).max() / np.abs(right).max()

    error, (message,) = watched(lambda: run(0.01))
    assert error > 0.03
    assert re.search(f"block '{block}': the time_step 0.01 is too long", message)
    assert run(advised(message)) < 2e-3


def test_friction_that_should_hold_is_reported_with_what_a_shorter_step_leaves():
    _, (message,) = watched(lambda: lf.Simulation(load("friction")).run(u=np.full(20, 0.5)))
    assert re.search("block 'v'.* chatters about a jump", message)
    step, left = map(float, re.search(r"time_step of (\S+) it is still off by about (\S+),", message).groups())
    y, _ = watched(lambda: lf.Simulation(load("friction", step)).run(u=np.full(round(0.2 / step), 0.5))["y"])
    assert np.abs(y).max() == pytest.approx(left, rel=0.3)


@pytest.mark.parametrize("piece", [0, 1, 7])
def test_steps_and_short_runs_warn_once_until_a_reset(piece, backend):
    simulation = lf.Simulation(load("stiff_pi"), backend)

    def run():
        return [simulation.run(r=np.ones(piece)) if piece else simulation.step(r=1) for _ in range(35)]

    assert len(watched(run)[1]) == 1
    assert not watched(run)[1]
    simulation.reset()
    assert len(watched(run)[1]) == 1


def test_the_command_warns_once(lagflow):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        code, out, err = lagflow("run", FILES / "growing_oscillator.yaml", "--steps", 300)
    assert (code, len(out.splitlines()), err.count("the time_step 0.01 is too long")) == (0, 301, 1)


@pytest.mark.parametrize("piece", [1000, 20_000, 1_000_000])
def test_an_error_that_adds_up_over_a_long_run_is_found_when_it_matters(piece):
    """The phase slips by a step's fifth power over 120 in each: 0.3% in a million steps, and 0.003% in ten thousand."""
    simulation = lf.Simulation(oscillator(0.052))
    simulation.run(10_000)
    assert len(watched(lambda: [simulation.run(piece) for _ in range(1_000_000 // piece)])[1]) == 1


@pytest.mark.parametrize("piece", [1000, 300_000])
def test_a_late_and_brief_fault_is_found_behind_a_delay(piece):
    """Noise keeps the run rough but right, until a gain makes it too stiff for twenty steps."""
    late = {"type": "transport_delay", "in": "x", "duration": 70}
    loop = diagram(0.1, ["u", "gain"], x=integrator("gain * (u - x)"), y=late)
    u, gain = np.random.default_rng(0).normal(size=300_000), np.full(300_000, 2.0)

    def run():
        simulation = lf.Simulation(loop)
        return [simulation.run(u=u[k : k + piece], gain=gain[k : k + piece]) for k in range(0, len(u), piece)]

    run()
    gain[250_970:250_990] = 25
    assert len(watched(run)[1]) == 1


def test_a_bounce_that_waits_for_the_end_of_a_step_is_an_error():
    def run(time_step):
        v = integrator("-2", reset="y <= 0 and v.before < 0", initial="-0.5 * v.before")
        y = lf.Simulation(diagram(time_step, v=v, y=integrator("v", initial=1.1))).run(round(2 / time_step))["y"]
        t, fall = np.arange(len(y)) * time_step, np.sqrt(1.1)
        return np.abs(y[:, 0] - np.where(t < fall, 1.1 - t**2, (t - fall) * (2 * fall - t))).max()

    error, (message,) = watched(lambda: run(0.04))
    assert error > 0.03
    assert run(advised(message)) < 5e-3


def mistimed(case, time_step, backend="compiled"):
    """The error of a run, and its warnings."""
    simulation = lf.Simulation(lf.Diagram(**case.diagram(time_step)), backend)
    y, said = watched(lambda: simulation.run(round(case.duration / time_step))["y"][:, 0])
    return case.error(y, time_step), said


def assert_warned_of_and_cured(case):
    error, (message,) = mistimed(case, TIME_STEP)
    assert error > 2e-3
    error, said = mistimed(case, advised(message, "(?:would|should)"))
    assert error < 2e-3
    assert not said


@pytest.mark.sweep(3)
@pytest.mark.parametrize(("kind", "share"), [("sawtooth", 0.3), ("sawtooth", 0.7), ("square", 0.718), ("second", 0.9)])
def test_an_event_late_in_its_step_is_warned_of_and_cured(kind, share):
    assert_warned_of_and_cured(event(kind, share))


def test_waits_that_add_up_are_found_though_the_first_edges_of_a_square_wave_are_on_time():
    """Each of 30 periods is 0.000167 too long, so the last edges are late by 0.5% of one."""
    assert len(mistimed(event("square", 0.71833), 1e-3)[1]) == 1


@pytest.mark.parametrize(("kind", "cycles", "phase"), [("sine", 2, np.pi / 2), ("squared", 4, 0), ("phase", 2, 1)])
def test_a_wave_that_every_stage_meets_at_one_phase_is_warned_of_and_cured(kind, cycles, phase):
    assert_warned_of_and_cured(wave(kind, cycles, phase))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3 * len(EVENTS)))
def test_generated_events_are_warned_of_and_cured(seed):
    assert_warned_of_and_cured(event(EVENTS[seed % len(EVENTS)], np.random.default_rng(seed).uniform(0.02, 0.95)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3 * len(WAVES)))
def test_generated_waves_are_warned_of_and_cured(seed):
    rng = np.random.default_rng(seed)
    assert_warned_of_and_cured(wave(WAVES[seed % len(WAVES)], 2 * int(rng.integers(1, 30)), rng.uniform(1, 2)))


@pytest.mark.parametrize("kind", ["bounce", "dial", "told late"])
def test_an_event_at_the_end_of_a_step_is_on_time(kind):
    error, said = mistimed(event(kind, 0), TIME_STEP, "numpy")
    assert error < 1e-12
    assert not said


@pytest.mark.parametrize("kind", ["sine", "phase", "tuned", "delayed"])
def test_a_wave_that_the_step_follows_needs_no_audit_and_keeps_its_bits(kind, backend, monkeypatch):
    monkeypatch.delattr("lagflow.runtime.error_watch.step_warning.Audit")
    loop = lf.Diagram(**wave(kind, 0.01).diagram(TIME_STEP))
    plain = Engine(program_for(loop), backend)
    assert lf.Simulation(loop, backend).run(130)["y"].tobytes() == plain.run(plain.workspace(), {}, 130)["y"].tobytes()


def test_chaos_is_not_promised_a_step():
    lorenz = diagram(
        0.01,
        x=integrator("10 * (y - x)", initial=1),
        y=integrator("x * (28 - z) - y"),
        z=integrator("x * y - 8 / 3 * z"),
    )
    assert "may be chaotic" in watched(lambda: lf.Simulation(lorenz).run(6000))[1][0]


def test_a_signal_is_not_judged_as_it_starts_from_zero():
    """Through seven lags, the rule's first steps are wrong by all of their tiny size."""
    late = {"type": "step", "when": 1.3}
    simulation = lf.Simulation(
        diagram(0.1, u=late, y={"type": "continuous_filter", "in": "u", "b": [1], "a": np.poly([-1] * 7)})
    )
    assert [simulation.step()["y"] for _ in range(300)][-1] == pytest.approx(1, abs=1e-5)


def test_neither_rounding_nor_a_gap_nor_a_stiff_part_that_does_not_show_is_warned_of(backend):
    blocks = {"a": integrator("3 * (u - a)"), "b": integrator("u - 3 * b"), "fast": integrator("22 * (u - fast)")}
    loop = lf.Diagram(
        time_step=0.1, inputs={"u": 1}, blocks=blocks, outputs={"none": "a - 3 * b", "y": "a + fast / 1e5"}
    )
    found = lf.Simulation(loop, backend).run(u=[*[1] * 40, None, 1])
    assert found["y"][40, 0] == pytest.approx(1, abs=1e-4)
    assert 0 < np.abs(found["none"][:40]).max() < 1e-15


@pytest.mark.sweep(3)
@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize(
    "name",
    ["switched_shared_delay", "kalman_bucy", "continuous_fixed_point", "switched_pair", "switched_min_delay", "pade"],
)
def test_the_shipped_smoothers_do_not_warn(name, stationary):
    z = np.random.default_rng(0).normal(size=20_000) * np.sqrt(10)
    z[500:600] = np.nan
    assert np.isfinite(lf.Simulation(lf.load(name, stationary=stationary)).run(z=z)["x"]).all()


@pytest.mark.sweep(4)
@pytest.mark.parametrize("seed", range(16))
def test_the_watch_changes_no_bit_and_adds_no_state(seed, backend):
    made = replace(random_loop(seed), steps=20) if seed % 3 else random_cornered_loop(seed)
    loop = lf.Diagram(**made.diagram() | {"inputs": {"r": 1}})
    plain, r = Engine(program_for(loop), backend), np.ones((300 if backend == "compiled" else 30, 1, 1))
    simulation = lf.Simulation(loop, backend)
    found, _ = watched(lambda: simulation.run(r=r)["y"])
    assert found.tobytes() == plain.run(plain.workspace(), {"r": r}, len(r))["y"].tobytes()
    assert list(simulation.snapshot().states) == [memory.name for memory in plain.program.memories]


def test_a_copy_and_a_restored_checkpoint_are_watched_from_there(tmp_path):
    simulation = lf.Simulation(oscillator(0.2))
    simulation.run(10)
    simulation.save(tmp_path / "state.npz")
    restored = lf.Simulation(oscillator(0.2))
    restored.restore(tmp_path / "state.npz")
    for each in (restored, pickle.loads(pickle.dumps(simulation))):
        with pytest.warns(lf.LagflowWarning, match="By the time 402,"):
            each.run(2000)


def test_substeps_are_a_shorter_step_and_take_over_a_delay_line():
    blocks = {
        "wave": {"type": "sine", "frequency": 0.3},
        "c": {"type": "pid", "in": "wave - late", "kp": 1, "ki": 0.5, "sample_time": 0.2},
        "late": {"type": "transport_delay", "in": "y", "duration": 0.5},
        "solved": "c - 0.5 * solved - y",
        "side": {"type": "switch", "in": ["solved", "2 * solved"], "control": "wave > 0.4"},
        "y": integrator("side - late"),
    }

    def loop(time_step):
        return lf.Diagram(time_step=time_step, blocks=blocks, outputs={"y": "y"}, algebraic_loops="solve")

    def run(engine, space, count):
        return engine.run(space, {}, count)["y"].ravel()

    coarse, short = (Engine(program_for(loop(time_step)), "numpy") for time_step in (0.1, 0.025))
    netlist, expected = loop(0.1).netlist, run(short, short.workspace(), 80)[::4]
    finer = Engine(subdivided(netlist, netlist.outputs, Grid(4)), "numpy")
    np.testing.assert_allclose(run(finer, finer.workspace(), 20), expected, atol=1e-14)
    space, later = coarse.workspace(), finer.workspace()
    run(coarse, space, 2)
    later.state[:] = carried_over(space.state, coarse.program, finer.program, netlist, Grid(4))
    np.testing.assert_allclose(run(finer, later, 18), expected[2:], atol=1e-6)


def verdict(keys, exact):
    """The error of a run and whether it warned, or None if the step is refused or the run overflows."""
    inputs = dict.fromkeys(keys.get("inputs", ()), np.ones(len(exact)))
    try:
        y, said = watched(lambda: lf.Simulation(lf.Diagram(**keys)).run(len(exact), **inputs)["y"][:, 0])
    except lf.LagflowError as error:
        assert "is too long" in str(error)  # noqa: PT017
        return None
    return np.abs(y - exact).max() / (np.abs(exact).max() or 1), bool(said)


def linear_case(seed):
    loop = random_loop(seed)
    return loop.diagram(), loop.step_response(sum(loop.delays) + 16)


def cornered_case(seed):
    loop = random_cornered_loop(seed)
    return loop.diagram(), loop.response()


@pytest.mark.parametrize(
    ("case", "seeds"),
    [
        (linear_case, [0, 1, 318, 471]),  # One explodes, and one ends just as its output starts.
        (cornered_case, range(4)),
        pytest.param(linear_case, range(500), marks=pytest.mark.slow),
        pytest.param(cornered_case, range(80), marks=pytest.mark.slow),
    ],
)
def test_a_generated_loop_is_right_or_warns_and_is_seldom_warned_of_in_vain(case, seeds):
    found = {seed: result for seed in seeds if (result := verdict(*case(seed)))}
    assert len(found) > 0.7 * len(seeds)
    assert not [seed for seed, (error, has_warned) in found.items() if error > 1e-2 and not has_warned]
    assert np.mean([has_warned for error, has_warned in found.values() if error < 1e-4]) <= 0.01
