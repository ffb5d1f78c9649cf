"""compare, against direct conditioning and against what its own commands then export."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from reference import condition
from reference.window import EXAMPLE

import lagflow as lf
from lagflow.graphs.diagram_files import FOLDER

GIVEN = {"A": [[0.8, 0.3], [-0.2, 0.7]], "H": [[1.0, 0]], "G": [[0.0], [1]], "Q": [[1.0]], "R": [[0.5]]}
GIVEN |= {"x0": [0.0, 0], "P0": np.eye(2)}
SCALAR = lf.Model(0.7, 1, 1 / 3, 1, P0=1)
FIXED = {"precision": "fixed16", "ranges": {"z": 4}}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def exported(lagflow):
    """Run a command as a shell would split it, and give the three figures that it prints."""

    def run(command):
        program, *arguments = shlex.split(command)
        code, out, errors = lagflow(*arguments)
        assert (program, code) == ("lagflow", 0), errors
        assert "smoother_step(" in Path("smoother.h").read_text(encoding="utf-8")
        return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", out)]

    return run


def figures(candidate):
    return [candidate.state_bytes, candidate.table_bytes, candidate.multiplications]


def test_the_printed_command_runs_and_prints_the_figures_of_its_row(lagflow, exported):
    SCALAR.save("my model.yaml")
    options = ["--model", "my model.yaml", "--lag", 2, "--precision", "fixed16", "--range", "z=4"]
    code, out, _ = lagflow("compare", "meditch", "rts", "innovation_ladder", *options)
    _, _, ladder, meditch, rts, *_, command = out.splitlines()
    assert code == 0
    assert ladder.split()[:2] == ["innovation_ladder", "optimal"]
    assert meditch.split()[:2] == ["meditch", "unstable:"]
    assert "whole interval" in rts
    assert exported(command) == list(map(int, ladder.split()[-3:]))


def test_a_model_with_no_file_is_spelt_out_to_the_last_digit(exported):
    exported(lf.compare(SCALAR, 1, structures="innovation_ladder", params={"stationary": True}).recommended.command)
    ladder = lf.load("innovation_ladder", model=SCALAR, lag=1, stationary=True)
    assert Path("smoother.h").read_text(encoding="utf-8") == lf.export_c(ladder, name="smoother", outputs=["x"])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SCALAR, {"precision": "fixed16"}, "'z' has none"),
        (SCALAR, {"precision": "half"}, "unknown precision"),
        (SCALAR, {"ranges": {"y": 1}}, "no input 'y'"),
        (SCALAR, {"params": {"gain": 1}}, "none of the structures has the param 'gain'"),
        (SCALAR, {"structures": []}, "one or more"),
        (SCALAR, {"structures": "rts"}, "whole interval"),
        (SCALAR, {"dt": 1}, "need a ContinuousModel"),
        (SCALAR.replace(R=np.ones((3, 1, 1))), {}, "use simulate"),
        (lf.NonlinearModel(np.sin, np.cos, 1, 1, [0], 1), {}, "use simulate"),
        (lf.ContinuousModel(**EXAMPLE), {}, "needs dt"),
        (lf.Model(np.eye(2), [[1, 0]], 1, 1), {}, "not detectable"),
        (3, {}, "model must be"),
    ],
)
def test_what_would_stop_every_structure_is_an_error(model, options, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.compare(model, 3, **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [FIXED, {"precision": "float"}], ids=["fixed16", "float"])
def test_every_shipped_smoother_has_a_row_and_the_cheapest_good_one_is_recommended(options, exported):
    found = lf.compare(lf.Model(**GIVEN), 6, **options)
    cov = condition(GIVEN, np.zeros(60)).smooth(6).cov[50]
    usable = [each for each in found if not each.reason]
    assert {"innovation_ladder", "canonical_ladder", "delayed_inputs", "signal_ladder"} < {e.structure for e in usable}
    for each in usable:
        assert each.error == pytest.approx(cov[0, 0] if each.signal else cov.trace(), rel=1e-9)
    for each in usable[:3]:
        assert exported(each.command) == figures(each)
    verdicts = {name: found[name].verdict for name in ("meditch", "adaptive", "kalman_filter", "fixed_point")}
    assert verdicts == dict.fromkeys(verdicts, "refused") | {"meditch": "unstable"}
    good = [each for each in usable if each.digits >= 3 and not each.signal]
    assert found.recommended is found[0] is min(good, key=lambda each: each.multiplications)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["command"] == found[0].command


@pytest.mark.slow
@pytest.mark.parametrize(("a", "verdict"), [(0.9, "optimal"), (1, "marginal"), (1.1, "unstable")])
def test_a_copy_of_the_model_in_an_open_loop_serves_only_a_stable_model(a, verdict):
    found = lf.compare(SCALAR.replace(A=a), 3, structures=["delayed_inputs"], **FIXED)
    assert found[0].verdict == verdict
    assert (found.recommended is None) == (verdict != "optimal")


@pytest.mark.slow
def test_the_excess_is_what_a_run_in_the_precision_adds_and_a_ruinous_one_is_not_recommended(lagflow):
    options = {"precision": "fixed16", "ranges": {"z": 30_000}}
    found = lf.compare(SCALAR, 3, structures="innovation_ladder", **options)
    ladder, z = found[0].diagram, np.random.default_rng(0).uniform(-30_000, 30_000, 20_000)
    built, exact = (lf.Simulation(ladder, outputs=["x"], **each).run(z=z)["x"] for each in (options, {}))
    assert found[0].excess == pytest.approx(np.mean((built - exact) ** 2) / found[0].error, rel=0.15)
    assert found[0].digits > 3
    assert found.recommended is None
    SCALAR.save("model.yaml")
    flags = ["--model", "model.yaml", "--lag", 3, "--precision", "fixed16", "--range", "z=30000", "--json"]
    code, out, _ = lagflow("compare", "innovation_ladder", *flags)
    assert (code, json.loads(out)["command"]) == (1, None)


@pytest.mark.slow
def test_a_file_is_judged_by_what_it_computes_and_not_by_its_name():
    text = (FOLDER / "kalman_filter.yaml").read_text(encoding="utf-8")
    Path("innovation_ladder.yaml").write_text(text.replace("{x: filter.x,", "{x: 0 * filter.x,"), encoding="utf-8")
    found = lf.compare(SCALAR, 0, structures=["innovation_ladder.yaml", "kalman_filter"])
    assert [each.verdict for each in found] == ["optimal", "suboptimal"]
    assert found.recommended.structure == "kalman_filter"
    assert found[1].error == pytest.approx((1 / 3) / (1 - 0.7**2))


@pytest.mark.slow
def test_a_signal_is_recommended_only_if_it_was_asked_for(exported):
    options = {"structures": ["signal_ladder", "innovation_ladder"], **FIXED}
    assert lf.compare(lf.Model(**GIVEN), 4, **options).recommended.structure == "innovation_ladder"
    best = lf.compare(lf.Model(**GIVEN), 4, params={"M": [[0, 1]]}, **options).recommended
    assert best.error == pytest.approx(condition(GIVEN, np.zeros(60)).smooth(4).cov[50, 1, 1], rel=1e-9)
    assert exported(best.command) == figures(best)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float", "fixed32"])
def test_the_flags_of_a_ready_made_model_are_handed_on(precision, lagflow, exported):
    model = ["--model", "velocity", "--measurement-std", 0.5, "--process-std", 2, "--dt", 0.1]
    options = ["--lag", 3, "--precision", precision, "--range", "z=4", "--json"]
    (row,) = json.loads(lagflow("compare", "innovation_ladder", *model, *options)[1])["structures"]
    theory = lf.lag_performance(lf.models.velocity(measurement_std=0.5, process_std=2), dt=0.1)
    assert row["error"] == pytest.approx(theory.cov(3).trace(), rel=1e-9)
    assert row["digits"] > 5
    assert exported(row["command"]) == [row["state_bytes"], row["table_bytes"], row["multiplications"]]


@pytest.mark.slow
def test_a_continuous_sensor_is_served_in_both_kinds_of_time(exported):
    lf.ContinuousModel(**EXAMPLE, B=[0, 1], P0=1).save("model.yaml")
    structures = ["switched_shared_delay", "continuous_unstable", "innovation_ladder"]
    found = lf.compare("model.yaml", 20, dt=0.1, structures=structures, params={"stationary": True})
    exact = lf.lag_performance(lf.ContinuousModel(**EXAMPLE)).cov(2.0).trace()
    assert found["continuous_unstable"].verdict == "unstable"
    for name, tolerance in (("switched_shared_delay", 1e-6), ("innovation_ladder", 1e-2)):
        assert found[name].error == pytest.approx(exact, rel=tolerance)
        assert exported(found[name].command) == figures(found[name])
    assert "less D u" in str(found)


@pytest.mark.slow
def test_noise_levels_that_were_left_to_fit_are_not_assumed_in_silence():
    with pytest.warns(lf.LagflowWarning, match="process_std will be 1"):
        lf.compare(lf.models.level(measurement_std=1), 1, dt=1, structures="innovation_ladder", **FIXED)
