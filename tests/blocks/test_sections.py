"""Systems of other libraries: zeros and poles against the product of their factors, and time that is left open."""

import control
import numpy as np
import pytest
from scipy import signal

import lagflow as lf
from lagflow.blocks.sections import may_multiply_out

DAY = 86_400


def response(matrices, points):

    A, B, C, D = matrices
    return np.array([(C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D).item() for point in points])


def product(zeros, poles, gain, points):
    return gain * np.prod(points[:, None] - zeros, axis=1) / np.prod(points[:, None] - poles, axis=1)


def design(rng, frequency, **keys):
    kind = rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
    edges = frequency * np.array([0.8, 1.25]) if kind.startswith("band") else frequency
    family = rng.choice(["butter", "cheby1", "cheby2", "ellip", "bessel"])
    return signal.iirfilter(rng.integers(1, 9), edges, 1, 60, kind, ftype=family, output="zpk", **keys)


def block_matrices(diagram):
    return diagram.spec.blocks["G"].matrices()


def test_a_band_pass_at_one_cycle_a_day_has_the_gain_one():
    w = 2 * np.pi / DAY
    system = signal.lti(*signal.butter(4, [w / 1.25, w * 1.25], "bandpass", analog=True, output="zpk"))
    blocks = {
        "u": {"type": "sine", "frequency": 1 / DAY},
        "y": {"type": "continuous_filter", "in": "u", "system": system},
    }
    diagram = lf.Diagram(time_step=DAY / 200, blocks=blocks, outputs={"u": "u", "y": "y"})
    found = lf.Simulation(diagram).run(8000)
    np.testing.assert_allclose(found["y"][-200:], found["u"][-200:], atol=1e-5)


@pytest.mark.sweep(4)
@pytest.mark.parametrize("seed", range(120))
def test_analogue_designs_from_microseconds_to_days(seed):
    rng = np.random.default_rng(seed)
    frequency = 10 ** rng.uniform(-6, 7)
    factors, points = design(rng, frequency, analog=True), 1j * frequency * np.geomspace(0.03, 30, 40)
    system = signal.lti(*factors)
    model = lf.ContinuousModel.from_system(system, 1, 1)
    for matrices in (
        block_matrices(lf.Diagram.from_system(system)),
        (model.F, model.B, model.H, 0 if model.D is None else model.D),
    ):
        np.testing.assert_allclose(response(matrices, points), product(*factors, points), atol=1e-10)
        if len(A := matrices[0]) > 2 and not may_multiply_out(*factors, discrete=False):
            states = [np.linalg.solve(point * np.eye(len(A)) - A, matrices[1]) for point in points]
            assert 1e-4 < np.abs(states).max(axis=0).min() < np.abs(states).max() < 1e3


@pytest.mark.sweep(4)
@pytest.mark.parametrize("seed", range(120))
def test_digital_designs_however_slow_beside_their_sampling(seed):
    rng = np.random.default_rng(seed)
    frequency = 10 ** rng.uniform(-8, -0.2)
    factors, points = design(rng, frequency), np.exp(1j * np.pi * frequency * np.geomspace(0.03, 1.5, 40))
    system = signal.dlti(*factors)
    model = lf.Model.from_system(system, 1, 1)
    for matrices in (
        block_matrices(lf.Diagram.from_system(system)),
        (model.A, model.B, model.H, 0 if model.D is None else model.D),
    ):
        np.testing.assert_allclose(response(matrices, points), product(*factors, points), atol=1e-4)


def test_sections_filter_each_entry_and_survive_a_file(tmp_path):
    sos = signal.bessel(5, 3, analog=True, output="sos")
    block = {"type": "continuous_filter", "in": "[1, 2]", "sos": sos}
    lf.Diagram(time_step=0.01, blocks={"y": block}, outputs={"y": "y"}).save(tmp_path / "a.yaml")
    _, expected = signal.step(signal.bessel(5, 3, analog=True), T=0.01 * np.arange(100))
    found = lf.Simulation(lf.load(tmp_path / "a.yaml"), "numpy").run(100)["y"]
    np.testing.assert_allclose(found, np.outer(expected, [1, 2]), atol=1e-7)


@pytest.mark.parametrize("row", [[1, 0, 0, 0, 1, 1], [0, 0, 1, 0, 0, 0], [0, 0, np.inf, 1, 1, 1]])
def test_a_section_that_cannot_run_is_refused(row):
    with pytest.raises(lf.DiagramError, match="block 'y': section 0 of sos needs"):
        lf.Diagram(time_step=0.1, blocks={"y": {"type": "continuous_filter", "in": "1", "sos": [row]}})


def test_a_model_keeps_the_small_coefficients_of_a_transfer_function():
    system = control.tf([1e-15, 0], [1, 1e-7, 1e-15])
    model, point = lf.ContinuousModel.from_system(system, 1, 1), 3e-8j
    assert response((model.F, model.B, model.H, 0), [point]) == pytest.approx(system(point), rel=1e-12, abs=0)


def test_a_system_that_leaves_its_time_open():
    system, u = control.ss(0.5, 1, 1, 0, None), np.ones(30)
    with pytest.warns(lf.LagflowWarning, match="dt=None"):
        y = lf.Simulation(lf.Diagram.from_system(system), "numpy").run(u=u)["y"][:, 0]
    np.testing.assert_allclose(y, control.forced_response(system, np.arange(30), u).outputs)
    assert y[-1] == pytest.approx(2)
    assert lf.Diagram.from_system(system, time_step=0.01).spec.blocks["G"].type == "continuous_filter"
    assert lf.Model.from_system(system, 1, 1).A == lf.ContinuousModel.from_system(system, 1, 1).F == 0.5
    assert lf.blocks.Filter(source="u", system=system).A == lf.blocks.ContinuousFilter(source="u", system=system).A


@pytest.mark.parametrize("discrete", [False, True])
def test_any_mixture_of_real_and_complex_roots(discrete):
    def roots(count):
        pairs = rng.normal(size=(rng.integers(count // 2 + 1), 2)) @ [1, 1j]
        return np.r_[pairs, pairs.conj(), rng.choice([0, 1, *rng.normal(size=4)], count - 2 * len(pairs))]

    rng, points = np.random.default_rng(0), np.array([3j, 4 + 1j, -5])
    for order in np.arange(3, 9).repeat(15):
        factors = roots(rng.integers(order + 1)), roots(order), rng.normal()
        system = (signal.dlti if discrete else signal.lti)(*factors)
        model = (lf.Model if discrete else lf.ContinuousModel).from_system(system, 1, 1)
        matrices = model.A if discrete else model.F, model.B, model.H, 0 if model.D is None else model.D
        np.testing.assert_allclose(response(matrices, points), product(*factors, points), rtol=1e-9)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_model_keeps_the_states_of_scipy_where_they_lose_nothing(dt):
    """A program's Q, x0 and P0 refer to those states."""
    poles = [-0.5, -0.2 + 0.3j, -0.2 - 0.3j]
    system = signal.ZerosPolesGain([0.1], poles, 2, dt=dt) if dt else signal.ZerosPolesGain([0.1], poles, 2)
    model = (lf.Model if dt else lf.ContinuousModel).from_system(system, Q=1, R=1)
    np.testing.assert_allclose(model.A if dt else model.F, system.to_ss().A, atol=1e-15)
    np.testing.assert_allclose(model.H, system.to_ss().C, atol=1e-15)
