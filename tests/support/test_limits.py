"""Each case would need far more time or memory than a test has, if it were not refused before the work."""

from pathlib import Path

import pytest

import lagflow as lf
from lagflow.support import limits


def diagram(block="z", params="{}"):
    return f"format: 1\nparams: {params}\ninputs: {{z: 1}}\nblocks:\n  y: {block}\noutputs: {{y: y}}\n"


def huge_file():
    Path("d.yaml").write_bytes(b"[" * (limits.DOCUMENT_BYTES + 1))


def aliases():
    lines = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}' if i else '1'] * 10)}]" for i in range(30)]
    return diagram(params="{" + ", ".join(lines) + "}")


def includes(depth, width):
    """Files that each use the next one ``width`` times."""
    for level in range(depth):
        uses = "".join(f"  b{i}: {{type: diagram, use: d{level + 1}.yaml, in: z}}\n" for i in range(width))
        Path(f"d{level or ''}.yaml").write_text(f"format: 1\ninputs: {{z: 1}}\nblocks:\n{uses}outputs: {{y: b0}}\n")
    Path(f"d{depth}.yaml").write_text(diagram())


CASES = {
    "DOCUMENT_BYTES": (huge_file, "the limit is"),
    "DOCUMENT_DEPTH": (lambda: diagram(params="[" * 100_000), "nested more than 64 deep"),
    "DOCUMENT_VALUES": (aliases, "more than 5,000,000 values"),
    "EXPRESSION_LENGTH": (lambda: diagram("z" + " + z" * 1000), "at most 2,000 characters"),
    "DIAGRAM_DEPTH": (lambda: includes(40, 1), "more than 32 deep"),
    "BLOCKS": (lambda: includes(12, 10), "more than 100,000 blocks"),
    "MATRIX_ENTRIES": (lambda: diagram("eye(10**6) * z"), "limit of 16,777,216 entries"),
    "LAG": (lambda: diagram("{type: delay, in: z, steps: 1000000000000}"), "to 10,000,000"),
    "STATE_BYTES": (lambda: diagram('{type: delay, in: "z * ones(10000)", steps: 10000000}'), "limit of 4 GiB"),
}


@pytest.mark.parametrize("limit", [name for name in vars(limits) if name.isupper()])
def test_every_limit_refuses(limit, lagflow, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make, message = CASES[limit]
    if text := make():
        Path("d.yaml").write_text(text)
    Path("z.csv").write_text("z\n1\n")
    code, out, err = lagflow("run", "d.yaml", "z.csv")
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("flag", ["--lag", "--forecast"])
def test_counts_of_rows_are_limited(flag, lagflow):
    code, _, err = lagflow("smooth", "absent.csv", "--model", "level", flag, limits.LAG + 1)
    assert code == 2
    assert "10,000,000" in err


@pytest.mark.parametrize(("states", "sensors"), [(5000, 1), (1, 5000)])
def test_a_nonlinear_model_is_refused_before_its_covariances_are_made(states, sensors):
    with pytest.raises(lf.LagflowError, match="5000x5000 matrix is outside the limit"):
        lf.NonlinearModel(lambda x: x, lambda x: x, 1, [1] * sensors, [0] * states, 1)
