import warnings

import pytest

import lagflow as lf

MODEL = lf.Model(A=0.9, H=1, Q=0.19, R=1, P0=1)
LEVEL = lf.models.level(measurement_std=1, process_std=1)
OPTIONS = {"lag": 3, "backend": "numpy"}


@pytest.mark.parametrize(
    "call",
    [
        lambda structure: lf.smooth(MODEL, [1, 2], structure=structure, **OPTIONS),
        lambda structure: lf.smooth(MODEL, [[[1], [2]]] * 2, structure=structure, **OPTIONS),
        lambda structure: lf.Smoother(MODEL, structure=structure, **OPTIONS),
        lambda structure: lf.Smoother(LEVEL, structure=structure, **OPTIONS),
    ],
)
def test_only_an_unstable_structure_gets_a_warning_at_the_callers_line(call):
    with pytest.warns(lf.LagflowWarning, match="meditch, lag 3 is unstable") as caught:
        call("meditch")
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        call("innovation_ladder")


def test_the_answer_is_remembered_for_the_same_model(monkeypatch):
    with pytest.warns(lf.LagflowWarning):
        lf.smooth(MODEL, [1], structure="meditch", **OPTIONS)
    checked = []
    monkeypatch.setattr("lagflow.analysis.warn_if_unstable", checked.append)
    with pytest.warns(lf.LagflowWarning):
        lf.smooth(MODEL, [2, 3], structure="meditch", **OPTIONS)
    assert not checked
    lf.smooth(MODEL.replace(A=0.8125), [1], structure="meditch", **OPTIONS)
    assert len(checked) == 1


def test_an_untitled_structure_is_called_the_diagram():
    def untitled(pole, output="x"):
        blocks = {"y": {"type": "delay", "in": f"{pole} * y + z"}}
        return {"structure": lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={output: "y"}), "cov": False}

    with pytest.warns(lf.LagflowWarning) as caught:
        lf.smooth(MODEL, [1, 2], **untitled(2), **OPTIONS)
    starts = sorted(" ".join(str(each.message).split()[:4]) for each in caught)
    assert starts == ["the diagram gives estimates", "the diagram has no", "the diagram is unstable,"]
    with pytest.raises(lf.DiagramError, match=r"^the diagram is not a smoother"):
        lf.smooth(MODEL, [1, 2], **untitled(0.5, "y"), **OPTIONS)
