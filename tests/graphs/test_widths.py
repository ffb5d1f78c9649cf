"""The widths of wires in loops, and numbers that stand for wires."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import lagflow as lf

MOTOR = (Path(__file__).parent / "field_oriented_control.yaml").read_text(encoding="utf-8")


def integrator(rate, **keys):
    return {"type": "integrator", "in": rate, **keys}


def loop(**blocks):
    return lf.Diagram(time_step=0.01, inputs={"u": 1}, blocks=blocks, outputs={"x": "x"})


def test_a_motor_under_field_oriented_control_reaches_its_speed(tmp_path):
    (tmp_path / "motor.yaml").write_text(MOTOR)
    found = lf.Simulation(lf.load(tmp_path / "motor.yaml"), probes=["motor.i"]).run(
        w_ref=[5] * 10_000, id_ref=[0] * 10_000
    )
    assert found["motor.i"].shape == (10_000, 2)
    assert found["w"][-1] == pytest.approx(5, abs=1e-3)


def test_a_mistake_in_that_loop_is_blamed_on_its_own_block(tmp_path):
    (tmp_path / "motor.yaml").write_text(MOTOR.replace("-park[1]", "-park[2]"))
    with pytest.raises(lf.DiagramError, match="block 'eq': index 2 is out of range for size 2"):
        lf.load(tmp_path / "motor.yaml")


PASSING = {"inputs": {"v": 3}, "outputs": {"out": "-v"}}


@pytest.mark.parametrize(
    ("blocks", "width"),
    [
        ({"x": integrator("[x[1], -sin(x[0])]")}, 2),
        ({"x": integrator("vcat(x[2:4], u - x[:2])")}, 4),
        ({"x": integrator("u - [1, 2, 3] * x")}, 3),
        ({"x": integrator("u + [[0, 1], [-1, 0]] @ tanh(x)")}, 2),
        ({"x": integrator("[[0, 1], [-1, 0]] @ sin(2 * x)")}, 2),
        ({"x": integrator("inner"), "inner": {"type": "diagram", "use": PASSING, "in": "x"}}, 3),
        ({"x": integrator("vcat(cos(a), sin(a)) - x"), "a": integrator("[[1, 2]] @ x + u")}, 2),
    ],
)
def test_a_width_is_found_whatever_the_order_of_the_blocks(blocks, width):
    for ordered in (blocks, dict(reversed(blocks.items()))):
        assert loop(**ordered).outputs["x"] == (width, 1)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_ring_gets_the_widths_that_it_was_made_with(seed):
    """Each integrator gets its width from one kind of term, and only the first is also reached by the input."""
    rng = np.random.default_rng(seed)
    widths, blocks = rng.integers(1, 5, rng.integers(2, 6)).tolist(), {}
    for i in rng.permutation(len(widths)).tolist():
        before, rows, columns = f"x{(i - 1) % len(widths)}", widths[i], widths[i - 1]
        terms = [
            f"{np.ones((rows, columns)).tolist()} @ cos({before})",
            f"[{', '.join(f'{before}[{rng.integers(columns)}]' for _ in range(rows))}]",
            f"{np.ones(rows).tolist()} * total({before})",
        ]
        blocks[f"x{i}"] = integrator(f"{rng.choice(terms)} - x{i}" + " + u" * (i == 0))
    diagram = lf.Diagram(time_step=0.1, inputs={"u": 1}, blocks=blocks, outputs={name: name for name in blocks})
    assert [diagram.outputs[f"x{i}"] for i in range(len(widths))] == [(width, 1) for width in widths]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"x": integrator("vcat(x, 1)")}, "block 'x': it gives a signal 2 wide, but its loop needs one 1 wide"),
        ({"x": integrator("-x"), "y": "x[2]"}, "block 'y'.*Nothing sets the width of 'x'"),
    ],
)
def test_a_width_that_cannot_be_found_is_named(blocks, message):
    with pytest.raises(lf.DiagramError, match=message):
        loop(**blocks)


def test_a_loop_that_is_widened_runs_as_it_is_written():
    A = np.array([[0, 1], [-1, -1]])
    x = lf.Simulation(loop(x=integrator(f"u + {A.tolist()} @ x")), "numpy").run(u=np.ones(51))["x"][-1]
    np.testing.assert_allclose(x, np.linalg.solve(A, expm(A / 2) - np.eye(2)).sum(axis=1), atol=1e-9)


def test_a_bare_number_is_a_wire(tmp_path):
    (tmp_path / "fall.yaml").write_text("""
        format: 1
        time_step: 0.5
        blocks:
          v: {type: integrator, in: -9.81}
          less: {type: sum, in: [v, -1.0e-3, 2]}
          twice: {type: diagram, in: 3, use: {inputs: {a: 1}, outputs: {out: 2 * a}}}
          g: 4
        outputs: {less: less, twice: twice, g: g, one: 1}
    """)
    diagram = lf.load(tmp_path / "fall.yaml")
    found = {name: rows[-1, 0] for name, rows in lf.Simulation(diagram, "numpy").run(3).items()}
    assert found == pytest.approx({"less": -7.811, "twice": 6, "g": 4, "one": 1})
    assert lf.Diagram.from_dict(diagram.to_dict()) == diagram
    assert "9.81" in str(lf.render(diagram))
