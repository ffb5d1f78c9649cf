"""NMEA logs, which give one answer by file, pipe and checkpoint."""

import functools
import operator

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lagflow as lf
from lagflow.tables import TableOptions, join_chunks, open_table

FLAGS = "--model", "level", "--measurement-std", 3, "--process-std", 1, "--lag", 1, "--backend", "numpy"
FORMS = {
    "GGA": "GPGGA,{time},{place},{mode},08,0.9,545.0,M,46.9,M,,",
    "RMC": "GPRMC,{time},A,{place},10.0,180.0,311223,,,{mode}",
    "GLL": "GPGLL,{place},{time},A,{mode}",
    "GNS": "GNGNS,{time},{place},{mode},08,0.9,545.0,46.9,,",
    "ZDA": "GPZDA,{time},31,12,2023,00,00",
}


def sentence(kind, time, k=0, mode=None):
    mode = ("1" if kind == "GGA" else "A") if mode is None else mode
    body = FORMS[kind].format(time=time, place=f"4700.{k:03},N,00800.000,E", mode=mode)
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"


def log(*sentences, form="{}"):
    return "".join(form.format(each) + "\r\n" for each in sentences)


@pytest.fixture
def read_both(saved, trickle):
    """The table of a file, which a pipe that is cut at random places must give too."""

    def read_both(text):
        table = lf.read_table(saved(text))
        for seed in range(3):
            trickle(text.encode(), seed)
            piped = lf.read_table("-")
            assert_array_equal(piped.time_text, table.time_text)
            assert_array_equal(piped.fixes, table.fixes)
        return table

    return read_both


@pytest.mark.sweep(3)
@pytest.mark.parametrize("top", ["", "u-blox 7 ready\r\n", "# Version: 3\n# Raw,utc,svid\n", "0,M,,*47\r\n"])
@pytest.mark.parametrize("form", ["{}", "NMEA,{},1700000000123", "1700000000.5;N;{}", "10:00:01\t{}", "[1.5] {}"])
def test_sentences_after_a_prefix(read_both, top, form):
    table = read_both(top + log(*(sentence("RMC", f"12000{k}", k) for k in range(3)), form=form))
    assert_allclose(table.fixes[:, 0], 47 + np.arange(3) / 60_000)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('t,x,raw\n0,1.5,"{}"\n', {}),
        ("t;x;raw\n0;1.5;{}\n", {}),
        ("t,x,kind,lat,ns,lon,ew,utc,status,mode\n0,1.5,{}\n", {"columns": "t,x"}),
        ("0,1.5,{}\n", {"columns": [1, 2]}),
    ],
)
def test_a_table_that_holds_sentences_stays_a_table(saved, text, options):
    assert lf.read_table(saved(text.format(sentence("GLL", "120000"))), **options).values.tolist() == [[0, 1.5]]


@pytest.mark.sweep(3)
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("fine", "coarse"), [(".303", ".30"), (".307", ".31"), (".303", ""), (".350", ".3")])
def test_one_fix_with_two_spellings_of_its_time(read_both, fine, coarse, order):
    pairs = [[sentence("GGA", f"12002{k}{fine}", k), sentence("RMC", f"12002{k}{coarse}", k)] for k in range(3)]
    table = read_both(log(*(each for pair in pairs for each in pair[::order])))
    assert_array_equal(table.t, pd.date_range(f"2023-12-31 12:00:20{fine}", periods=3, freq="s"))


@pytest.mark.parametrize("stamps", [["00", "00.5", "01"], ["00.00", "00.01", "00.02"]])
def test_close_fixes_stay_apart(read_both, stamps):
    table = read_both(log(*(sentence(kind, f"1200{stamp}") for stamp in stamps for kind in ("GGA", "RMC"))))
    assert_allclose(table.time, list(map(float, stamps)))


@pytest.mark.parametrize("place", range(7))
def test_a_date_between_fixes(read_both, place):
    sentences = [sentence(kind, time) for time in ("235958", "235959", "000000") for kind in ("GGA", "GLL")]
    sentences.insert(place, sentence("ZDA", "235957.50"))
    assert_array_equal(read_both(log(*sentences)).t, pd.date_range("2023-12-31 23:59:58", periods=3, freq="s"))


def test_a_date_holds_for_the_days_before_it(read_both):
    fixes = [sentence("GGA", f"{7 * k % 24:02}0000") for k in range(8)]
    expected = pd.date_range(end="2023-12-31 08:00", periods=9, freq="7h")
    assert_array_equal(read_both(log(*fixes, sentence("RMC", "080000"))).t, expected)


def test_a_bad_checksum_is_one_guess_however_often_the_file_is_read(saved):
    text = log(sentence("RMC", "120000"), sentence("RMC", "120001").replace("4700", "4800"), sentence("RMC", "120002"))
    with pytest.warns(lf.LagflowWarning) as caught, open_table(saved(text), TableOptions(dt=1)) as reader:
        (guess,) = join_chunks(reader.measurements()).guesses
    assert [str(each.message) for each in caught] == [guess]
    assert "skipped 1 sentence with a bad checksum" in guess


def test_a_stream_says_that_a_date_came_too_late(saved, feed):
    text = log(*(sentence("GGA", f"1200{k:02}") for k in range(20)), sentence("RMC", "120020"))
    assert lf.read_table(saved(text)).time_text[0] == "2023-12-31T12:00:00Z"
    feed(text)
    warns = pytest.warns(lf.LagflowWarning, match="clock times only, since its first date, 2023-12-31, came too late")
    with warns, open_table("-") as reader:
        assert join_chunks(reader.measurements()).time.tolist() == list(range(21))


@pytest.mark.parametrize(
    ("kind", "mode", "is_gap"),
    [("GGA", quality, quality in "678") for quality in "2456789"]
    + [(kind, mode, mode in "EMS") for kind in ("RMC", "GLL") for mode in "DEMSR"]
    + [("GNS", "EN", True), ("GNS", "NSS", True), ("GNS", "EA", False), ("GLL", "", False)],
)
def test_a_position_that_was_not_measured_is_a_gap(saved, kind, mode, is_gap):
    other = "GGA" if kind == "RMC" else "RMC"
    text = log(sentence("RMC", "120000"), sentence(other, "120001"), sentence(kind, "120001", mode=mode))
    assert np.isnan(lf.read_table(saved(text)).values).tolist() == [[False, False], [is_gap, is_gap]]


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [("RMC", "GGA"), ("GGA", "ZDA")])
def test_a_checkpoint_may_stop_within_a_fix(lagflow, saved, tmp_path, kinds):
    text = log(*(sentence(kind, f"12000{k}", k * k) for k in range(4) for kind in kinds))
    unbroken = lagflow("smooth", saved(text), *FLAGS)[1]
    for cut in (80, 150, 290, 330):
        saving = "--checkpoint", tmp_path / f"{cut}.npz", "-o", tmp_path / f"{cut}.csv"
        for part in text[:cut], text:
            code, _, err = lagflow("smooth", saved(part), *FLAGS, *saving)
            assert code == 0, err
        assert saving[-1].read_text() == unbroken


def test_a_step_stands_in_for_times_that_run_backwards(lagflow, saved):
    path = saved(log(*(sentence("RMC", f"12000{second}") for second in (5, 6, 0, 1))))
    code, out, _ = lagflow("smooth", path, *FLAGS, "--dt", 1)
    assert (code, out.startswith("latitude,"), out.count("\n")) == (0, True, 5)
