"""Clocks that gave a wrong rate, a wrong order or a mixture of people, without a word."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sqi_ml import read
from sqi_ml.errors import InputError
from tests.io.clocks import FS, PPG, ROWS, TIME_S, UNIX_S, assert_right, stamps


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
