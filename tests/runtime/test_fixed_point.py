"""Piecewise-linear diagrams in fixed point, against float64: scaling, saturation, wide blocks and set points."""

import pickle
import warnings

import numpy as np
import pytest
from piecewise_diagrams import RANGES, random_diagram, random_inputs
from scipy import signal

import lagflow as lf
from lagflow.runtime.checkpoints import Checkpoint, read_checkpoint

pytestmark = pytest.mark.filterwarnings("error")

PI = {"type": "pid", "in": "u", "kp": 0.8, "ki": 0.02, "low": -1, "high": 1}
AVERAGE = {"type": "filter", "in": "u", "b": [0.002], "a": [1, -0.998]}
TOTAL = {"y": {"type": "delay", "in": "y + 0.1 * u"}}


def diagram_of(blocks, **keys):
    return lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}, **keys)


def fixed(diagram, backend="numpy", ranges=None, **options):
    return lf.Simulation(diagram, backend, **{"precision": "fixed16", "ranges": {"u": 1, **(ranges or {})}} | options)


def error_of(diagram, u, backend="numpy", **options):
    exact = lf.Simulation(diagram, backend).run(u=u)["y"]
    return np.abs(fixed(diagram, backend, **options).run(u=u)["y"] - exact).max()


@pytest.mark.sweep(30)
@pytest.mark.parametrize("seed", range(60))
def test_random_diagrams_follow_float64_and_never_saturate(seed):
    """In 16 bits a signal now and then lies on the other side of a jump, so there most of the steps are judged."""
    diagram, inputs = random_diagram(seed), random_inputs(seed, 100)
    exact, long, short = (
        lf.Simulation(diagram, "numpy", precision=precision, ranges=RANGES).run(**inputs)["y"]
        for precision in ("double", "fixed32", "fixed16")
    )
    size = max(np.abs(exact).max(), 1)
    assert np.abs(long - exact).max() < 1e-5 * size
    assert np.quantile(np.abs(short - exact), 0.8) < 3e-3 * size


@pytest.mark.sweep(20)
@pytest.mark.parametrize("seed", range(40))
def test_a_signal_at_its_limit_is_found_there(seed):
    """However coarse the word of the signal is beside its limits, and whichever of them it can reach."""
    rng = np.random.default_rng(seed)
    size, (low, middle, high) = 10 ** rng.uniform(0, 3), np.cumsum(rng.uniform(0.2, 2, 3)) - 2
    blocks = {
        "held": {"type": "saturation", "in": "u", "low": low, "high": high},
        "table": {"type": "lookup", "in": "u", "x": [low, middle, high], "y": [3, -1, 2]},
        "y": f"[held, table, held <= {low}, held < {low}, held >= {high}, held > {high}]",
    }
    precision, u = ["fixed16", "fixed32"][seed % 2], [each for each in (-size, size) if not low < each < high]
    assert error_of(diagram_of(blocks), [*u, np.round(middle)], ranges={"u": size}, precision=precision) < 2e-3


def test_a_limit_that_is_small_beside_its_signal_keeps_its_digits():
    limited = diagram_of({"y": {"type": "saturation", "in": "u", "low": -0.01, "high": 0.02}})
    assert fixed(limited, ranges={"u": 1000}).run(u=[-900, 900])["y"][:, 0] == pytest.approx([-0.01, 0.02], abs=1e-6)


def test_a_whole_number_is_compared_with_the_threshold_as_written():
    diagram = diagram_of({"y": "[u > 99.6, floor(u) < 100.4]"})
    assert error_of(diagram, [99, 100, 101], ranges={"u": 4095}, fraction_bits={"u": 0}) == 0


@pytest.mark.parametrize(
    ("blocks", "keys"),
    [
        ({"y": PI}, {}),
        ({"y": PI | {"kd": 0.5, "tf": 3, "sample_time": 4}}, {}),
        pytest.param({"y": PI | {"ki": 0.4}}, {"time_step": 0.05}, marks=pytest.mark.slow),
    ],
)
def test_a_limited_pid_needs_no_other_range(blocks, keys):
    u, diagram = np.repeat([0.6, -0.05, -0.9, 0.3], 60), diagram_of(blocks, **keys)
    exact = lf.Simulation(diagram, "numpy").run(u=u)["y"]
    assert (exact.min(), exact.max()) == (-1, 1)
    assert np.abs(fixed(diagram).run(u=u)["y"] - exact).max() < 2.5 * 2**-14


def test_a_table_is_scaled_for_its_largest_entry_and_not_their_sum():
    x = np.linspace(-1, 1, 17)
    assert error_of(diagram_of({"y": {"type": "lookup", "in": "u", "x": x, "y": 3 + x / 9}}), x * 0.97) < 3 * 2**-13


def test_the_worst_input_for_a_sampled_loop_overflows_nothing():
    controller = {"type": "pid", "in": "u - y", "kp": 2, "ki": 0.5, "sample_time": 3}
    diagram = diagram_of({"c": controller, "y": {"type": "filter", "in": "c", "b": [0, 0.1], "a": [1, -0.9]}})
    impulse = lf.Simulation(diagram, "numpy", probes=["c"]).run(u=np.eye(120, 1))["c"][::3, 0]
    worst = np.repeat(np.sign(impulse[::-1]), 3)
    assert error_of(diagram, worst) < 2e-3


@pytest.mark.parametrize(
    "formula", ["sign(u - 0.2) * u", "u * select(u > 0, 2, -3)", "largest(vcat(u, -2 * u, 0.3))", "u % 0.25 + u // 0.5"]
)
def test_other_formulas_that_are_linear_in_pieces(formula):
    assert error_of(diagram_of({"y": formula}), [-0.9, -0.1, 0.1, 0.6]) < 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["switched_pair", "switched_shared_delay", "switched_min_delay"])
def test_the_switched_smoothers_run(name):
    smoother, z = lf.load(name, lag=6, stationary=True), np.repeat([2, -2, 2, 0], 15)
    x = lf.Simulation(smoother, "numpy", precision="fixed16", ranges={"z": 2}).run(z=z)["x"]
    assert x == pytest.approx(lf.Simulation(smoother, "numpy", outputs="x").run(z=z)["x"], abs=1e-3)


@pytest.mark.parametrize(
    "blocks",
    [
        TOTAL,
        {"y": {"type": "pid", "in": "u", "kp": 0.8, "ki": 0.02}},
        {"y": {"type": "pid", "in": "u", "kp": 0.8, "ki": 0.02, "high": 1}},
        {"y": {"type": "filter", "in": "u", "b": [0.5, -0.7, 0.25], "a": [1, -1.3, 0.3]}},
    ],
    ids=["delay", "pid", "one limit", "filter"],
)
def test_the_wire_that_the_error_names_bounds_the_state(blocks):
    diagram = diagram_of({**blocks, "after": {"type": "delay", "in": "0.5 * after + y"}})
    with pytest.raises(lf.DiagramError, match=r"'y' needs a range.*--range y=4"):
        fixed(diagram, probes=["after"])
    assert error_of(diagram, np.repeat([1, -1, -1, 1], 25), ranges={"y": 4}) < 1e-3


def test_the_error_names_the_first_of_the_states_that_grow():
    blocks = {"y": {"type": "delay", "in": "y + speed"}, "speed": {"type": "delay", "in": "speed + u"}}
    with pytest.raises(lf.DiagramError, match="'speed' needs a range"):
        fixed(diagram_of(blocks))
    assert error_of(diagram_of(blocks), [1, 1, -1, -1, 0.5], ranges={"speed": 3, "y": 8}) < 1e-3


def test_a_state_that_its_wire_does_not_show_is_named_itself():
    diagram = diagram_of({"y": {"type": "filter", "in": "u", "A": [[1, 0], [0, 0.5]], "B": [[1], [1]], "C": [[0, 1]]}})
    with pytest.raises(lf.DiagramError, match="'y:state' needs a range"):
        fixed(diagram, ranges={"y": 2})
    assert error_of(diagram, [1, 0.5, -1, 0], ranges={"y:state": 2}) < 1e-3
    with pytest.raises(lf.DataError, match=r"no state 'y:stat'.*'y:state'"):
        fixed(diagram, ranges={"y:stat": 2})


def test_a_wire_saturates_at_its_range_and_comes_back(backend):
    simulation, u = fixed(diagram_of(TOTAL), backend, ranges={"y": 0.75}), np.repeat([1, -1], [12, 6])
    with pytest.warns(lf.LagflowWarning, match="'y' overflowed at step 7, and was saturated at 0.75") as caught:
        y = simulation.run(u=u)["y"][:, 0]
    assert len(caught) == 1
    assert y == pytest.approx([*np.minimum(np.arange(13) / 10, 0.75), 0.65, 0.55, 0.45, 0.35, 0.25], abs=1e-4)
    simulation.reset()
    with pytest.warns(lf.LagflowWarning, match="step 7") as caught:
        assert [simulation.step(u=each)["y"][0] for each in u] == y.tolist()
    assert len(caught) == 1


def test_an_input_beyond_its_range_is_refused_if_it_does_harm():
    simulation = fixed(diagram_of({"y": "1.9 * u"}))
    assert simulation.step(u=1.02)["y"] == pytest.approx(1.938, abs=2e-4)
    for u, message in ((1.5, "an input is beyond its range"), (2.5, "u is too far beyond its range")):
        with pytest.raises(lf.SimulationError, match=message):
            simulation.step(u=u)
    assert simulation.steps_taken == 1


def test_a_smoother_is_right_again_soon_after_a_long_gap():
    ladder = lf.load(
        "innovation_ladder", lf.models.velocity(measurement_std=1, process_std=0.3), lag=2, stationary=True
    )
    z = np.concatenate([np.linspace(-4, 4, 30), np.full(120, np.nan), np.sin(np.arange(70) / 9)])
    with pytest.warns(lf.LagflowWarning, match="saturated"):
        x = lf.Simulation(ladder, "numpy", precision="fixed16", ranges={"z": 4}).run(z=z)["x"]
    errors = np.abs(x - lf.Simulation(ladder, "numpy", outputs="x").run(z=z)["x"]).max(axis=1)
    assert errors[150] > 10
    assert errors[180:].max() < 5e-3


@pytest.mark.parametrize(
    "formula",
    [
        "present(clip(u, -0.5, 0.25))",
        "present(max(0.1, u)) + present(abs(u)) + present(sign(u))",
        "select(observed(u), select(u > 0.2, 1, 2), 7)",
        "present(select(u <= 0.2, 3, round(4 * u)))",
    ],
)
def test_gaps_pass_through_limits_as_in_float64(formula):
    assert error_of(diagram_of({"y": formula}), [0.9, np.nan, -0.8, 0.1]) < 1e-3


@pytest.mark.parametrize("formula", ["select(u > 0, 1, 2)", "present(select(u > 0, u, 5))", "max(u, 0)"])
def test_a_gap_that_would_give_another_result_is_refused(formula):
    with pytest.raises(lf.SimulationError, match="u is missing"):
        fixed(diagram_of({"y": formula})).step(u=np.nan)


@pytest.mark.slow
@pytest.mark.parametrize("block", [AVERAGE, {"type": "filter", "in": "u", "b": [1, -1], "a": [1, -0.995]}])
def test_a_slow_state_does_not_stick(block):
    diagram, u = diagram_of({"y": block}), np.repeat([0.7, 0], 5000)
    assert error_of(diagram, u, "compiled") < 2 * 2**-13
    assert error_of(diagram, u, "compiled", wide=False) > 5e-3


def test_a_block_is_wide_on_request():
    b, a = signal.butter(4, 0.06)
    diagram, u = diagram_of({"y": {"type": "filter", "in": "u", "b": b, "a": a}}), np.full(120, 0.625)
    assert error_of(diagram, u, wide=["y"]) == error_of(diagram, u, wide=True) < 2**-14
    assert error_of(diagram, u) > 1e-3


def test_the_poles_of_a_wide_block_are_judged_with_its_own_coefficients():
    diagram = diagram_of({"y": {"type": "filter", "in": "u", "b": [1e-3], "a": [1, -0.999]}})
    wide, narrow = (lf.stability(diagram, precision="fixed16", wide=each).loops[0].growth for each in (None, False))
    assert (wide, narrow) == (pytest.approx(0.999, abs=2**-32), round(0.999 * 2**15) / 2**15)


def test_ports_take_the_binary_points_of_their_converters():
    simulation = fixed(diagram_of({"y": PI}), fraction_bits={"u": 15, "y": 15})
    assert simulation.run(u=np.ones(15))["y"][-1] == 1 - 2**-15
    counts = lf.Simulation(diagram_of({"y": "u / 3"}), "numpy", precision="fixed16", fraction_bits={"u": 0, "y": -2})
    assert counts.run(u=[30000, 17.4, -100])["y"][:, 0].tolist() == [10000, 4, -32]
    with pytest.warns(lf.LagflowWarning, match="'y' overflowed at step 0"):
        assert fixed(diagram_of({"y": "3 * u"}), fraction_bits={"y": 14}).step(u=-1)["y"] == -2 + 2**-14


@pytest.mark.parametrize("is_released", [False, True])
def test_a_checkpoint_of_narrow_words_opens_in_wide_ones(is_released, tmp_path):
    diagram, path, u = diagram_of({"y": AVERAGE}), tmp_path / "state.npz", np.ones(40)
    narrow, wide = fixed(diagram, wide=False), fixed(diagram)
    narrow.run(u=u)
    narrow.save(path)
    with pytest.raises(lf.DataError, match="ranges"):
        fixed(diagram, ranges={"y": 9}).restore(path)
    if is_released:
        saved = read_checkpoint(path, "Simulation")
        Checkpoint("Simulation", saved.identity, {"step": 40}, saved.arrays).write(path)
    wide.restore(path)
    copies = [pickle.loads(pickle.dumps(each)) for each in (narrow, wide)]
    results = [each.step(u=1)["y"][0] for each in (narrow, wide, *copies)]
    assert results[:2] == results[2:] == pytest.approx([1 - 0.998**41] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranges": {"yy": 1}}, "no such wire.*'y'"),
        ({"ranges": {"y": [1, 2]}}, "one positive number"),
        ({"wide": ["yy"]}, "no block 'yy'.*'y'"),
        ({"wide": 3}, "names of blocks"),
        ({"wide": True, "precision": "float"}, "needs the precision fixed16"),
        ({"fraction_bits": {"v": 3}}, "no input or output 'v'"),
        ({"fraction_bits": {"u": 1.5}}, "whole number"),
        ({"fraction_bits": {"u": 16}}, "holds at most 0.5"),
        ({"fraction_bits": {"y": 60}}, "at most .. fraction bits"),
        ({"fraction_bits": {"u": 3}, "precision": "double"}, "needs the precision fixed16 or fixed32"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lf.DataError, match=message):
        fixed(diagram_of({"y": AVERAGE}), **options)


def test_check_run_and_export_take_the_same_flags(lagflow, tmp_path):
    diagram = diagram_of({"y": {"type": "delay", "in": "0.5 * y + u"}})
    diagram.save(path := tmp_path / "lag.yaml")
    (data := tmp_path / "u.csv").write_text("u\n1\n1\n1\n")
    flags = "--precision fixed16 --range u=1 --range y=1.25 --wide y --fraction-bits y=3".split()  # noqa: SIM905
    with warnings.catch_warnings(action="default"):
        code, out, err = lagflow("run", path, data, *flags, "--backend", "numpy")
        assert (code, list(map(float, out.split()[1:])), "saturated" in err) == (0, [0, 1, 1.25], True)
        header = lagflow("export", path, *flags, "--force")[1]
        assert "int32_t wide_delay1" in header
        assert "output_exponents = {{-3}}" in header
        assert "noise in y is 0.03" in lagflow("check", path, *flags[:4], *flags[6:])[1]


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ({"y": "n == 59999"}, lambda n: n == 59999),
        ({"left": "59999 - n", "y": "abs(left) < 0.5"}, lambda n: n == 59999),
        ({"end": "select(u > 0, 59995, 7)", "y": "n == end"}, lambda n: n == 59995),
        ({"old": {"type": "delay", "in": "n", "initial": 59989}, "y": "old == 59993"}, lambda n: n == 59994),
        ({"y": "clip(n - 59993, 0, 3)"}, lambda n: np.clip(n - 59993, 0, 3)),
        ({"y": "n - 4 * floor(n / 4) == 1"}, lambda n: n % 4 == 1),
    ],
)
def test_a_decision_sees_every_bit_of_a_wide_wire(blocks, expected):
    counter = {"type": "delay", "in": "select(u > 0.5 and n < 59999, n + 1, 0)", "initial": 59990}
    y = fixed(diagram_of({"n": counter} | blocks)).run(u=np.ones(14))["y"]
    np.testing.assert_array_equal(y[:, 0], expected(np.arange(59990, 60004) % 60000))
