"""A user's block may read a variable. Whatever runs the block follows it, and is traced again only when it changes."""

import numpy as np
import pytest

import lagflow as lf
from lagflow.estimation.passes import jobs

WALK = lf.Model(1, 1, 1, 1, P0=1)
Z = np.array([1.0, 2, 4])
knob = {}

EQUATIONS = {
    "product": lambda signal: knob["gain"] * signal,
    "loop": lambda signal: (
        knob["gain"] * lf.blocks.solve(lf.blocks.eye(12) * signal, lf.blocks.ones(12) * signal**2)[0]
    ),
    "function": lambda signal: lf.blocks.call(lambda x, gain=knob["gain"]: gain * x, (1, 1), signal),
}


@pytest.fixture(autouse=True)
def scaled():
    @lf.blocks.register
    class Scaled(lf.blocks.Block):
        type: str = "scaled"

        def output(self, signal):
            return EQUATIONS[knob["form"]](signal)

    knob.update(gain=2.0, form="product")
    yield
    del lf.blocks.Block.registry["scaled"]


def structure(**keys):
    blocks = {"y": {"type": "scaled", "in": "z + offset"}} | keys
    return lf.Diagram(params={"offset": 0.5}, inputs={"z": 1}, blocks=blocks, outputs={"x": "y"})


def by_smoother(diagram, backend):
    live = lf.Smoother(WALK, 0, structure=diagram, cov=False, backend=backend)
    return np.array([live.step(z).mean for z in Z])


RUNS = {
    "Simulation": lambda diagram, backend: lf.Simulation(diagram, backend).run(z=Z)["x"],
    "smooth": lambda diagram, backend: lf.smooth(WALK, Z, 0, structure=diagram, cov=False, backend=backend).mean,
    "Smoother": by_smoother,
}


@pytest.mark.parametrize("run", RUNS.values(), ids=list(RUNS))
def test_every_way_to_run_a_block_follows_its_variable(run, backend):
    diagram = structure()
    for knob["gain"] in (2.0, 3.0, 2.0):
        assert run(diagram, backend)[:, 0].tolist() == (knob["gain"] * (Z + 0.5)).tolist()


@pytest.mark.parametrize("form", EQUATIONS)
def test_it_is_traced_once_for_each_value(form, monkeypatch):
    knob["form"], traces, program_of = form, [], jobs.program_of
    monkeypatch.setattr(jobs, "program_of", lambda *given: traces.append(knob["gain"]) or program_of(*given))
    diagram = structure()
    for knob["gain"] in (2.0, 2.0, 3.0, 3.0, 2.0):
        np.testing.assert_allclose(RUNS["smooth"](diagram, "numpy")[:, 0], knob["gain"] * (Z + 0.5))
    assert traces == [2, 3]


def test_the_warning_of_instability_follows_it():
    loop = structure(y="z + offset + held", held={"type": "delay", "in": "fed"}, fed={"type": "scaled", "in": "y"})
    knob["gain"] = 0.5
    assert RUNS["smooth"](loop, "numpy")[1, 0] == 2.5 + 0.5 * 1.5
    knob["gain"] = 2.0
    with pytest.warns(lf.LagflowWarning, match="unstable"):
        RUNS["smooth"](loop, "numpy")


def test_a_file_that_a_param_names_is_followed_with_its_block_and_kept_off_the_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGFLOW_CACHE", str(tmp_path / "cache"))
    path = tmp_path / "mine.yaml"
    inner = {"type": "diagram", "use": "$inner", "in": "z"}
    outer = lf.Diagram(params={"inner": structure(y="z")}, inputs={"z": 1}, blocks={"y": inner}, outputs={"x": "y"})
    for knob["gain"], offset in ((2.0, 1), (3.0, 1), (3.0, 7)):
        structure().with_params(offset=offset).save(path)
        found = lf.smooth(WALK, Z, 0, structure=outer, cov=False, params={"inner": str(path)})
        assert found.mean[:, 0].tolist() == (knob["gain"] * (Z + offset)).tolist()
    assert not list(tmp_path.rglob("*.plan"))
