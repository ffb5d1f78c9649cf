"""Exported programs, compiled with warnings as errors and sanitizers, against the interpreter."""

import numpy as np
import pytest
from reference import assert_matches, condition, random_problem
from reference.criterion import Moments

import lagflow as lf
from lagflow.blocks.symbolic.operations import ELEMENTWISE
from lagflow.graphs.diagram_files import shipped, shipped_names
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.precision.float32_counters import all_values

STEPS = 24
TOLERANCES = {"double": 1e-11, "float": 2e-4}
both = pytest.mark.parametrize("precision", TOLERANCES)

FORMULAS = [
    "X - (X @ Y.T) @ Y",
    "v.T @ v",
    "symmetric(X @ (2 * Y).T)",
    "diagonal(X @ Y.T) + 1",
    "select(X < Y, abs(X) * v.T, -Y / X[:, 0]) * (X <= 0.5) + (floor(X) == floor(Y))",
    "vcat(X, v.T, Y[-1])",
    "hcat(X.T, v)[:, 1:]",
    "reshape(X.T, rows(X), columns(X))",
    "largest(select(X < 0, nan, X)) - total(Y)",
    "hcat(X[v[0] * 2], X[v[0] * 1e30], X[v[0] * nan])",
    "atan2(sin(v), cos(v)) + log(exp(v)) + sqrt(v**2)",
    "solve(Y.T @ Y + eye(rows(v)), v)",
    "triangular(vcat(X, Y, eye(rows(v))))",
    "back_substitute(cholesky(X.T @ X + eye(rows(v))).T)",
    "sin(step * [0.1, 0.2]) @ v.T + (step * [[1, 2], [3, 4]]).T @ [1, -1] @ v.T",
    "[[1, 2], [3, 4]]",
    "v",
]
SWAP = {"a": {"first": "v", "next": "b"}, "b": {"first": "2 * v", "next": "a"}, "c": {"first": "v", "next": "inner"}}
INNER = {
    "type": "repeat",
    "count": 3,
    "chain": {"link": {"first": "c + a", "next": "late + link / 2"}},
    "blocks": {"late": {"type": "delay", "in": "link", "steps": 2}},
}
BLOCKS = {
    "ring": {"type": "delay", "in": "X", "steps": 3, "initial": 0.5},
    "first": {"type": "delay", "in": "second + v"},
    "second": {"type": "delay", "in": "first"},
    "mirror": {"type": "reverse", "in": "v", "frame": 5},
    "cycle": {"type": "periodic", "values": [[1, 2], [3, 4], [5, 6]]},
    "hiss": {"type": "noise", "cov": [[2, 1], [1, 2]], "seed": 123456789},
    "nested": {"type": "repeat", "count": 5, "chain": SWAP, "blocks": {"inner": INNER}},
}


def everything(shape):
    outputs = {f"f{i}": text for i, text in enumerate(FORMULAS)} | {name: name for name in BLOCKS}
    outputs |= {"nested": "nested[4].inner[2].late", "stacked": "nested.inner"}
    return lf.Diagram(inputs={"X": list(shape), "Y": list(shape), "v": shape[1]}, blocks=BLOCKS, outputs=outputs)


def noise_for(diagram):
    rng = np.random.default_rng(0)
    return {name: rng.normal(size=(STEPS, *shape)).astype("f4").astype(float) for name, shape in diagram.inputs.items()}


def assert_like_interpreter(exported, diagram, inputs, tolerance, feeds=None):
    expected = lf.Simulation(diagram, "numpy").run(STEPS, **inputs)
    found = exported.run(STEPS, **inputs, **feeds or {})
    assert found.keys() == {name for name, rows in expected.items() if rows.size}
    for name, rows in found.items():
        wanted = expected[name].reshape(STEPS, -1)
        margin = tolerance * np.abs(np.nan_to_num(wanted)).max()
        np.testing.assert_allclose(rows, wanted, rtol=0, atol=margin, err_msg=f"{diagram.name}: {name}")
    assert exported.step == STEPS
    assert exported.status == (0 if all(np.isfinite(rows).all() for rows in found.values()) else 2)


def test_these_diagrams_use_every_operation():
    used = {value.op for value in all_values(program_for(everything((3, 5))))}
    others = (
        "matmul transpose slice row concat reshape diagonal symmetric largest uniform read step index carry last stack"
    )
    # "single" stands for C's own float in a simulation, so no exported program holds it.
    assert used >= {*ELEMENTWISE, *others.split()} - {"single"}


@pytest.mark.sweep(2)
@both
def test_operations_rings_and_loops(build, precision):
    diagrams = [everything(shape) for shape in ((1, 1), (3, 5))]
    for exported, diagram in zip(build(*diagrams, precision=precision), diagrams, strict=True):
        assert_like_interpreter(exported, diagram, noise_for(diagram), TOLERANCES[precision])


def shipped_diagram(name):
    if shipped(name).time_step is not None:
        plant = lf.ContinuousModel(F=[[0, 1], [-1, -1]], H=[[1, 0]], Q=np.eye(2), R_density=1, x0=[1, 0], P0=np.eye(2))
        return lf.load(name, model=plant, dt=0.05, **({"lag": 8} if lf.load(name).params.get("lag") else {}))
    if name == "meditch":  # It is unstable, so only with slow poles do two runs round alike for long.
        return lf.load(name, model=lf.Model(A=0.99, H=1, Q=0.01, R=1, P0=1))
    sizes = {"n": 2, "m": 1, "noises": 1} if name == "canonical_ladder" else {"n": 3, "m": 2, "controls": 1}
    return lf.load(name, model=lf.Model(**random_problem(0, **sizes).model))


@pytest.mark.parametrize(
    ("precision", "names"),
    [("double", shipped_names()), ("float", ["innovation_ladder", "sliding_window", "rts", "switched_pair"])],
)
@pytest.mark.slow
def test_shipped_diagrams(build, precision, names):
    diagrams = [shipped_diagram(name) for name in names]
    # The address sanitizer makes a large program slow to compile, so it is kept for the shorter list.
    options = {"flags": ["-fsanitize=bounds", "-fno-sanitize-recover=all"]} if precision == "double" else {}
    for exported, diagram in zip(build(*diagrams, precision=precision, **options), diagrams, strict=True):
        inputs = noise_for(diagram)
        if "z" in inputs:
            inputs["z"][5], inputs["z"][9, 0] = np.nan, np.nan
        assert_like_interpreter(exported, diagram, inputs, TOLERANCES[precision])


def test_an_optimised_backward_pass_with_varying_params_is_the_exact_smoother(build):
    problem = random_problem(1, 3, 2, STEPS, varying=True, gaps=True, controls=1, correlated=True)
    (exported,) = build(lf.load("bryson_frazier", model=lf.Model(**problem.model)), flags=["-O2"])
    found = exported.run(STEPS, z=problem.z, u=problem.u, **problem.model)
    exact = condition(*problem)
    assert_matches(Moments(found["x"], found["P"].reshape(-1, 3, 3)), exact.smooth(), tolerance=1e-9)
    assert found["loglik"].sum() == pytest.approx(exact.loglik, rel=1e-11)


def test_a_continuous_model_at_irregular_times(build):
    plant = lf.ContinuousModel(F=[[0, 1], [-4, -1]], H=[[1, 0]], Q=np.eye(2), R=1, x0=[1, 0], P0=np.eye(2))
    dt = np.random.default_rng(0).exponential(2, (STEPS, 1, 1))
    diagram = lf.load("kalman_filter", model=plant, dt=dt)
    assert_like_interpreter(*build(diagram), diagram, noise_for(diagram), 1e-11, {"dt": dt})


@pytest.mark.parametrize("start", [2**24 - 5, 2**40 + 1])
def test_float_keeps_count_past_two_to_the_24(build, start):
    blocks = {name: BLOCKS[name] for name in ("ring", "mirror", "cycle", "hiss")}
    blocks["slow"] = {"type": "delay", "in": "v", "sample_time": 3}
    outputs = {name: name for name in blocks} | {"at": f"step == {start + 8}", "wave": "sin(step / 4)"}
    diagram = lf.Diagram(time_step=1, inputs={"X": 2, "v": 1}, blocks=blocks, outputs=outputs)
    simulation, inputs = lf.Simulation(diagram, "numpy"), noise_for(diagram)
    simulation.restore(lf.Snapshot(start, simulation.snapshot().states))
    (exported,) = build(diagram, precision="float")
    found = exported.run(STEPS, start, **inputs)
    for name, expected in simulation.run(**inputs).items():
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=1e-5, err_msg=name)
    assert (exported.step, found["at"].sum()) == (start + STEPS, 1)


def test_float_does_not_take_rounding_error_for_information(build):
    """The third sensor repeats the others, and none has noise."""
    model = random_problem(3, 3, 2).model
    H = np.vstack([model["H"], [0.3, 0.7] @ model["H"]])
    diagram = lf.load("kalman_filter", model=lf.Model(**model | {"H": H, "R": np.zeros((3, 3))}))
    z = np.random.default_rng(0).normal(size=(STEPS, 3)) @ H.T
    assert_like_interpreter(*build(diagram, precision="float"), diagram, {"z": z}, 2e-4)


def test_a_step_that_cannot_be_taken_changes_nothing(build):
    message = 'u must be "positive"??/ \\ %s é */'
    diagram = lf.Diagram(
        inputs={"u": 1},
        requires=[{"that": "u < 10", "otherwise": "u is large"}, {"that": "u > 0", "otherwise": message}],
        blocks={"total": {"type": "delay", "in": "total + u"}},
        outputs={"y": "total + u", "pole": "1 / (u - 5)"},
    )
    (exported,) = build(diagram)
    for third, status, step, text in [
        (-1, 4, 2, message),
        (11, 3, 2, "u is large"),
        (np.inf, 1, 2, "missing value is NAN"),
    ]:
        assert exported.run(4, u=[1, 2, third, 4])["y"].ravel().tolist() == [1, 3, 0, 0]
        assert (exported.status, exported.step) == (status, step)
        assert exported.message.endswith(text)
    assert exported.run(4, u=[1, 2, 5, 4])["y"].ravel().tolist() == [1, 3, 8, 12]
    assert (exported.status, exported.step) == (2, 4)


def test_empty_runs_and_diagrams_without_inputs(build):
    source = lf.Diagram(blocks={"hiss": BLOCKS["hiss"]}, outputs={"y": "hiss"})
    exported, backward = build(source, lf.load("rts"))
    assert_like_interpreter(exported, source, {}, 1e-14)
    backward.run(0, z=[])
    assert (backward.status, backward.step) == (0, 0)
