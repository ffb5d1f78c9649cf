"""A user's structure that lets a missing measurement into its estimates is told where."""

from pathlib import Path

import numpy as np
import pytest
from reference import assert_matches, condition

import lagflow as lf

pytestmark = pytest.mark.filterwarnings("error::lagflow.LagflowWarning")

UFIR, TWO_FILTER = (Path(__file__).parent / "diagrams" / f"{name}.yaml" for name in ("ufir", "two_filter"))
GIVEN = {"A": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": np.eye(2), "R": [[1]], "x0": [0, 0], "P0": np.eye(2)}
MODEL, Z = lf.Model(**GIVEN), np.sin(np.arange(14.0))
GAP = np.where(np.arange(14) == 9, np.nan, Z)
FIR = {"lag": 4, "structure": UFIR, "cov": False, "backend": "numpy", "params": {"N": 6}}


def test_the_empty_rows_after_the_data_are_named():
    with pytest.warns(lf.LagflowWarning, match=r"first at row 10\..*4 empty rows.*z -> line.tap -> line.added -> x"):
        found = lf.smooth(MODEL, Z, **FIR)
    assert np.flatnonzero(np.isnan(found.mean[:, 0])).tolist() == [10, 11, 12, 13]


def test_only_a_gap_brings_the_warning_and_it_names_the_unguarded_way():
    assert_matches(lf.smooth(MODEL, Z, structure=TWO_FILTER, backend="numpy"), condition(GIVEN, Z).smooth(), 1e-9)
    with pytest.warns(lf.LagflowWarning, match=r"first at row 0\..* is NaN, and .* z -> news -> informed -> back"):
        lf.smooth(MODEL, GAP, structure=TWO_FILTER, backend="numpy")


def test_the_advice_leads_to_the_right_estimates(tmp_path):
    text = TWO_FILTER.read_text("utf-8").replace("in: z, gain", "in: present(z), gain")
    (tmp_path / "mended.yaml").write_text(text.replace("Y + H.T", "Y + observed(z) * H.T"), "utf-8")
    found = lf.smooth(MODEL, GAP, structure=tmp_path / "mended.yaml", backend="numpy")
    assert_matches(found, condition(GIVEN, GAP).smooth(), 1e-9)


@pytest.mark.parametrize(("z", "row"), [(Z, 10), (GAP, 5)])
def test_a_stream_warns_once(z, row):
    live = lf.Smoother(MODEL, **FIR)
    with pytest.warns(lf.LagflowWarning, match=rf"first at row {row}\.") as caught:
        found = [*map(live.step, z), *live.flush()][4:]
    assert (len(caught), next(each.index for each in found if np.isnan(each.mean).any())) == (1, row)


def test_many_series_warn():
    with pytest.warns(lf.LagflowWarning, match=r"first at row 5\."):
        lf.smooth(MODEL, np.array([GAP, GAP + 1])[:, :, None], **FIR)


@pytest.mark.slow
def test_the_command_warns(lagflow, tmp_path):
    MODEL.save(tmp_path / "model.yaml")
    np.savetxt(tmp_path / "z.csv", GAP, header="z", comments="")
    flags = ["--model", tmp_path / "model.yaml", "--lag", 4, "--structure", UFIR, "--backend", "numpy"]
    code, _, err = lagflow("smooth", tmp_path / "z.csv", *flags)
    assert (code, err.count("NaN, first at row 5.")) == (0, 1)
