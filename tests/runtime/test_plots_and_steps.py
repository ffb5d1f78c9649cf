"""Plots of a run, and overflows that a step causes."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import lagflow as lf
from lagflow.runtime.error_watch import step_advice

OBSERVER = Path(__file__).parents[2] / "examples" / "observer.yaml"


def moving(rate, initial):
    blocks = {"x": {"type": "integrator", "in": rate, "initial": initial}}
    return lf.Diagram(time_step=0.1, inputs={"u": 1}, blocks=blocks, outputs={"x": "x"})


def test_a_plot_has_a_panel_for_each_signal_against_time(tmp_path):
    sim = lf.Simulation(moving("u", 0), "numpy", probes=["[u, -u]"])
    top, bottom = sim.plot(sim.run(u=np.ones(5)), tmp_path / "a.png").axes
    np.testing.assert_allclose(top.lines[0].get_xydata(), [[0.1 * k, 0.1 * k] for k in range(5)])
    assert [line.get_ydata()[0] for line in bottom.lines] == [1, -1]
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("x", "time")
    with pytest.raises(lf.DataError, match="x has 2 rows, but there are 3 times"):
        sim.plot({"x": [1, 2]}, t=[0, 1, 2])


def test_a_long_plot_keeps_its_spikes(tmp_path):
    spiked = np.zeros(100_000)
    spiked[[12_345, 77_777]] = 3, -2
    (line,) = lf.Simulation(moving("u", 0), "numpy").plot({"x": spiked}, tmp_path / "a.png").axes[0].lines
    assert (len(line.get_ydata()), line.get_ydata().max(), line.get_ydata().min()) == (4000, 3, -2)


def test_the_command_plots_outputs_and_probes_against_a_files_times(lagflow, tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    (tmp_path / "a.csv").write_text("t,z\n10,1\n12,2\n14,4\n")
    arguments = ["run", OBSERVER, tmp_path / "a.csv", "--time", "t", "--backend", "numpy"]
    assert lagflow(*arguments, "--probe", "z", "--plot", tmp_path / "a.png")[0] == 0
    assert [axes.get_ylabel() for axes in saved[0].axes] == ["x", "x_averaged", "z"]
    assert saved[0].axes[2].lines[0].get_xydata().tolist() == [[10, 1], [12, 2], [14, 4]]
    assert "must end in" in lagflow(*arguments, "--plot", tmp_path / "a.gif")[2]


def test_an_overflow_is_blamed_on_the_step_only_if_a_shorter_one_avoids_it(backend, lagflow, tmp_path):
    decaying, escaping = moving("u - x**3", 10), moving("u + x**2", 10)
    with pytest.raises(lf.SimulationError, match=r"because the time_step 0\.1 is too long: with 0\.01 "):
        lf.Simulation(decaying, backend).run(u=np.zeros(50))
    with pytest.raises(lf.SimulationError, match="overflowed") as caught:
        lf.Simulation(escaping, backend).run(u=np.zeros(50))
    assert "time_step" not in str(caught.value)
    decaying.save(tmp_path / "a.yaml")
    (tmp_path / "a.csv").write_text("u\n" + "0\n" * 50)
    assert "is too long" in lagflow("run", tmp_path / "a.yaml", tmp_path / "a.csv", "--backend", backend)[2]


@pytest.mark.parametrize(("blocks", "message"), [(0, "because the time_step"), (300, "may also be too long")])
def test_a_shorter_step_is_tried_only_if_all_the_blocks_together_can_afford_it(blocks, message, monkeypatch):
    """With a tenth of the step, 300 blocks compute at least 3000 entries."""
    monkeypatch.setitem(step_advice.MOST_WORK, "numpy", 2500)
    chain = {"b0": "x"} | {f"b{i + 1}": f"sin(b{i})" for i in range(blocks)}
    state = {"x": {"type": "integrator", "in": "u - x**3", "initial": 10}}
    diagram = lf.Diagram(time_step=0.1, inputs={"u": 1}, blocks=state | chain, outputs={"y": f"b{blocks}"})
    with pytest.raises(lf.SimulationError, match=message):
        lf.Simulation(diagram, "numpy").run(u=np.zeros(50))
