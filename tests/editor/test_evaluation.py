"""What the page is told of a diagram."""

import numpy as np
import pytest
from editing import LOOP
from scipy.signal import lfilter

import lagflow as lf
from lagflow.editor.evaluation import Evaluator
from lagflow.editor.requests import ACTIONS
from lagflow.editor.workspace import Workspace
from lagflow.graphs.diagram_files import FOLDER, shipped_names


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "project").mkdir()
    return (tmp_path / "project").resolve()


def asking(folder, **given):
    evaluator = Evaluator(Workspace(folder / "leak.yaml", **given))
    return lambda action, **request: evaluator.answer(ACTIONS[action](**request))


@pytest.fixture
def ask(folder):
    return asking(folder)


def shipped(name):
    return (FOLDER / f"{name}.yaml").read_text(encoding="utf-8")


def traces(frame):
    return {name: np.array(numbers, float) for trace in frame["traces"] for name, numbers in trace["lines"]}


@pytest.mark.parametrize(
    ("old", "new", "line"), [("gain: K", "gain: J", 10), ("delay", "dilay", 9), ("title: Leak", "title: a: b", 3)]
)
def test_an_error_has_its_line(ask, old, new, line):
    answer = ask("check", text=LOOP.replace(old, new))
    assert answer["line"] == line
    assert answer["error"].startswith(f"leak.yaml:{line}: ")


USES = [
    "blocks: {b: {type: diagram, use: PATH, in: z}}",
    "shares: PATH",
    "params: {part: PATH}",
    "gains: {r: {type: repeat, count: 1, blocks: {b: {type: diagram, use: kalman_filter, with: {K: PATH}}}}}",
    "blocks: {b: {type: diagram, use: {shares: PATH}}}",
]


@pytest.mark.parametrize("use", USES)
def test_a_text_cannot_read_outside_the_folder(ask, folder, use):
    outside = folder.parent / "outside.yaml"
    outside.write_text("format: 1\nprivate words: 1")
    (folder / "link.yaml").symlink_to(outside)
    (folder / "door").symlink_to(folder.parent)
    (folder / "relay.yaml").write_text("format: 1\nshares: ../outside.yaml")
    for path in ("../outside.yaml", "../absent.yaml", outside, "link.yaml", "door/outside.yaml", "relay.yaml"):
        text = f"format: 1\ninputs: {{z: 1}}\n{use.replace('PATH', str(path))}"
        assert "reads no file outside this folder" in ask("check", text=text)["error"]


def test_links_out_of_the_folder_are_not_offered(ask, folder):
    for place in (folder, folder.parent):
        (place / "model.yaml").write_text("{format: 1, A: 1, H: 1, Q: 1, R: 1}")
        (place / "data.csv").write_text("z\n1\n")
    (folder / "link.yaml").symlink_to(folder.parent / "model.yaml")
    (folder / "link.csv").symlink_to(folder.parent / "data.csv")
    (folder / "diagram.yaml").write_text(LOOP)
    choices = ask("choices")
    assert (choices["models"], choices["files"]) == (["level", "velocity", "acceleration", "model.yaml"], ["data.csv"])


def test_a_file_of_the_command_line_may_be_used_and_is_read_again_when_it_changes(folder):
    part = folder.parent / "part.yaml"
    ask = asking(folder, included=(part,))
    text = "format: 1\ninputs: {z: 1}\nblocks: {b: {type: diagram, use: ../part.yaml, in: z}}\noutputs: {x: b.x}"
    for gain, verdict in (("0.5", "stable"), ("1.25", "unstable")):
        part.write_text(LOOP.replace("0.5", gain))
        assert ask("check", text=text)["verdict"] == verdict


def test_which_params_get_sliders(ask):
    params = "params: {K: 1, n: 2, on: true, M: [[1, 2]], word: K + 1}\ninputs: {z: 1}\n"
    blocks = "blocks: {y: {type: delay, in: K * z, steps: n}}\noutputs: {y: y}"
    offered = ask("check", text=f"format: 1\n{params}{blocks}")["sliders"]
    assert {each["name"]: (each["kind"], len(each["entries"])) for each in offered} == {
        "K": ("real", 1),
        "n": ("whole", 1),
        "on": ("switch", 1),
        "M": ("real", 2),
    }


def test_any_step_can_be_looked_at_in_any_order(ask):
    expected = lfilter([1], [1, -0.8], np.arange(100.0))
    design = {"text": LOOP, "settings": {"K": 0.8, "gone": 1}}
    for steps in (1, 10, 11, 95, 30, 0):
        frame = ask(
            "simulate", design=design, source={"kind": "ramp"}, steps=steps, window=10, wires=["total"], outputs=["x"]
        )
        assert frame["start"] == max(steps - 1, 0) // 10 * 10
        np.testing.assert_allclose(traces(frame)["x"], expected[frame["start"] :][:10], rtol=1e-13)
        values = [value["entries"] for _, value in frame["values"]]
        assert values == ([[pytest.approx(expected[steps - 1], rel=1e-13)]] if steps else [])


@pytest.mark.parametrize("window", [4, 5, 100])
def test_a_run_that_fails_is_shown_up_to_its_last_good_step(ask, window):
    text = LOOP + "requires: [{that: total < 11, otherwise: too full}]"
    frame = ask("simulate", design={"text": text, "settings": {"K": 1}}, steps=50, window=window, wires=["total"])
    assert (frame["steps"], frame["values"][0][1]["entries"]) == (10, [10])
    assert "too full" in frame["stopped"]


@pytest.mark.parametrize("name", ["innovation_ladder", "rts"])
def test_a_measurement_file_is_smoothed_as_smooth_does(ask, folder, name):
    (folder / "log.csv").write_text("t,depth\n" + "".join(f"{k},{np.sin(k) if k != 4 else ''}\n" for k in range(12)))
    source = {"kind": "file", "file": "log.csv"}
    frame = ask("simulate", design={"text": shipped(name)}, source=source, steps=99, window=8, outputs=["x"])
    z, lag = np.where(np.arange(12) == 4, np.nan, np.sin(np.arange(12))), 3 if name != "rts" else None
    expected = lf.smooth(lf.Model(0.9, 1, 0.19, 1, P0=1), z, lag).mean[:, 0]
    assert (frame["steps"], frame["columns"]) == (12, ["depth"])
    np.testing.assert_allclose(traces(frame)["x"], expected[8 - (lag or 0) :][:4], rtol=1e-10)


@pytest.mark.parametrize("params", ["{R: 0.25}", "{s: 0.5, R: s**2}"])
def test_the_signal_model_has_the_noise_of_the_params_and_its_truth_lines_up(ask, params):
    design = {"text": shipped("innovation_ladder") + f"params: {params}"}
    frame = ask(
        "simulate", design=design, source={"kind": "model"}, steps=4001, window=4000, scope=["z"], outputs=["x", "P"]
    )
    lines = traces(frame)
    truth = lines["true x(k−3)"]
    assert np.var(lines["z"][:-3] - truth[3:]) == pytest.approx(0.25, rel=0.1)
    assert np.var(lines["x"] - truth) == pytest.approx(lines["P"][-1], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_names())
def test_every_wire_of_every_shipped_diagram_has_a_value(ask, name):
    design = {"text": shipped(name)}
    checked, drawn = ask("check", **design), ask("draw", design=design)
    assert checked["verdict"] == lf.stability(lf.load(name)).verdict
    assert all(line for _, line in drawn["lines"])
    source = {"kind": "model" if checked["has_signal_model"] else "step"}
    frame = ask("simulate", design=design, source=source, steps=5, window=10, wires=drawn["wires"])
    assert len(frame["values"]) == len(drawn["wires"]) > 2


def test_a_continuous_sensor_is_drawn_with_its_density(ask):
    design = {"text": shipped("kalman_bucy"), "settings": {"Q": [[0]], "R_density": [[0.5]], "S": [[0]]}}
    frame = ask("simulate", design=design, source={"kind": "model"}, window=4000, scope=["z"])
    assert np.var(traces(frame)["z"]) == pytest.approx(0.5 / 0.01, rel=0.1)


def test_a_step_that_is_too_long_is_told_of_in_every_later_frame(ask):
    text = """
        format: 1
        time_step: 0.15
        blocks: {v: {type: integrator, in: -y}, y: {type: integrator, in: v, initial: 1}}
        outputs: {y: y}
    """

    def said(steps):
        return ask("simulate", design={"text": text}, source={"kind": "step"}, steps=steps, window=500, wires=["y"])[
            "warnings"
        ]

    assert not said(500)
    for steps in (5000, 5001, 9000):
        (warning,) = said(steps)
        assert "the time_step 0.15 is too long" in warning


def test_a_loop_that_a_limit_has_opened_is_pointed_out(ask):
    blocks = "{valve: {type: dead_zone, in: z - y, low: -1, high: 1}, y: {type: delay, in: 3 * valve}}"
    answer = ask("check", text=f"format: 1\ninputs: {{z: 1}}\nblocks: {blocks}\noutputs: {{y: y}}")
    assert (answer["verdict"], "dead zone" in answer["report"]) == ("stable", True)
    assert answer["warnings"][0].endswith("it is unstable.")


@pytest.mark.parametrize(
    ("kind", "signal"),
    [("step", [1] * 32), ("impulse", [1] + [0] * 31), ("ramp", range(32)), ("sine", [0, 1, 0, -1] * 8)],
)
def test_each_test_signal_goes_on_from_window_to_window(ask, kind, signal):
    """The sine has four cycles in a window."""
    request = {"design": {"text": LOOP}, "source": {"kind": kind}, "window": 16, "outputs": ["x"]}
    shown = np.concatenate([traces(ask("simulate", steps=steps, **request))["x"] for steps in (16, 32)])
    np.testing.assert_allclose(shown, lfilter([1], [1, -0.5], np.array(signal, float)), atol=1e-13)
