"""The two walks of the manual, from its own files and commands to what its listings print."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

PAGE = (Path(__file__).parents[3] / "docs" / "c-export.md").read_text(encoding="utf-8")


@pytest.fixture
def walk(lagflow, gcc, tool, tmp_path, monkeypatch):
    """Follow the section with this title, and give the lines that its program prints."""
    monkeypatch.chdir(tmp_path)

    def follow(title):
        section = PAGE.partition(f"## {title}\n")[2].partition("\n##")[0]
        listings = dict(re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL))
        Path(listings["yaml"].split()[1]).write_text(listings["yaml"])
        (main := tmp_path / "main.c").write_text(listings["c"])
        assert lagflow(*shlex.split(listings["sh"])[1:])[0] == 0
        return tool(gcc(main)).splitlines()

    return follow


@pytest.mark.slow
def test_the_controller_leaves_its_limit_and_reaches_its_target(walk, gcc, tmp_path):
    steps, drives, speeds = np.loadtxt(walk("A controller")).T
    # The same loop in float64, in which the motor's gain is 2.
    controller, speed, expected = lf.Simulation(lf.load("pi.yaml"), "numpy"), 0.0, []
    for _ in range(301):
        expected.append((drive := controller.step(e=1.5 - speed)["u"].item(), speed))
        speed += (2 * drive - speed) / 8
    # The listing's motor moves only by whole counts, and so stops up to 8 of them short.
    np.testing.assert_allclose(np.column_stack([drives / 1024, speeds / 2048]), expected[::100], atol=8 / 2048)
    assert (steps.tolist(), drives[0]) == ([0, 100, 200, 300], 1024)
    assert speeds[-1] == pytest.approx(3072, abs=12)
    for target in ("arm", "avr"):
        gcc(tmp_path / "main.c", target=target)


@pytest.mark.slow
def test_the_smoother_prints_what_smooth_gives(walk):
    lines = walk("A smoother")
    z = [341, 346, 349, 355, 359, 4, 187, np.nan, 17, 22]
    expected = lf.smooth(lf.load_model("bearing.yaml"), z, lag=2, gate=5, angles=360, backend="numpy")
    assert "# row 6 is wild" in lines
    columns = [range(10), expected.mean[:, 0], expected.std[:, 0]]
    np.testing.assert_allclose(np.loadtxt(lines), np.column_stack(columns), rtol=0, atol=6e-4)
