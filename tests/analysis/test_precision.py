"""Runs in a target's arithmetic, and what is predicted of them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from apytypes import APyFixed, APyFloat, OverflowMode, QuantizationMode
from scipy import signal

import lagflow as lf
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.precision.fixed_point_scaling import fixed_point
from lagflow.runtime.precision.formats import Scaling

FILES = Path(__file__).parent / "diagrams"
MODEL = lf.Model([[0.8, 0.2], [-0.1, 0.7]], [[1, 0]], 1, 1, x0=[0.5, -0.25], P0=1, G=[0, 1])
SMOOTHERS = """kalman_filter innovation_ladder correction_ladder estimate_ladder estimate_fir signal_ladder
    delayed_innovations delayed_inputs canonical_ladder predictor_ladder backward_window""".split()  # noqa: SIM905
NARROW = [(4, 0.004), (4, 0.01), (5, 0.012), (5, 0.02), (6, 0.025), (6, 0.03), (6, 0.05), (8, 0.06), (8, 0.08)]
PRECISIONS = ["float", "fixed16", "fixed32"]


def smoother(name, lag=5):
    return lf.load(name, MODEL, lag=0 if name == "kalman_filter" else lag, stationary=True)


def direct_form(b, a):
    return lf.Diagram(inputs={"z": 1}, blocks={"y": {"type": "filter", "in": "z", "b": b, "a": a}}, outputs={"x": "y"})


def random_filter(seed):
    rng = np.random.default_rng(seed)
    pairs = rng.uniform(0.3, 0.95, 1 + seed % 3) * np.exp(1j * rng.uniform(0.3, 2.8, 1 + seed % 3))
    b, a = rng.normal(size=2 * len(pairs) + 1), np.poly([*pairs, *pairs.conj()]).real
    if seed % 2:
        return direct_form(b, a)
    A, B, C, D = signal.tf2ss(b, a)
    T = np.linalg.qr(rng.normal(size=A.shape))[0]
    block = {"type": "filter", "in": "z", "A": T @ A @ T.T, "B": T @ B, "C": C @ T.T, "D": D}
    return lf.Diagram(inputs={"z": 1}, blocks={"y": block}, outputs={"x": "y"})


def run(diagram, z, precision="double", backend="compiled", size=1):
    return lf.Simulation(diagram, backend, outputs="x", precision=precision, ranges={"z": size}).run(z=z)["x"]


def assert_noise_is_predicted(diagram, precision):
    z = np.random.default_rng(0).uniform(-2, 2, 10_000)
    measured = np.sqrt(((run(diagram, z, precision, size=2) - run(diagram, z))[500:] ** 2).mean(axis=0))
    predicted = lf.stability(diagram, precision=precision, ranges={"z": 2}).rounding.noise["x"]
    assert np.abs(20 * np.log10(predicted / measured)).max() < 2


def some(cases, quick):
    return [pytest.param(*case, marks=() if case in quick else pytest.mark.slow) for case in cases]


@pytest.mark.parametrize(
    ("seed", "precision"), some([(i, p) for i in range(24) for p in PRECISIONS], [*enumerate(PRECISIONS * 2)])
)
def test_the_noise_of_random_filters(seed, precision):
    assert_noise_is_predicted(random_filter(seed), precision)


@pytest.mark.parametrize(
    ("name", "precision"),
    some([(n, p) for n in SMOOTHERS for p in PRECISIONS], [*zip(SMOOTHERS[1::3], PRECISIONS, strict=False)]),
)
def test_the_noise_of_the_stationary_smoothers(name, precision):
    assert_noise_is_predicted(smoother(name), precision)


@pytest.mark.parametrize("bits", [16, 32])
def test_fixed_point_agrees_with_apytypes(bits, backend):
    """y(k+1) = a y + b z, with each product and the sum rounded to the word that the scaling gives it."""
    blocks = {"fed": "0.3 * z", "back": "-0.87 * y", "total": "fed + back", "y": {"type": "delay", "in": "total"}}
    diagram = lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "y"})
    words = fixed_point(program_for(diagram), f"fixed{bits}", Scaling({"z": 3}))
    exponents = {each.block: exponent for each, exponent in zip(words.network.registers, words.exponents, strict=True)}
    assert exponents["total"] == int(np.ceil(np.log2(3 * 0.3 / 0.13))) + 1 - bits

    def word(number, exponent):
        number = number if isinstance(number, APyFixed) else APyFixed.from_float(number, 8, 80)
        return number.cast(bits + exponent, -exponent, QuantizationMode.TIES_EVEN, OverflowMode.WRAP)

    z, y, expected = np.random.default_rng(0).uniform(-3, 3, 300), word(0.0, exponents["y"]), []
    for entry in z:
        expected.append(float(y))
        fed = word(word(0.3, -bits) * word(entry, exponents["z"]), exponents["fed"])
        y = word(fed + word(word(-0.87, 1 - bits) * y, exponents["back"]), exponents["total"])
    assert run(diagram, z, f"fixed{bits}", backend, 3)[:, 0].tolist() == expected


def test_float_agrees_with_apytypes(backend):
    blocks = {"y": {"type": "delay", "in": "0.3 * z - y / 1.1"}}
    z, y, expected = np.random.default_rng(0).normal(size=100), APyFloat.from_float(0, 8, 23), []
    for entry in z:
        expected.append(float(y))
        a, b, given = (APyFloat.from_float(number, 8, 23) for number in (0.3, 1.1, entry))
        y = a * given - y / b
    assert (
        run(lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "y"}), z, "float", backend)[:, 0].tolist()
        == expected
    )


@pytest.mark.parametrize("precision", ["fixed16", "fixed32"])
@pytest.mark.parametrize("diagram", [random_filter(5), smoother("delayed_inputs", 3)], ids=["filter", "smoother"])
def test_the_worst_input_for_each_wire_overflows_nothing(diagram, precision):
    wires = [name for name in diagram.spec.blocks if name not in ("filter", "ladder")]
    wires += ["filter.innovation", "filter.x", "ladder.improved"] if "filter" in diagram.spec.blocks else []
    impulse = np.eye(200, 1, -10)
    responses = [lf.Simulation(diagram, "numpy", outputs=[], probes=wires).run(z=z) for z in (impulse, 0 * impulse)]
    shapes = np.hstack([(responses[0][wire] - responses[1][wire]).reshape(200, -1) for wire in wires])
    worst = 4 * np.sign(shapes[::-1].T).ravel()
    exact, fixed = run(diagram, worst), run(diagram, worst, precision, size=4)
    np.testing.assert_allclose(fixed, exact, atol=2e-2 * np.abs(exact).max())


def test_gaps_overflows_and_checkpoints_in_fixed_point(backend, tmp_path):
    z, diagram = np.array([1, np.nan, 2, -3, np.nan, np.nan, 0, 1]), smoother("innovation_ladder", 2)
    simulation = lf.Simulation(diagram, backend, precision="fixed32", ranges={"z": 4})
    np.testing.assert_allclose(simulation.run(z=z)["x"], run(diagram, z, backend="numpy"), atol=1e-7)
    simulation.save(tmp_path / "state.npz")
    assert pickle.loads(pickle.dumps(simulation)).step(z=1)["x"].tolist() == simulation.step(z=1)["x"].tolist()
    with pytest.raises(lf.SimulationError, match="beyond its range"):
        simulation.step(z=9)
    with pytest.raises(lf.DataError, match="precision or ranges"):
        lf.Simulation(diagram, "numpy", precision="fixed32", ranges={"z": 8}).restore(tmp_path / "state.npz")
    with pytest.raises(lf.SimulationError, match="z is missing"):
        run(random_filter(1), z, "fixed16", backend, 4)


def test_an_unstable_structure_can_be_watched_failing():
    z = np.random.default_rng(0).uniform(-1, 1, 200)
    with pytest.warns(lf.LagflowWarning, match="can grow"), pytest.warns(lf.LagflowWarning, match="saturated"):
        x = run(smoother("meditch"), z, "fixed16", "numpy")
    assert np.abs(x - run(smoother("innovation_ladder"), z, backend="numpy")).max() > 0.5


@pytest.mark.parametrize(("precision", "bits"), [("float", 24), ("fixed32", 31), ("fixed16", 15)])
def test_the_rounded_poles(precision, bits):
    b, a = signal.butter(4, 0.04)
    fractions, powers = np.frexp(a)
    expected = np.roots(np.ldexp(np.round(fractions * 2**bits), powers - bits))
    poles = lf.stability(direct_form(b, a), precision=precision).loops[0].poles
    np.testing.assert_allclose(np.sort_complex(poles), np.sort_complex(expected), atol=1e-10)
    assert np.abs(np.sort_complex(poles) - np.sort_complex(np.roots(a))).max() > 1e-8


def test_the_word_length_is_what_a_run_needs():
    z = np.random.default_rng(0).uniform(-1, 1, 5000)
    for band, is_enough in ((0.4, True), (0.05, False)):
        diagram = direct_form(*signal.butter(2, band))
        exact, rounding = run(diagram, z), lf.stability(diagram, precision="fixed16").rounding
        digits = np.log10(exact.std() / np.sqrt(((run(diagram, z, "fixed16") - exact) ** 2).mean()))
        assert (rounding.word_length <= 16) == is_enough
        assert rounding.word_length == pytest.approx(16 + (3 - digits) / np.log10(2), abs=1.5)


def test_the_block_that_makes_the_noise_is_named():
    blocks = {"raised": "z + 1000", "y": {"type": "delay", "in": "raised - 1000 + y / 2"}}
    causes = lf.stability(
        lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "y"}), precision="float"
    ).rounding.causes
    assert causes["raised"] > 0.99


def test_a_narrow_direct_form_is_flagged_refused_and_repaired(lagflow, tmp_path):
    source, fixed = FILES / "butterworth.yaml", tmp_path / "sections.yaml"
    u = np.random.default_rng(0).normal(size=5000)
    code, out, _ = lagflow("check", source, "--precision", "float", "--fix", fixed, "--json")
    assert (code, json.loads(out)["verdict"]) == (1, "unstable")
    assert "second-order sections" in lf.load(fixed).title
    assert lagflow("export", source, "--precision", "float")[0] == 2
    assert lagflow("export", fixed, "--precision", "float")[::2] == (0, "")
    bad, good = (lf.Simulation(lf.load(path), precision="float").run(u=u)["y"][:, 0] for path in (source, fixed))
    expected = signal.sosfilt(signal.butter(6, 0.02, output="sos"), u)
    assert np.abs(good - expected).max() < 1e-4 < 1 < np.abs(bad - expected).max()


@pytest.mark.slow
def test_export_warns_when_a_long_lag_leaves_few_digits():
    with pytest.warns(lf.LagflowWarning, match="few digits"):
        lf.export_c(lf.load("switched_shared_delay", lag=120, dt=0.1, stationary=True), precision="float", outputs="x")


@pytest.mark.parametrize(
    ("diagram", "options", "message"),
    [
        (lf.load("innovation_ladder"), {"ranges": {"z": 1}}, "stationary=true"),
        (smoother("kalman_filter"), {}, "'z' has none.*ranges="),
        (smoother("kalman_filter"), {"ranges": {"z": 0}}, "positive"),
        (smoother("kalman_filter"), {"ranges": {"zz": 1}}, "no input 'zz'"),
        (smoother("kalman_filter"), {"ranges": {"z": 1}, "outputs": "loglik"}, "not linear|follows the gaps"),
        (smoother("sliding_window", 8), {"ranges": {"z": 1}}, "float runs any"),
        (direct_form([1], [1, -1.5]), {"ranges": {"z": 1}}, "does not die away"),
        (lf.load(FILES / "saturating_loop.yaml"), {"ranges": {"r": 1}}, "'y' needs a range"),
        (lf.Diagram(inputs={"z": 1}, blocks={"y": "z * z"}, outputs={"x": "y"}), {}, "block 'y'.*not linear"),
    ],
)
def test_what_fixed_point_cannot_do(diagram, options, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.Simulation(diagram, "numpy", precision="fixed16", **options)


def test_the_run_command_takes_a_precision(lagflow, tmp_path):
    (tmp_path / "z.csv").write_text("z\n0.3\n-0.7\n")
    options = ["--set", "stationary=true", "--precision", "fixed16", "--range", "z=1", "--backend", "numpy"]
    header, *rows = lagflow("run", "kalman_filter", tmp_path / "z.csv", *options)[1].split()
    expected = run(lf.load("kalman_filter", stationary=True), [0.3, -0.7], "fixed16", "numpy")[:, 0]
    assert (header, list(map(float, rows))) == ("x", expected.tolist())


def test_export_warns_of_a_prior_that_is_too_wide_for_float():
    model = lf.Model([[1, 1], [0, 1]], [[1, 0]], 1e-4, 1e-3, P0=1e6)
    with pytest.warns(lf.LagflowWarning, match="few digits"):
        lf.export_c(lf.load("innovation_ladder", model, lag=2), precision="float")


@pytest.mark.slow
def test_a_narrow_filter_is_called_unstable_in_float_if_a_run_diverges():
    z = np.random.default_rng(0).uniform(-1, 1, 100_000)
    for design, order, band in [(d, n, w) for d in (signal.butter, signal.bessel) for n, w in NARROW]:
        diagram = direct_form(*design(order, band))
        try:
            diverges = not np.abs(run(diagram, z, "float")).max() < 1e3
        except lf.SimulationError:
            diverges = True
        report = lf.stability(diagram, precision="float")
        assert report.verdict == "unstable" if diverges else report.verdict == "stable" or report.rounding.digits < 1


@pytest.mark.slow
@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_noise_of_symmetric_taps_and_of_sections(precision):
    assert_noise_is_predicted(direct_form(signal.firwin(21, 0.3), [1]), precision)
    blocks = {"y": {"type": "filter", "in": "z", "sos": signal.ellip(6, 1, 60, 0.2, output="sos")}}
    assert_noise_is_predicted(lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "y"}), precision)
