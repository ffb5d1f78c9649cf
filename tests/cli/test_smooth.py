import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagflow as lf

EXAMPLES = Path(__file__).parents[2] / "examples"
NILE = (EXAMPLES / "nile.csv", "--model", EXAMPLES / "nile.yaml", "--time", "year")
LEVEL = ("--model", "level", "--measurement-std", 1, "--process-std", 1, "--backend", "numpy")


@pytest.fixture
def smooth(lagflow, tmp_path, monkeypatch):
    """Smooth some text as log.csv, and give the table and the messages."""
    monkeypatch.chdir(tmp_path)

    def run(text, *options, code=0):
        Path("log.csv").write_text(text)
        found, out, err = lagflow("smooth", "log.csv", *options)
        assert found == code, err
        return pd.read_csv(io.StringIO(out)) if out else None, err

    return run


def test_the_main_job(lagflow, tmp_path):
    model, data, out = EXAMPLES / "co2.yaml", EXAMPLES / "co2.csv", tmp_path / "out.csv"
    code, _, err = lagflow("smooth", data, "--model", model, "--time", "date", "--lag", 52, "-o", out)
    assert code == 0
    assert err.startswith("2,284 rows, 59 gaps, lag 52; the innovations fit the model")
    table, given = pd.read_csv(out), pd.read_csv(data)
    expected = lf.smooth(lf.load_model(model), given["co2"].to_numpy(), 52)
    assert list(table.columns[:3]) == ["date", "level", "level_std"]
    assert table["date"].equals(given["date"])
    np.testing.assert_allclose(table.iloc[:, 1::2], expected.mean, atol=1e-10)
    np.testing.assert_allclose(table.iloc[:, 2::2], expected.std, atol=1e-10)


@pytest.mark.slow
def test_a_long_file_goes_through_in_chunks_with_the_same_result(smooth):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.5, 1.5, 30_000))
    z = np.cumsum(rng.normal(size=len(t))) + rng.normal(size=len(t))
    z[::10], z[[5001, 29_999]] = np.nan, 1e4
    text = pd.DataFrame({"t": t, "z": z}).to_csv(index=False)
    table, err = smooth(text, *LEVEL[:-2], "--time", "t", "--lag", 8, "--gate", 6, "--forecast", 2)
    model, step = lf.models.level(measurement_std=1, process_std=1), np.median(np.diff(t[:20_000]))
    expected = lf.smooth(model, [*z, None, None], 8, t=[*t, t[-1] + step, t[-1] + 2 * step], gate=6)
    np.testing.assert_allclose(table[["z", "z_std"]], np.hstack([expected.mean, expected.std]), atol=1e-8)
    assert np.flatnonzero(table["z_rejected"]).tolist() == [5001, 29_999]
    assert np.flatnonzero(table["forecast"]).tolist() == [30_000, 30_001]
    assert "30,000 rows, 3,000 gaps, 2 rejected, lag 8; the innovations fit" in err


def test_the_summary_says_how_a_model_is_wrong(smooth):
    noise = "z\n" + "\n".join(map(str, np.random.default_rng(0).normal(0, 10, 300)))
    assert "do not fit the model" in (err := smooth(noise, *LEVEL)[1])
    assert "times the expected size and correlated from row to row (-0." in err
    assert smooth(noise, *LEVEL, "--quiet")[1] == ""


@pytest.mark.parametrize("lag", ["all", 3])
def test_the_summary_names_the_worst_lines(smooth, lag):
    z = np.random.default_rng(0).normal(size=25_000)
    z[[10, 24_000]] = 90, -70
    err = smooth("# a remark\nz\n" + "\n".join(map(str, z)), *LEVEL[:-2], "--lag", lag)[1]
    assert re.search(r"deviations: line 13 \(.*\), line 24003 \(", err)


def test_headings_wrap(smooth):
    Path("walk.yaml").write_text("{format: 1, A: 1, H: 1, Q: 1, R: 1, x0: 358, P0: 1}")
    for span, expected in (("", [358.8, 0.4]), ("=-180:180", [-1.2, 0.4])):
        table, _ = smooth("Heading\n358\n2\n", "--model", "walk.yaml", "--angle", f"heading{span}", *LEVEL[-2:])
        np.testing.assert_allclose(table["Heading"], expected)


def test_columns_give_the_noise_and_the_control_input(smooth):
    options = ("--model", "level", "--process-std", 0, "--std-columns", "s", "--control", "u", "--time", "t")
    table, _ = smooth("t,s,z,u\n0,1,1,5\n2,,,0\n3,2,16,0\n", *options, *LEVEL[-2:])
    np.testing.assert_allclose(table["z"], [2, 12, 12])
    np.testing.assert_allclose(table["z_std"], 1.25**-0.5)
    assert "line 3: 's' must hold" in smooth("t,s,z,u\n0,1,1,5\n2,,1,0\n", *options, code=2)[1]
    assert "line 2: the control input 'u'" in smooth("t,s,z,u\n0,1,1,\n2,1,1,0\n", *options, code=2)[1]


def test_dates_seasons_and_forecasts(smooth):
    days = np.arange(21)
    wave = 5 + 0.5 * days + np.sin(2 * np.pi * days / 7)
    text = "day,v\n" + "".join(f"{day + 1}.01.2024,{value}\n" for day, value in zip(days[:-2], wave, strict=False))
    seasons = ("--season", "1w", "--harmonics", 1, "--seasonal-std", 0.1, "--time-unit", "d")
    table, _ = smooth(text, "--model", "velocity", *LEVEL[2:], "--time", "day", *seasons, "--forecast", 2)
    assert table["day"].tolist()[-3:] == ["19.01.2024", "2024-01-20", "2024-01-21"]
    np.testing.assert_allclose(table["v"], wave, atol=1e-8)
    np.testing.assert_allclose(table["v_velocity"], 0.5)


@pytest.mark.parametrize(
    ("times", "following"),
    [
        (["0.1", "0.2", "0.3"], "0.4"),
        (["2023-11-30", "2023-12-31", "2024-01-31"], "2024-02-29"),
        (["2024-01-01T22:00+01:00", "2024-01-01T23:00+01:00"], "2024-01-02T00:00:00+01:00"),
        (["23:59:58", "23:59:59"], "00:00:00"),
    ],
)
def test_a_forecast_continues_the_times(smooth, times, following):
    table, _ = smooth("t,z\n" + "".join(f"{t},1\n" for t in times), *LEVEL, "--time", "t", "--forecast", 1)
    assert str(table["t"].iloc[-1]) == following


def test_time_that_runs_backwards_needs_sort(smooth):
    text = "t,z\n0,1\n2,3\n1,2\n"
    assert "line 4: time runs backwards, from 2 to 1. Add --sort" in smooth(text, *LEVEL, "--time", "t", code=2)[1]
    np.testing.assert_allclose(smooth(text, *LEVEL, "--time", "t", "--sort")[0]["z"], [1.5, 2, 2.5])


def test_doubtful_times_get_a_warning(smooth):
    assert "add --time Time" in smooth("Time,z\n0,1\n5,2\n", *LEVEL)[1]
    assert "line 5: the times are uneven" in smooth("year,volume\n1,1\n2,1\n3,1\n7,1\n", *NILE[1:], *LEVEL[-2:])[1]


@pytest.mark.slow
def test_a_bad_cell_is_placed_and_the_earlier_output_survives(smooth):
    Path("out.csv").write_text("earlier")
    _, err = smooth(
        "t,z\n" + "0,1\n" * 200_000 + "1,1o\n", *LEVEL[:-2], "--time", "t", "--lag", 8, "-o", "out.csv", code=2
    )
    assert "log.csv, line 200002, column 2 (z)" in err
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["log.csv", "out.csv"]


def test_names_cannot_act_as_formulas(smooth):
    assert list(smooth("=cmd()\n1\n2\n", *LEVEL)[0].columns) == ["'=cmd()", "'=cmd()_std"]


def test_structure_params_and_plot(lagflow, tmp_path):
    options = ("--lag", 3, "--backend", "numpy", "--stationary", "--set", "R=[[9000]]", "--plot", tmp_path / "n.png")
    code, out, _ = lagflow("smooth", *NILE, "--structure", "sliding_window", *options)
    model, z = lf.load_model(NILE[2]).replace(R=9000), pd.read_csv(NILE[0])["volume"].to_numpy()
    expected = lf.smooth(model, z, 3, stationary=True, backend="numpy")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["level"], expected.mean[:, 0])
    assert (code, (tmp_path / "n.png").read_bytes()[:4]) == (0, b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((*LEVEL, "-o", "./log.csv"), "would overwrite the input log.csv"),
        ((*LEVEL, "--checkpoint", "log.csv"), "would overwrite"),
        ((*LEVEL, "-o", "a.csv", "--checkpoint", "a.csv"), "would overwrite"),
        ((*LEVEL, "--checkpoint", "state", "--sort"), "--sort needs all the rows"),
        ((*LEVEL, "--lag", "-1"), "--lag takes"),
        ((*LEVEL, "--columns", "c"), "no column 'c'"),
        ((*LEVEL, "--angle", "a=north"), "the range must be"),
        ((*LEVEL, "--season", "1y", "--seasonal-std", 1), "needs a --time column of dates"),
        ((*LEVEL, "--control", "a", "--forecast", 1), "--forecast has no control"),
        (("--model", "velocty"), "Did you mean 'velocity'"),
        (NILE[1:3], "1 column is needed, but log.csv gives 2: a, b"),
        ((*NILE[1:3], "--process-std", 1), "--process-std is for the ready-made"),
    ],
)
def test_refusals_name_the_cause(smooth, options, message):
    assert message in smooth("a,b\n1,2\n", *options, code=2)[1]
    assert Path("log.csv").read_text() == "a,b\n1,2\n"


@pytest.mark.slow
def test_a_ready_made_model_fits_itself_past_wild_values(smooth):
    rng = np.random.default_rng(3)
    z = np.cumsum(rng.normal(0, 0.5, 1500)) + rng.normal(0, 2, 1500)
    z[[700, 1498, 1499]] = 1e4, -3e3, 500
    table, err = smooth(pd.DataFrame({"z": z}).to_csv(index=False), "--model", "level", "--gate", 5)
    flags = err.splitlines()[0].removeprefix("fitted to 1,500 rows: ").split()
    assert flags[::2] == ["--measurement-std", "--process-std"]
    np.testing.assert_allclose(np.array(flags[1::2], float), [2, 0.5], rtol=0.15)
    assert np.flatnonzero(table["z_rejected"]).tolist() == [700, 1498, 1499]


def test_forecasts_are_those_of_the_library(lagflow):
    table = pd.read_csv(io.StringIO(lagflow("smooth", *NILE, "--forecast", 3, "--backend", "numpy")[1]))[-3:]
    expected = lf.forecast(lf.load_model(NILE[2]), pd.read_csv(NILE[0])["volume"], 3, backend="numpy")
    np.testing.assert_allclose(table, np.column_stack([[1971, 1972, 1973], expected.mean, expected.std, [1] * 3]))


def test_a_long_file_shows_progress_only_on_a_terminal(smooth, monkeypatch):
    monkeypatch.setattr("lagflow.cli.terminal.LONG", 4)
    monkeypatch.setenv("TERM", "xterm")
    assert "reading" not in smooth("z\n1\n2\n", *LEVEL)[1]
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    table, err = smooth("z\n1\n2\n", *LEVEL)
    assert len(table) == 2
    assert all(word in err for word in ("reading", "writing", "100%"))


def test_series_are_smoothed_apart_and_a_bad_one_is_named(smooth):
    text = "id,t,z\na,0,1\n=b,0,10\nc,5,0\na,1,2\nc,4,0\n=b,1,13\na,2,3\n"
    table, err = smooth(text, *LEVEL, "--time", "t", "--by", "ID", "--forecast", 1, code=2)
    assert table["id"].tolist() == ["a", "'=b", "a", "'=b", "a", "a", "'=b"]
    np.testing.assert_allclose(table[["t", "z"]].T, [[0, 0, 1, 1, 2, 3, 2], [1.5, 11, 2, 12, 2.5, 2.5, 12]])
    assert "id 'c': log.csv, line 6: time runs backwards" in err
    assert "left out 1 of 3 series" in err
    assert len(smooth(text, *LEVEL, "--time", "t", "--by", "id", "--sort")[0]) == 7


def test_a_word_that_moved_into_a_default_column_is_a_gap(smooth):
    rows = "x,y,event\n" + "1,5,-\n" * 4
    table, err = smooth(rows + "2,Drogue,\n3,Main,\n", *LEVEL)
    assert np.allclose(table["y"], 5)
    assert "line 6, column 2 (y): 'Drogue' seems to have moved" in err
    assert "2 gaps" in err
    for row, options in (("2,Drogue,\n", ("--columns", "y")), ("2,Drogue,-\n", ()), ("2,1O,\n", ())):
        assert "is not a number" in smooth(rows + row, *LEVEL, *options, code=2)[1]
