"""Whatever ``--fix`` writes gives the outputs of the original."""

from pathlib import Path

import numpy as np
import pytest

import lagflow as lf
from lagflow.analysis.realization.repairs import NoRepair, repair

FILES = Path(__file__).parent / "diagrams"


@pytest.mark.slow
def test_a_loop_that_noise_drives_is_not_repaired_to_zero(lagflow, tmp_path):
    code, _, errors = lagflow("check", FILES / "lqg.yaml", "--fix", tmp_path / "out.yaml")
    assert (code, "size 1.06" in errors, (tmp_path / "out.yaml").exists()) == (1, True, False)


def test_a_bias_is_kept(lagflow, tmp_path):
    lagflow("check", FILES / "biased_running_sum.yaml", "--fix", tmp_path / "out.yaml")
    repaired, u = lf.load(tmp_path / "out.yaml"), np.arange(12.0) ** 2
    assert lf.stability(repaired).verdict == "stable"
    np.testing.assert_allclose(
        lf.Simulation(repaired, "numpy").run(u=u)["y"][:, 0], 100 + np.convolve(u, np.ones(4))[:12]
    )


def random_diagram(rng):
    """A stable filter, then a pole that a zero cancels. Sources and initial values enter before or after the zero."""
    pole = rng.choice([1, -1, 1.05, -1.08])
    inner = {"blocks": {"w": {"type": "noise"}}, "outputs": {"out": "w"}}
    kinds = [
        {"type": "constant", "value": rng.normal()},
        {"type": "noise", "cov": "level", "seed": 3},
        {"type": "impulse", "when": int(rng.integers(40))},
        {"type": "periodic", "values": rng.normal(size=3)},
        "sin(step)",
        {"type": "diagram", "use": inner},
        {"type": "delay", "in": "late / 2", "initial": 1e-3},
    ]

    def source(chance, last=6):
        return kinds[rng.integers(last + 1)] if rng.random() < chance else "0"

    def initial(chance):
        return rng.normal() if rng.random() < chance else 0

    a = np.poly(rng.uniform(-0.9, 0.9, 2))
    blocks = {
        "early": source(0.8, 5),
        "middle": source(0.15, 5),
        "late": source(0.8),
        "front": {"type": "filter", "in": "u + early", "b": rng.normal(size=3), "a": a, "initial": initial(0.5)},
        "before": {"type": "delay", "in": "front", "initial": initial(0.1)},
        "summed": f"front - {pole} * before + {pole} * held + middle",
        "held": {"type": "delay", "in": "summed", "initial": initial(0.1)},
        "tail": {"type": "delay", "in": "summed + late", "steps": int(rng.integers(1, 4)), "initial": initial(0.5)},
    }  # fmt: skip
    outputs = {"y": f"tail + {rng.normal()}", "other": "summed - late"}
    reaches = blocks["middle"] != "0" or blocks["before"]["initial"] or blocks["held"]["initial"]
    is_nested = any(block is kinds[5] for block in blocks.values())
    return lf.Diagram(params={"level": 0.3}, inputs={"u": 1}, blocks=blocks, outputs=outputs), not (
        reaches or is_nested
    )


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 120))])
def test_a_repair_gives_the_same_outputs_or_is_refused(seed, tmp_path):
    rng = np.random.default_rng(seed)
    original, is_repairable = random_diagram(rng)
    if not is_repairable:
        with pytest.raises(NoRepair):
            repair(original)
        return
    repair(original).save(tmp_path / "out.yaml")
    repaired, u = lf.load(tmp_path / "out.yaml"), rng.normal(size=100)
    assert (lf.stability(repaired).verdict, repaired.inputs) == ("stable", original.inputs)
    old, new = (lf.Simulation(each, "numpy").run(u=u) for each in (original, repaired))
    for name in ("y", "other"):
        np.testing.assert_allclose(new[name], old[name], atol=1e-8)


def test_gains_with_a_start_up_are_not_passed_off_as_the_same():
    blocks = {"y": {"type": "delay", "in": "select(step < 20, 0.1, 0.5) * y + u"}}
    diagram = lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})
    with pytest.raises(NoRepair, match="first outputs differ"):
        repair(diagram)
    with pytest.warns(lf.LagflowWarning, match="first outputs differ"):
        lf.minimal(diagram)


def test_other_coordinates_keep_constants_and_initial_values():
    blocks = {"y": {"type": "delay", "in": "0.5 * y + u + 0.5", "initial": 7}}
    changed = lf.change_coordinates(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}), [[3]])
    np.testing.assert_allclose(lf.Simulation(changed, "numpy").run(u=[1, 1, 1])["y"][:, 0], [7, 5, 4])
