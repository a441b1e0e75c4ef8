"""Clocks that gave a wrong rate, a wrong order or a mixture of people, without a word."""

from datetime import datetime

import edfio
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sqi_ml import read
from sqi_ml.errors import InputError
from sqi_ml.io.choose import choose, choose_spo2
from sqi_ml.io.limits import Limits
from sqi_ml.io.reader import read_breathing, read_spo2
from sqi_ml.io.source import Channel, Source
from sqi_ml.options import ReadOptions
from sqi_ml.simulate import Simulation
from tests.io import writers
from tests.support import cli

FS = 25
PPG = np.round(Simulation(600, fs=FS).run().recording.ppg.samples, 4)
ROWS = np.arange(len(PPG))
TIME_S = ROWS / FS
UNIX_S = 1_700_000_017 + TIME_S


@pytest.fixture
def written(tmp_path):
    def write(header=True, **columns):
        pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False, header=header)
        return tmp_path / "a.csv"

    return write


def assert_right(recording, warning=None):
    assert recording.ppg.fs == pytest.approx(FS, rel=1e-6)
    assert_allclose(recording.ppg.samples, PPG, atol=1e-6)
    assert warning is None or any(warning in text for text in recording.warnings)


def stamps(start, shift_from_row=0, shift="0h"):
    times = pd.Timestamp(start) + pd.to_timedelta(40 * ROWS, "ms")
    return times + pd.Timedelta(shift) * (shift_from_row <= ROWS).astype(int)


def test_a_packet_counter_is_not_a_clock(written):
    packets = 700 + ROWS // 3 * 7
    assert_right(read(written(False, a=packets, b=PPG, c=UNIX_S)))
    assert_right(read(written(False, a=packets, b=PPG), fs=FS))
    with pytest.raises(InputError, match="may count packets"):
        read(written(False, a=packets, b=PPG))


def test_the_users_rate_beats_a_guessed_unit_but_not_a_stated_one(written):
    assert_right(read(written(time=16 * ROWS, ppg=PPG), fs=FS), "25 Hz was used")
    assert_right(read(written(time_ms=40 * ROWS, ppg=PPG), fs=30), "was ignored")


@pytest.mark.parametrize("fs", [None, FS])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_unix_time_in_32_bits(tmp_path, suffix, fs):
    table = pd.DataFrame({"time": UNIX_S.astype(np.float32), "ppg": PPG})
    getattr(table, f"to_{suffix}")(tmp_path / f"a.{suffix}", index=False)
    assert_right(read(tmp_path / f"a.{suffix}", fs=fs), "every 128 s")


def test_a_coarse_clock_that_ticks_too_seldom_asks_for_the_rate(written):
    path = written(time=UNIX_S[:3500].astype(np.float32), ppg=PPG[:3500])
    with pytest.raises(InputError, match=r"too seldom.*fs"):
        read(path)
    assert read(path, fs=FS).ppg.fs == FS


@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"])
def test_stamps_cut_to_the_minute(written, layout):
    found = read(written(time=stamps("2024-03-15 12:10:20").strftime(layout), ppg=PPG))
    assert_right(found, "every 60 s")
    assert found.start_time == datetime(2024, 3, 15, 12, 10, 20)


def test_two_bare_fields_that_read_both_ways_are_refused(written):
    path = written(time=stamps("2024-03-15 12:10:20").strftime("%H:%M"), ppg=PPG)
    with pytest.raises(InputError, match="hours and minutes, at 25 Hz, or minutes and seconds"):
        read(path)
    assert_right(read(path, fs=FS))


@pytest.mark.parametrize(
    ("start", "shift", "words"),
    [
        ("2024-10-27 02:55", "-1h", "back by an hour at data row 7501"),
        ("2024-11-03 01:55", "-1h", "back by an hour at data row 7501"),
        ("2024-03-31 01:55", "1h", "forward by an hour at data row 7501"),
    ],
)
def test_a_change_of_the_clocks(written, start, shift, words):
    assert_right(read(written(time=stamps(start, 7500, shift), ppg=PPG)), words)


def test_an_hour_without_rows_on_another_day_is_a_gap(written):
    assert read(written(time=stamps("2024-06-05 01:55", 7500, "1h"), ppg=PPG)).duration_s == 4200


@pytest.mark.parametrize("row", [0, 5000, len(PPG) - 1])
@pytest.mark.parametrize("wrong", [lambda s: 0, lambda s: s + 3000, lambda s: s - 200])
def test_one_wild_stamp(written, row, wrong):
    time_s = UNIX_S.copy()
    time_s[row] = wrong(time_s[row])
    found = read(written(time=time_s, ppg=PPG))
    assert_right(found, f"data row {row + 1} ")
    assert found.start_time.timestamp() == pytest.approx(UNIX_S[0], abs=0.01)


@pytest.mark.parametrize("cut", range(1, 24, 2))
@pytest.mark.parametrize("order", [["time", "ppg"], ["ppg", "time"]])
def test_a_last_row_cut_short(written, order, cut):
    counts = np.round(50_000 + 900 * PPG)
    columns = {"time": 1000 * UNIX_S, "ppg": counts}
    path = written(**{name: np.round(columns[name]).astype(int) for name in order})
    path.write_bytes(path.read_bytes()[:-cut])
    samples = read(path).ppg.samples
    assert len(samples) >= len(PPG) - 2
    assert_array_equal(samples[np.isfinite(samples)], counts[: np.isfinite(samples).sum()])


def test_a_logger_that_keeps_skipping_has_no_gaps(written):
    is_kept = np.random.default_rng(0).random(len(PPG)) > 0.25
    is_kept[::3] = is_kept[-1] = True
    found = read(written(time_ms=40 * ROWS[is_kept], ppg=PPG[is_kept]))
    assert np.isfinite(found.ppg.samples).all()
    assert found.duration_s == pytest.approx(600, abs=0.1)


def test_times_in_brackets(tmp_path):
    lines = (f"[{time}] {x}\n" for time, x in zip(stamps("2024-03-15 12:10"), PPG, strict=True))
    (tmp_path / "a.cap").write_text("".join(lines))
    assert_right(read(tmp_path / "a.cap"))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("take_turns", [False, True])
@pytest.mark.parametrize(
    ("name", "values"), [("device", ("A", "B")), ("Subject ID", (1, 2)), ("who", ("A", "B"))]
)
def test_several_people_in_one_table(tmp_path, name, values, take_turns, suffix):
    people = zip(values, (3 + PPG[::-1], PPG), (0, 0.013), strict=True)
    table = pd.concat(pd.DataFrame({name: v, "time": UNIX_S + s, "ppg": x}) for v, x, s in people)
    path = tmp_path / f"a.{suffix}"
    getattr(table.sort_values("time") if take_turns else table, f"to_{suffix}")(path, index=False)
    with pytest.raises(InputError, match=f"the column '{name}' tells several people"):
        read(path)
    assert_right(read(path, select=f"{name}={values[1]}"))
    assert_right(read(path, select=str(values[1])))
    with pytest.raises(InputError, match=f"no {name} 'C'"):
        read(path, select="C")


def test_a_column_of_activities_divides_nothing(written):
    path = written(time=UNIX_S, activity=np.where(ROWS < 7000, "sit", "walk"), ppg=PPG)
    assert_right(read(path))
    assert read(path, select="activity=sit").duration_s == 280
    with pytest.raises(InputError, match="no column 'subject'"):
        read(path, select="subject=1")


def test_time_that_starts_again_is_refused_at_its_row(written):
    with pytest.raises(InputError, match=r"goes back by 299\.96 s at data row 7501"):
        read(written(time_s=TIME_S % 300, ppg=PPG))


@pytest.mark.parametrize("name", ["dev_id", "band", "u"])
def test_two_devices_that_take_turns_under_any_name(written, name):
    both = np.column_stack([3 + PPG[::-1], PPG]).ravel()
    path = written(**{name: np.tile([1, 2], len(PPG))}, time=np.repeat(UNIX_S, 2), ppg=both)
    with pytest.raises(InputError, match=f"the column '{name}' tells several"):
        read(path)
    assert_right(read(path, select="2"))


@pytest.mark.parametrize(
    "columns",
    [
        {"pid": ROWS // 25},
        {"user": ROWS // 700 % 2},
        {"state": ROWS // 25 % 3, "hr": 70 + ROWS // 25 % 3 * 9 + ROWS // 6000},
    ],
    ids=["packets", "a switch", "held readings"],
)
def test_numbers_that_tell_nobody_apart(written, columns):
    assert_right(read(written(time=UNIX_S, ppg=PPG, **columns)))


def test_chosen_rows_keep_their_distance_without_a_clock(written):
    activity = np.array(["walk", "rest", "walk", "rest", "walk"]).repeat(3000)
    found = read(written(activity=activity, ppg=PPG), fs=FS, select="activity=rest")
    assert_allclose(found.ppg.samples, np.where(activity == "rest", PPG, np.nan)[3000:12_000])


def test_unnamed_whole_seconds_are_a_guess_that_the_user_can_overrule(written):
    assert_right(read(written(False, a=ROWS // FS, b=PPG)), "whole seconds")
    assert_right(read(written(False, a=ROWS // 50, b=PPG), fs=FS))


def test_a_short_burst_before_a_pause_keeps_its_time(written):
    found = read(written(time=UNIX_S[:1500] + 600 * (ROWS[:1500] >= 25), ppg=PPG[:1500]))
    assert (found.duration_s, found.warnings) == (660, ())


def test_the_autumn_change_during_a_pause(written):
    found = read(written(time=stamps("2024-10-27 02:45", 7500, "-40min"), ppg=PPG))
    assert found.duration_s == 600 + 20 * 60
    assert_allclose(found.ppg.samples[np.isfinite(found.ppg.samples)], PPG)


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


@pytest.mark.parametrize(
    ("above", "fs"),
    [
        ("ECG sampling rate: 250 Hz\n# PPG sampling rate: 25 Hz", None),
        ("Accelerometer sample rate: 50 Hz", FS),
        ("Sample Rate (Hz),100\n# Sample Average,4", FS),
        ("fps: 25", None),
    ],
)
def test_only_the_ppgs_rate_in_a_header_counts(written, above, fs):
    path = written(ppg=PPG)
    path.write_text(f"# {above}\n{path.read_text()}")
    assert_right(read(path, fs=fs))


def test_recordings_below_each_other_without_a_clock(written):
    with pytest.raises(InputError, match="'caseid' tells several"):
        read(written(caseid=ROWS // 7500, ppg=PPG), fs=FS)
    assert_right(read(written(ID=7 + ROWS // 7500, ppg=PPG), fs=FS), "'ID' has 2 values")


def test_devices_that_take_turns_without_a_column_are_told_from_hum(written):
    both = np.column_stack([9 + PPG[::-1], PPG]).ravel()
    assert "2 separate curves" in read(written(ppg=both), fs=50).warnings[0]
    assert read(written(ppg=PPG + 9 * (ROWS % 2)), fs=FS).warnings == ()


@pytest.mark.parametrize("size", [1, 10])
def test_lost_packets_without_a_clock_are_a_gap(written, size):
    kept = np.r_[:5000, 5100 : len(PPG)]
    found = read(written(packet=kept // size % 256, ppg=PPG[kept]), fs=FS)
    assert np.flatnonzero(np.isnan(found.ppg.samples)).tolist() == list(range(5000, 5100))


def test_a_clock_of_twelve_hours_passes_one(written):
    assert_right(read(written(time=stamps("2024-03-15 12:55").strftime("%I:%M:%S.%f"), ppg=PPG)))


def test_the_day_numbers_of_matlab(written):
    found = read(written(time=739_312.5 + TIME_S / 86_400, ppg=PPG))
    assert_right(found)
    assert found.start_time == datetime(2024, 3, 1, 12)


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
