"""Timestamps, zones and days, also when the clocks change; wear and rest."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import fastavro
import numpy as np
import pandas as pd
import pytest

from sqi_ml import InputError, Recording, Signal, assess, assess_night, load_result, read
from sqi_ml.io.corpus import read_corpus
from sqi_ml.simulate import Simulation
from sqi_ml.simulate.night import NightSimulation
from sqi_ml.wall_clock import WallClock
from tests.io import writers
from tests.study.test_epoch_figures import joined

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture(scope="module")
def minute():
    return Simulation(60, ecg_fs=128).run().recording


@pytest.mark.parametrize(
    ("own", "options", "start", "zone"),
    [
        (None, {}, None, None),
        (datetime(2024, 7, 1, 9), {}, "2024-07-01T09:00:00", None),
        (datetime(2024, 7, 1, 9), {"timezone": BERLIN}, "2024-07-01T09:00:00+02:00", BERLIN.key),
        (datetime(2024, 7, 1, 9, tzinfo=UTC), {}, "2024-07-01T09:00:00+00:00", "UTC"),
        (
            pd.Timestamp("2024-07-01 09:00Z"),
            {"timezone": "-3:30"},
            "2024-07-01T05:30:00-03:30",
            "-03:30",
        ),
        (None, {"start_time": "2024-07-01 09:00+01:00"}, "2024-07-01T09:00:00+01:00", "+01:00"),
        (None, {"start_time": "1719824400"}, "2024-07-01T09:00:00+00:00", "UTC"),
        (
            datetime(2000, 1, 1),
            {"start_time": datetime(2024, 7, 1, 9, tzinfo=BERLIN)},
            "2024-07-01T09:00:00+02:00",
            BERLIN.key,
        ),
        (datetime(2024, 7, 1, 9, tzinfo=ZoneInfo("CET")), {}, "2024-07-01T09:00:00+02:00", "CET"),
        (date(2024, 7, 1), {}, "2024-07-01", None),
    ],
)
def test_the_start_is_given_in_the_zone(minute, own, options, start, zone):
    result = assess(replace(minute, start_time=own), "classic", **options)
    assert (result.summary["start_time"], result.summary["timezone"]) == (start, zone)
    is_known = start is not None and "T" in start
    assert (result.days is not None) == is_known
    for name in ("pulses", "windows", "hrv", "heartbeats", "pat"):
        assert ("timestamp" in result.tables[name]) == is_known
    if is_known:
        later_s = (result.pulses.timestamp - pd.Timestamp(start)).dt.total_seconds()
        np.testing.assert_allclose(later_s, result.pulses.beat_s, atol=0.00051)


def test_a_date_completes_a_file_that_has_only_its_time(minute):
    result = assess(replace(minute, time_of_day=time(22, 30)), "classic", start_time="2024-07-01")
    assert result.summary["start_time"] == "2024-07-01T22:30:00"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"timezone": "Mars/Olympus"}, "no time zone"),
        ({"timezone": "EST"}, "no time zone"),
        ({"timezone": "../../etc/passwd"}, "no time zone"),
        ({"timezone": 2}, "takes a name"),
        ({"start_time": "yesterday"}, "not a date and time"),
        ({"start_time": "0001-01-01 00:00"}, "not a date and time"),
        ({"start_time": "2024-07-01"}, "needs a time of day"),
        ({"start_time": "2024-10-27 02:30", "timezone": BERLIN}, "comes twice"),
        ({"start_time": "2024-03-31 02:30", "timezone": BERLIN}, "does not exist"),
    ],
)
def test_an_unclear_start_or_zone_is_refused(minute, options, cause):
    with pytest.raises(InputError, match=cause):
        assess(minute, **options)


def test_a_zone_without_a_start_is_warned_of(minute):
    assert "start is unknown" in assess(minute, "classic", timezone=BERLIN).summary["warnings"][0]


@pytest.mark.parametrize(
    ("start", "zone", "hours"),
    [
        ("2024-03-30 12:00", "Europe/Berlin", [24, 23, 24]),
        ("2024-10-26 12:00", "Europe/Berlin", [24, 25, 24]),
        ("2024-09-07 12:00", "America/Santiago", [24, 23, 24]),  # that day has no midnight
        ("2024-04-06 12:00", "Australia/Lord_Howe", [24, 24.5, 24]),
    ],
)
def test_a_day_on_which_the_clocks_change_has_its_own_length(start, zone, hours):
    clock = WallClock(datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)))
    dates, midnights_s = clock.days(48 * 3600)
    assert (len(dates), midnights_s[0], list(np.diff(midnights_s) / 3600)) == (3, -43_200, hours)


def test_timestamps_and_days_through_the_hour_that_comes_twice(minute, tmp_path):
    result = assess(minute, "classic", start_time="2024-10-27T02:59:40+02:00", timezone=BERLIN)
    result.save(tmp_path, report=False)
    assert pd.read_csv(tmp_path / "windows.csv").timestamp[1:3].tolist() == [
        "2024-10-27T02:59:50.000+02:00",
        "2024-10-27T02:00:00.000+01:00",
    ]
    day = result.days.iloc[0]
    assert (day.end_s - day.start_s, day.wear_s) == (25 * 3600, 60)


@pytest.mark.parametrize("start", ["2024-03-31 01:59:30", "2024-10-27 02:59:30"])
def test_a_file_of_local_times_is_whole_across_a_change_of_the_clocks(minute, tmp_path, start):
    first = datetime.fromisoformat(start).replace(tzinfo=BERLIN)
    times = pd.date_range(first.astimezone(UTC), periods=3840, freq="15625us").tz_convert(BERLIN)
    table = pd.DataFrame({"time": times.tz_localize(None), "ppg": minute.ppg.samples})
    table.to_csv(tmp_path / "a.csv", index=False)
    given = first if first.month == 10 else None  # that time comes twice
    result = assess(read(tmp_path / "a.csv"), "classic", timezone=BERLIN, start_time=given)
    assert result.summary["duration_s"] == pytest.approx(60, abs=0.02)
    assert result.windows.timestamp[5] == times[50 * 64]
    result.save(tmp_path / "out", report=False)
    assert load_result(tmp_path / "out", read(tmp_path / "a.csv")).recording.duration_s < 61


@pytest.mark.parametrize(("day", "later_s"), [("2024-03-31", 1200), ("2024-10-27", 8400)])
def test_a_gap_in_local_times_that_holds_the_change_gets_its_true_length(
    minute, tmp_path, day, later_s
):
    parts = [pd.date_range(f"{day} {at}", periods=1920, freq="15625us") for at in ("1:50", "3:10")]
    table = pd.DataFrame({"time": parts[0].append(parts[1]), "ppg": minute.ppg.samples})
    table.to_csv(tmp_path / "a.csv", index=False)
    recording, epochs = read(tmp_path / "a.csv"), [("a", "03:10:00", "03:10:30")]
    row = assess(recording, "classic", timezone=BERLIN, epochs=epochs).epochs.iloc[0]
    assert (row.start_s, row.recorded_fraction) == pytest.approx((later_s, 1), abs=0.01)
    # The same samples in elapsed seconds, as arrays and most formats have them, stay as they are.
    plain = Recording(recording.ppg, start_time=recording.start_time)
    assert assess(plain, "classic", timezone=BERLIN).summary["duration_s"] == pytest.approx(4830)


def test_embraceplus_keeps_its_zone_and_its_tags(tmp_path):
    for start_s, offset_s in ((0, -5 * 3600), (20, -4 * 3600)):
        path = writers.write_avro(tmp_path, start_s)
        with path.open("rb") as file:
            record = next(fastavro.reader(file)) | {"timezone": offset_s}
        record["rawData"]["tags"] = {"tagsTimeMicros": [(1_700_000_010 + start_s) * 10**6]}
        with path.open("wb") as file:
            fastavro.writer(file, writers.schema_of(record, "Session"), [record])
    result = assess(read(tmp_path), "classic", epochs="recording")
    assert result.summary["start_time"] == "2023-11-14T17:13:20-05:00"
    assert result.recording.start_time.tzinfo == timezone(timedelta(hours=-5))
    assert result.epochs.end_s.tolist() == [10, 30, 40]
    assert "offset from UTC changes" in " ".join(result.summary["warnings"])


def test_a_nights_scoring_stays_in_place_under_another_start_and_zone(tmp_path):
    files = NightSimulation(duration_s=400, n_arousals=2).write(tmp_path, "night")
    plain = assess_night(*files, "classic")
    moved = assess_night(*files, "classic", start_time="2030-01-01 23:00", timezone=BERLIN)
    assert moved.events.start_s.tolist() == plain.events.start_s.tolist()
    since = moved.events.timestamp - pd.Timestamp("2030-01-01 23:00+01:00")
    assert since.dt.total_seconds().tolist() == pytest.approx(list(plain.events.start_s), abs=1e-3)


@pytest.fixture(scope="module")
def evening():
    """Ten minutes each: calm at 75 bpm, in motion, on a table, calm at 60, and a gap. Then calm."""
    rng = np.random.default_rng(0)
    on_table = Recording(
        Signal(rng.normal(0, 0.02, 600 * 64), 64),
        Signal(rng.normal([0, 0, 1], 0.002, (600 * 32, 3)), 32),
    )
    bumps = np.arange(600 * 32) % (200 * 32) > 198 * 32
    acc = on_table.acc.samples + bumps[:, None] * rng.normal(0, 0.2, (600 * 32, 3))
    on_table = replace(on_table, acc=Signal(acc, 32))
    parts = [
        Simulation(600, hr_bpm=75, variability_ms=10),
        Simulation(600, hr_bpm=110, motion_s=((0, 600),)),
        Simulation(1260, hr_bpm=60, variability_ms=30, dropouts_s=((600, 1200),)),
    ]
    first, moving, last = (part.run().recording for part in parts)
    return joined(first, moving, on_table, last)


@pytest.mark.parametrize("model", [None, "classic"])
def test_time_off_the_body_is_told_from_motion_and_from_a_gap(evening, model):
    result = assess(evening, model, start_time="2024-07-01 23:35", epochs=[("a", 1300, 1700)])
    days = result.days.set_index("date")
    expected = {
        "recorded_s": [1500, 960],
        "wear_s": [1200, 660],
        "off_body_s": [300, 300],
        "motion_s": [600, 0],
        "rest_s": [360, 420],
    }
    for name, seconds in expected.items():
        assert days[name].tolist() == pytest.approx(seconds, abs=70), name
    assert days.index.tolist() == ["2024-07-01", "2024-07-02"]
    assert days.wear_fraction.tolist() == pytest.approx(list(days.wear_s / 86_400), abs=1e-4)
    assert days.resting_hr_bpm.tolist() == pytest.approx([75, 60], abs=1)
    calm = [result.hrv.rmssd_ms[1], result.hrv.rmssd_ms[7]]
    assert days.resting_rmssd_ms.tolist() == pytest.approx(calm, rel=0.1)
    assert (result.epochs.hr_reason[0], result.epochs.wear_fraction[0]) == ("off the body", 0)


def test_without_an_accelerometer_time_without_a_pulse_is_neither(evening):
    day = assess(replace(evening, acc=None), start_time="2024-07-01 12:00").days.iloc[0]
    assert np.isnan(day.motion_s)
    assert day.off_body_s == 0
    assert day.unknown_s > 540
    assert day.wear_s + day.unknown_s == day.recorded_s
    assert day.resting_hr_bpm == pytest.approx(60, abs=1)


def test_a_day_without_rest_says_so(minute):
    day = assess(minute, "classic", start_time="2024-07-01 12:00").days.iloc[0]
    assert (np.isnan(day.resting_hr_bpm), day.resting_reason) == (True, "too little rest")


def test_the_resting_rate_of_a_real_day_is_near_the_ecgs_lowest(data):
    record = read_corpus(data / "dalia").records[0]
    day = assess(record.read(), start_time="2024-07-01 09:00").days.iloc[0]
    lowest_bpm = record.hr.hr_bpm.rolling(150).mean().min()  # a value every 2 s
    assert day.resting_hr_bpm == pytest.approx(lowest_bpm, abs=2)
    assert day.wear_s == day.recorded_s


def test_a_quiet_wrist_with_a_poor_signal_is_still_worn(data):
    day = assess(read(data / "e4/wesad/S5_E4_Data")).days.iloc[0]
    assert day.off_body_s == 0


@pytest.mark.parametrize(
    ("start", "zone", "changes"),
    [
        ("2024-03-29 02:00:00.25", "Europe/Berlin", [(2 * 86_400 - 0.25, 3600)]),
        ("2024-10-26 03:00", "Europe/Berlin", [(86_400, -3600)]),
        ("2024-10-06 01:00", "Australia/Lord_Howe", [(3600, 1800)]),
        ("2010-03-14 00:00", "America/St_Johns", [(60, 3600)]),
        ("2024-03-31 03:00", "Europe/Berlin", []),
        ("2024-03-30 12:00", None, []),
    ],
)
def test_the_changes_of_the_clocks_are_found_to_the_second(start, zone, changes):
    clock = WallClock(datetime.fromisoformat(start).replace(tzinfo=zone and ZoneInfo(zone)))
    assert clock.changes(3 * 86_400) == changes
