"""Live text gives the right samples at the right times, however a device prints them."""

import os
from dataclasses import dataclass
from datetime import datetime, timedelta
from threading import Event

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sqi_ml
from sqi_ml.errors import InputError
from sqi_ml.io.live import arrival, text
from sqi_ml.io.live.feed import Chunk, Silence
from sqi_ml.io.live.rows import RowReader
from sqi_ml.io.live.text import TextFeed
from sqi_ml.io.text.rows import Flaws
from sqi_ml.options import ReadOptions
from sqi_ml.simulate import Simulation

FS = 25
PPG = np.rint(5000 + 400 * Simulation(16, fs=FS).run().recording.ppg.samples).astype(int)
ROWS = list(enumerate(PPG))
LATE = 300  # a row that comes after the opening lines


@dataclass
class Seen:
    ppg: np.ndarray
    acc: np.ndarray | None
    fs: float
    warnings: str
    feed: TextFeed


def gathered(feed, arrived):
    chunks = [one for one in arrived if isinstance(one, Chunk)]
    ppg = np.concatenate([chunk.ppg for chunk in chunks]).squeeze()
    acc = np.concatenate([chunk.acc for chunk in chunks]) if chunks[0].acc_fs else None
    return Seen(ppg, acc, chunks[0].fs, " ".join(feed.warnings()), feed)


@pytest.fixture
def pipe(monkeypatch):
    """Reads lines or bytes that arrive in blocks of a given size."""

    def read(data, size=997, keep_in=None, **reading):
        data = data if isinstance(data, bytes) else "".join(f"{x}\n" for x in data).encode()
        blocks = (data[at : at + size] for at in range(0, len(data), size))
        monkeypatch.setattr(text, "from_pipe", lambda _: blocks)
        feed = TextFeed(0, ReadOptions(**reading), keep_in)
        return gathered(feed, feed.chunks(Event()))

    return read


def without(rows, count=0):
    expected = PPG.astype(float)
    expected[rows if not count else slice(rows, rows + count)] = np.nan
    return expected


def clock_time(row):
    return datetime(2024, 1, 31, 23, 59, 50) + timedelta(seconds=row / FS)


BANNER = ["ets Jun  8 2016 00:22:57", "rst:0x1 (POWERON_RESET),boot:0x13", "Sensor ready", ""]
SELF_TIMED = {
    "stated rate": [*BANNER, "# sampling rate: 25 Hz", *PPG],
    "seconds": ["time_s,ppg", *(f"{n / FS},{x}" for n, x in ROWS)],
    "empty rows": ["time_s,ppg", *(f"{n / FS},{x}" + "\n," * (n == LATE) for n, x in ROWS)],
    "tabs and units": ["time\tpleth", "ms\ta.u.", *(f"{40 * n}\t{x}" for n, x in ROWS)],
    "no header": [f"{40 * n + 777} {x}" for n, x in ROWS],
    "decimal commas": ["Zeit;PPG", *(f"{n / FS};{x},0".replace(".", ",") for n, x in ROWS)],
    "labels": [*BANNER, *(f"millis={40 * n}, ir={x}" for n, x in ROWS)],
    "timer overflows": ["millis,ppg", *(f"{(53_000 + 40 * n) % 2**16},{x}" for n, x in ROWS)],
    "unix time": ["timestamp,ppg", *(f"{1.7e9 + n / FS:.2f},{x}" for n, x in ROWS)],
    "past midnight": ["time,ppg", *(f"{clock_time(n):%FT%T.%f},{x}" for n, x in ROWS)],
    "serial monitor": [f"{clock_time(n):%T.%f} -> {x}" for n, x in ROWS],
    "batches": ["time_ms,ppg", *(f"{200 * (n // 5)},{x}" for n, x in ROWS)],
    "whole seconds": ["time,ppg", *(f"{clock_time(n):%T},{x}" for n, x in ROWS)],
}


@pytest.mark.parametrize("style", SELF_TIMED)
def test_a_text_that_tells_its_rate_is_read_exactly(pipe, style):
    seen = pipe(SELF_TIMED[style])
    assert seen.fs == pytest.approx(FS)
    assert_array_equal(seen.ppg, PPG)
    assert "missing" not in seen.warnings
    assert "reset" not in seen.warnings


@pytest.mark.parametrize(
    ("end", "encoding"),
    [("\r\n", "utf-8-sig"), ("\r", "ascii"), ("\n\n", "ascii"), ("\r\n", "utf-16")],
)
def test_blocks_may_end_anywhere(pipe, end, encoding):
    data = "".join(f"{line}{end}" for line in ["ppg", *PPG[:130]]).encode(encoding)
    seen = pipe(data, size=5, fs=FS)
    assert_array_equal(seen.ppg, PPG[:130])
    assert seen.warnings == ""


def test_a_bad_cell_is_a_missing_sample_and_a_message_takes_no_time(pipe):
    lines = [str(x) for x in PPG]
    lines[LATE : LATE + 4] = ["", "5\xff1x", "ERR", "nan"]
    lines[LATE + 9 : LATE + 9] = ["Battery low: 12%", "# marker", "Reconnecting..."]
    seen = pipe(lines, fs=FS)
    assert_array_equal(seen.ppg, without(LATE, 4))
    assert "data row 301, 'column 1' is empty or garbled. Such cells (4)" in seen.warnings
    assert "'Battery low: 12%' holds no sample. Such lines (2)" in seen.warnings


@pytest.mark.parametrize("between", [",", " ", ";", "\t"])
def test_bad_rows_of_a_table_keep_their_time(pipe, between):
    lines = [f"{x}{between}36" for x in PPG]
    lines[LATE : LATE + 2] = [f"5x!{between}36", f"50{between}3650{between}36"]
    lines[LATE + 9 : LATE + 9] = ["Sensor was reset", f"ppg{between}temp", ""]
    assert_array_equal(pipe([f"ppg{between}temp", *lines], fs=FS).ppg, without(LATE, 2))


def test_a_half_written_last_line_is_left_out(pipe):
    whole = "\n".join(map(str, PPG)).encode()
    assert_array_equal(pipe(whole, fs=FS).ppg, PPG)
    seen = pipe(whole[:-2], fs=FS)
    assert_array_equal(seen.ppg, PPG[:-1])
    assert "half written" in seen.warnings


def test_channels_are_chosen_by_name_and_acceleration_is_brought_to_g(pipe):
    lines = ["spo2,red,ir,az,ax,ay", *(f"98,{x},{2 * x},16384,0,{n % 2}" for n, x in ROWS)]
    seen = pipe(lines, fs=FS)
    assert sorted(seen.ppg[LATE]) == [PPG[LATE], 2 * PPG[LATE]]
    assert_allclose(seen.acc[LATE], [0, 0, 1])
    assert_array_equal(pipe(lines, fs=FS, ppg="IR").ppg, 2 * PPG)


@pytest.mark.parametrize("silent", ["0,0,0", ",,"])
def test_an_accelerometer_that_starts_late_is_waited_for(pipe, silent):
    lines = ["ppg,ax,ay,az", *(f"{x},{silent if n < 6 * FS else '0,0,9.81'}" for n, x in ROWS)]
    seen = pipe(lines, fs=FS)
    assert_allclose(seen.acc[LATE], [0, 0, 1], atol=0.01)
    assert "neither read nor saved" not in seen.warnings
    assert "neither read nor saved" in pipe(lines[: 5 * FS], fs=FS).warnings


def test_the_head_of_an_e4_file_is_no_sample(pipe):
    seen = pipe(["1495437325.000000", "64.000000", *PPG])
    assert seen.fs == 64
    assert_array_equal(seen.ppg, PPG)


def test_a_sensor_with_its_own_rate_leaves_no_gaps(pipe):
    header = "time_ms,ppg,x [mg],y [mg],z [mg]"
    seen = pipe(
        [header, *(f"{40 * n},{x}," + ("3,4,1000" if n % 2 == 0 else ",,") for n, x in ROWS)]
    )
    assert_allclose(seen.acc, np.tile([0.003, 0.004, 1], (len(PPG), 1)))
    in_turn = (f"{40 * n},,3,4,1000\n{40 * n + 20},{x},,," for n, x in ROWS)
    assert_array_equal(pipe([header, *in_turn]).ppg, PPG)


@pytest.mark.parametrize(
    ("name", "stamp", "fs"),
    [
        ("time_ms", lambda n: 40 * n, None),
        ("sample", lambda n: n % 256, FS),
        ("time", lambda n: 10 * n, FS),
    ],
)
@pytest.mark.parametrize("lost", [[50, 51, 52], [*range(250, 280)], [396, 397]])
def test_a_clock_or_a_counter_shows_lost_rows(pipe, name, stamp, fs, lost):
    seen = pipe([f"{name},ppg", *(f"{stamp(n)},{x}" for n, x in ROWS if n not in lost)], fs=fs)
    assert_array_equal(seen.ppg, without(lost))
    assert f"Such rows ({len(lost)}) count as missing" in seen.warnings


def test_one_lost_row_is_bridged(pipe):
    seen = pipe(["time_ms,ppg", *(f"{40 * n},{x}" for n, x in ROWS if n != LATE)])
    assert seen.ppg[LATE] == (PPG[LATE - 1] + PPG[LATE + 1]) / 2


def test_jitter_delays_and_wild_stamps_move_no_sample(pipe):
    time_ms = 9000 + 40.0 * np.arange(len(PPG)) + np.random.default_rng(0).uniform(0, 30, len(PPG))
    time_ms[LATE : LATE + 10] = time_ms[LATE + 10]
    time_ms[[0, 200, 350, -1]] = 7, 0, 9e9, 95_000
    seen = pipe(["time_ms,ppg", *(f"{t:.0f},{x}" for t, x in zip(time_ms, PPG, strict=True))])
    assert seen.fs == pytest.approx(FS, rel=0.005)
    assert_array_equal(seen.ppg, PPG)


@pytest.mark.parametrize(("leap_s", "told"), [(-11, "goes back"), (1e9, "leaps ahead")])
def test_a_clock_that_is_set_leaves_no_gap(pipe, tmp_path, leap_s, told):
    lines = ["time_s,ppg", *(f"{n / FS + leap_s * (n >= LATE)},{x}" for n, x in ROWS)]
    seen = pipe(lines, keep_in=tmp_path)
    assert f"At 12.0 s, 'time_s' {told}" in seen.warnings
    assert_array_equal(seen.ppg, PPG)
    assert_array_equal(seen.feed.recording().ppg.samples, PPG)


def test_a_rate_that_changes_is_told(pipe):
    time_ms = np.cumsum(np.where(np.arange(3 * len(PPG)) < 200, 40, 44))
    lines = (f"{t},{x}" for t, x in zip(time_ms, np.tile(PPG, 3), strict=True))
    assert "gave 25 Hz at first, and 23." in pipe(["time_ms,ppg", *lines]).warnings


def test_the_kept_samples_are_read_without_options(pipe, tmp_path):
    lines = [f"{clock_time(n):%FT%T.%f},{x},0,0,9.80665,{n % 7}" for n, x in ROWS if n // 5 != 60]
    seen = pipe(["time,finger,x,y,z,ECG", *lines], keep_in=tmp_path, ppg="finger")
    kept = sqi_ml.read(tmp_path / "samples.csv")
    assert (kept.ppg.fs, kept.warnings) == (FS, ())
    assert_array_equal(kept.ppg.samples, without(LATE, 5))
    assert_allclose(kept.acc.samples[0], [0, 0, 1])
    assert kept.ecg.samples[6] == 6
    assert seen.feed.recording().start_time == clock_time(0)


@pytest.mark.parametrize(
    ("lines", "reading", "told"),
    [
        (PPG, {}, r"standard input: there is no time column .* `fs=`"),
        (["t,ppg", *(f"{n},{x}" for n, x in ROWS)], {}, "leaves its unit open"),
        (["left,right", *(f"{x},{x}" for x in PPG)], {"fs": FS}, "cannot tell which is the PPG"),
        (["ppg", *PPG], {"fs": FS, "ppg": "ir"}, "no channel 'ir'. Choose one of 'ppg'"),
        (["No finger?"] * 9, {"fs": FS}, r"only lines like 'No finger\?'"),
        (b"1 " * 40_000, {"fs": FS}, "on a line of its own"),
        (["device,ppg", *(f"{'AB'[n % 2]},{x}" for n, x in ROWS)], {"fs": FS}, "lines of one"),
        (["ppg,temp", *(f"{x},36" for x in PPG), "temp,ppg"], {"fs": FS}, "columns have changed"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_the_way_out(pipe, lines, reading, told):
    with pytest.raises(InputError, match=told):
        pipe(lines, **reading)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(text, "SILENCE_S", 0.02)
    monkeypatch.setattr(arrival, "_POLL_S", 0.005)


def until_silent(arriving, at_least=0):
    """The next chunks, up to a silence that comes after at least so many samples."""
    chunks = []
    for one in arriving:
        if isinstance(one, Chunk):
            chunks.append(one)
        elif sum(len(chunk.ppg) for chunk in chunks) >= at_least:
            return chunks, one
    raise AssertionError("the feed ended")


def as_lines(samples):
    return "".join(f"{x}\n" for x in samples)


def test_a_pipe_is_read_line_by_line_and_its_silence_is_told(impatient):
    reader, writer = os.pipe()
    arriving = TextFeed(reader, ReadOptions(fs=FS)).chunks(Event())
    assert "Nothing arrives" in until_silent(arriving)[1].advice
    os.write(writer, as_lines(PPG).encode())
    until_silent(arriving, len(PPG))
    os.write(writer, b"4321\n12")
    assert until_silent(arriving, 1)[0][0].ppg.tolist() == [[4321]]
    os.close(writer)
    assert all(isinstance(one, Silence) for one in arriving)
    os.close(reader)


def test_a_file_is_followed_while_it_is_made_emptied_and_replaced(impatient, tmp_path):
    path, stop = tmp_path / "log.csv", Event()
    feed = TextFeed(path, ReadOptions(fs=FS))
    arriving = feed.chunks(stop)
    assert "There is no file" in until_silent(arriving)[1].advice
    path.write_text("ppg\n" + as_lines(PPG[:130]))
    chunks, silence = until_silent(arriving, 130)
    assert "does not grow" in silence.advice
    path.write_text("ppg\n" + as_lines(PPG[130:300]))  # it is longer than before
    chunks += until_silent(arriving, 170)[0]
    with path.open("a") as file:
        file.write(as_lines(PPG[300:310]))
    (tmp_path / "new").write_text("ppg\n" + as_lines(PPG[310:]))
    (tmp_path / "new").replace(path)
    chunks += until_silent(arriving, 100)[0]
    stop.set()
    seen = gathered(feed, [*chunks, *arriving])
    assert_array_equal(seen.ppg, PPG)
    assert "emptied or replaced" in seen.warnings


@pytest.mark.parametrize(
    ("opening", "later", "values"),
    [
        ([b"987", b"1.012"], [b"1.015", b"1.020"], [1015, 1020]),
        ([b"512.345", b"512.346"], [b"512.347", b"512348"], [512.347, 512348]),
    ],
    ids=["thousands", "a lost point"],
)
def test_the_decimal_mark_of_the_opening_lines_holds(opening, later, values):
    reader = RowReader([b"ppg", *opening * 20], Flaws())
    assert reader.read(later)["ppg"].tolist() == values


def test_a_lone_later_value_does_not_settle_the_decimal_mark():
    reader = RowReader([b"ppg", *[b"987", b"990"] * 20], Flaws())
    reader.read([b"1.012"])
    assert reader.read([b"1.010", b"995"])["ppg"].tolist() == [1010, 995]
    assert reader.read([b"1.020"])["ppg"].tolist() == [1020]


@pytest.mark.parametrize("garbled", [b"512346", b"512.345512.346"])
@pytest.mark.parametrize("place", [0, 30, 90])
def test_one_garbled_line_does_not_make_thousands_of_decimals(garbled, place):
    lines = [b"512.%d" % (300 + n) for n in range(100)]
    lines[place] = garbled
    reader = RowReader([b"ppg", *lines[:64]], Flaws())
    values = [*reader.first_rows["ppg"], *reader.read(lines[64:])["ppg"]]
    assert_allclose(np.delete(values, place), np.delete(512.3 + np.arange(100) / 1000, place))
