"""Files with several signals or clocks: which clock times each signal, and where second 0 is."""

import edfio
import numpy as np
import pandas as pd
import pytest

from sqi_ml import read
from sqi_ml.errors import InputError
from sqi_ml.io.choose import choose, choose_spo2
from sqi_ml.io.limits import Limits
from sqi_ml.io.reader import read_breathing, read_spo2
from sqi_ml.io.source import Channel, Source
from sqi_ml.options import ReadOptions
from tests.io import writers
from tests.io.clocks import FS, PPG, ROWS, TIME_S, UNIX_S, assert_right, stamps
from tests.support import cli


@pytest.mark.parametrize(
    "names",
    [
        ("ecg_time", "ecg", "ppg_time", "ppg"),
        ("t_ecg", "ecg", "t_ppg", "ppg"),
        ("Time", "ECG", "Time", "PPG"),
        ("X[s]", "ECG", "X[s]", "PPG"),
        ("time_a", "lead II", "time_b", "pleth"),
    ],
)
def test_each_signal_follows_its_own_time_column(tmp_path, names):
    ecg = np.sin(np.arange(4 * len(PPG)) / 9)
    columns = (2 + np.arange(len(ecg)) / 100, ecg, TIME_S, PPG)
    table = pd.concat(map(pd.Series, columns), axis=1)
    table.to_csv(tmp_path / "a.csv", header=names, index=False)
    found = read(tmp_path / "a.csv")
    assert_right(found)
    assert (found.ecg.fs, found.ecg.start_s, found.warnings) == (100, 2, ())


def test_time_columns_in_different_zones_are_brought_onto_one_clock(written):
    local = stamps("2024-06-01 10:00+02:00")
    unix_s = local[0].timestamp() + 2 + ROWS / 100
    for ecg_time in (unix_s, stamps("2024-06-01 08:00:02Z"), stamps("2024-06-01 10:00:02")):
        found = read(written(ppg_time=local, ppg=PPG, ecg_time=ecg_time, ecg=np.sin(ROWS / 9)))
        assert found.ecg.start_s == pytest.approx(2)


def test_second_0_is_the_first_sample_of_the_ppg_that_starts_first(written):
    noise = np.random.default_rng(0).normal(size=len(PPG))
    found = read(written(t1=2 + ROWS / 50, ppg1=noise, t2=TIME_S, ppg2=PPG))
    assert_right(found)
    assert (found.ppg.start_s, found.extra_ppg[0].start_s) == (0, 2)


def test_a_ppg_with_its_own_time_column_can_be_named_without_its_unit(written):
    columns = {"t1": 2 + ROWS / 100, "ecg": np.sin(ROWS / 9), "t2": TIME_S, "finger (V)": PPG}
    found = read(written(**columns), ppg="finger")
    assert (found.ppg.start_s, found.ecg.start_s) == (0, 2)


@pytest.mark.parametrize(("time_s", "fs"), [(ROWS, FS), (TIME_S, FS), (TIME_S, 2 * FS)])
def test_spo2_and_breathing_have_the_time_base_of_the_ppg(written, time_s, fs):
    path = written(time_s=time_s, ppg=PPG, spo2=97 + np.sin(TIME_S / 9), resp=np.sin(TIME_S))
    reading = ReadOptions(fs)
    signals = (read(path, fs).ppg, read_spo2(path, reading), read_breathing(path, reading))
    assert [signal.fs for signal in signals] == [FS] * 3


def test_naming_a_ppg_does_not_move_second_0(written):
    spo2, noise = 97 + np.sin(TIME_S / 9), np.random.default_rng(0).normal(size=len(PPG))
    path = written(t1=30 + TIME_S, ppg1=PPG, spo2=spo2, t2=ROWS / 50, ppg2=noise)
    signals = read(path).ppg, read(path, ppg="ppg1").ppg, read_spo2(path)
    assert [signal.start_s for signal in signals] == [30] * 3


def test_a_second_ppg_from_another_time_does_not_displace_the_first(written):
    noise = np.random.default_rng(0).normal(size=len(PPG))
    found = read(written(timestamp=UNIX_S, ppg1=PPG, t2=ROWS / 50, ppg2=noise))
    assert (found.ppg.name, found.start_time.timestamp()) == ("ppg1", UNIX_S[0])


def test_spo2_is_mended_with_the_ppg_even_if_another_channel_states_the_given_rate(tmp_path):
    stated = {"Pleth": (PPG, FS / 10), "ECG": (np.sin(np.arange(10 * len(PPG)) / 9), FS)}
    stated["SpO2"] = 97 + np.sin(np.arange(600) / 9), 0.1
    signals = [edfio.EdfSignal(x, fs, label=name) for name, (x, fs) in stated.items()]
    edfio.Edf(signals).write(tmp_path / "slow.edf")
    assert read_spo2(tmp_path / "slow.edf", ReadOptions(FS)).fs == pytest.approx(1)


def test_the_rate_that_a_second_ppg_states_mends_neither_the_ppg_nor_the_spo2():
    stated = {"ppg1": (PPG, 100 * FS), "ppg2": (PPG, FS), "spo2": (97 + np.sin(np.arange(600)), 1)}
    source = Source([Channel(name, fs, x.copy) for name, (x, fs) in stated.items()])
    recording = choose(source, "", Limits(), fs=FS)
    assert not any("2500 Hz" in warning for warning in recording.warnings)
    ppg = recording.ppg
    assert (ppg.name, ppg.fs, choose_spo2(source, Limits(), FS).fs) == ("ppg2", FS, 1)


def arrays(folder, **clocks):
    """A file with a PPG for each clock, of which only ``wrist`` has a pulse."""
    noise = np.random.default_rng(0).normal(size=len(PPG))
    variables = {f"{site}_time": time for site, time in clocks.items()}
    variables |= {f"{site}_ppg": PPG if site == "wrist" else noise for site in clocks}
    return writers.write_npz(folder, variables)


def test_naming_a_ppg_among_arrays_does_not_move_second_0(tmp_path):
    path = arrays(tmp_path, wrist=30 + TIME_S, ear=TIME_S)
    assert [read(path, ppg=name).ppg.start_s for name in (None, "wrist_ppg")] == [30, 30]


def test_an_array_from_another_time_does_not_displace_the_first_ppg(tmp_path):
    found = read(arrays(tmp_path, wrist=UNIX_S, ear=TIME_S))
    assert (found.ppg.name, found.start_time.timestamp()) == ("wrist_ppg", UNIX_S[0])


def test_naming_a_light_of_an_emotibit_does_not_move_second_0(tmp_path):
    path = writers.write_emotibit_parsed(tmp_path)
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *rows[50:]]))
    starts_s = [read(path, ppg=name).ppg.start_s for name in (None, "PI")]
    assert starts_s == pytest.approx([2, 2])


def test_info_gives_each_signal_its_time_column_and_its_start(written):
    path = written(ecg_time=5 + ROWS / 100, ecg=np.sin(ROWS), ppg_time=2 + TIME_S, ppg=PPG)
    told = cli("info", path).out
    assert "For 'ppg': The time is the column 'ppg_time'" in told
    assert "For 'ecg': The time is the column 'ecg_time'" in told
    assert "Second 0 is the start of 'ppg'." in told
    assert "For 'ecg': The first row is at 3 s." in told


def test_info_says_why_a_time_column_was_not_used_and_which_gave_the_date(written):
    dates = stamps("2024-03-15 12:00").floor("s")
    path = written(timestamp=dates, time_s=TIME_S, time="soon", ppg=PPG)
    told = cli("info", path).out
    assert "The time column 'time' holds 'soon', which is not a time, so it was not used." in told
    assert "The date and time of the start are those in 'timestamp'." in told


def test_every_signal_that_is_left_out_with_its_clock_is_named(written):
    path = written(timestamp=UNIX_S, ppg=PPG, t2=ROWS / 50, ecg=np.sin(ROWS), resp=np.cos(ROWS))
    assert "'ecg', 'resp'" in read(path).warnings[0]


UNUSABLE_CLOCKS = pytest.mark.parametrize(
    "unusable", [ROWS, 0, "x"], ids=["a count", "a constant", "a word"]
)


@UNUSABLE_CLOCKS
def test_a_shorter_signal_whose_own_clock_is_unusable_is_not_timed_by_another(written, unusable):
    rows = np.where(len(ROWS) / 2 > ROWS, ROWS, np.nan)
    clock = pd.Series(unusable, index=ROWS).where(np.isfinite(rows))
    path = written(ppg_time=clock, ppg=PPG + 0 * rows, ecg_time=ROWS / 50, ecg=np.sin(ROWS))
    with pytest.raises(InputError, match="time column 'ppg_time'"):
        read(path)
    found = read(path, fs=FS)
    assert (found.ppg.fs, found.ecg.fs) == (FS, 50)
    found = read(written(ppg_time=TIME_S, ppg=PPG, ecg_time=clock, ecg=np.sin(rows)))
    assert (found.ppg.fs, found.ecg) == (FS, None)
    of_the_clock, of_the_ecg = found.warnings
    assert "time column 'ecg_time'" in of_the_clock
    assert "no rate was given" in of_the_ecg


@UNUSABLE_CLOCKS
@pytest.mark.parametrize("others", [{}, {"temp": np.where(ROWS < 100, 36.0, np.nan)}])
def test_a_signal_in_the_same_rows_borrows_a_clock_with_a_warning(written, unusable, others):
    found = read(written(ppg_time=TIME_S, ppg=PPG, ecg_time=unusable, ecg=np.sin(ROWS), **others))
    assert (found.ppg.fs, found.ecg.fs) == (FS, FS)
    (warning,) = found.warnings
    assert "'ecg_time'" in warning
    assert "'ppg_time' was used for 'ecg'" in warning
