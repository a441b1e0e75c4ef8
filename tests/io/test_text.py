import gzip
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sqi_ml.errors import InputError, LimitError
from sqi_ml.io.file import File
from sqi_ml.io.formats import format_of
from sqi_ml.io.limits import Limits
from sqi_ml.io.text import read_table

PPG = np.round(500 + 1500 * np.sin(np.arange(200) / 8), 2)
BODY = "".join(f"{i / 50:.2f},{value}\n" for i, value in enumerate(PPG))
CLEAN = "time,ppg\n" + BODY
SINGLE = "".join(f"{value}\n" for value in PPG)


def open_file(path, limits=None):
    file = File(path, limits or Limits())
    return format_of(file).open(file)


@pytest.fixture
def opened(tmp_path):
    def write_and_open(content, limits=None):
        path = tmp_path / "a.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_file(path, limits)

    return write_and_open


def spelled(spell, separator=";"):
    rows = (f"{i * 20}{separator}{spell(value)}\n" for i, value in enumerate(PPG))
    return f"time_ms{separator}ppg\n" + "".join(rows)


SAVED = {
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", "|", " ", "   ", ", ")},
    **{f"line end {e!r}": CLEAN.replace("\n", e) for e in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n")},
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "code page": ("Müller\n" + CLEAN).encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": spelled(lambda v: f'"{v}"'.replace(".", ","), ","),
    "title": "Study 12, visit 3\nSubject,7\nAge,31\nWeight,70\n\n" + CLEAN,
    "settings": "Gain,4\nLED,12\nRange,2\nMode,1\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "groups": "Clock,Optical\n" + CLEAN,
    "units": "time,ppg\ns,mV\n" + BODY,
    "commented header": "# made today\n# time,ppg\n" + BODY,
    "comments": CLEAN.replace("\n1.00,", "\n# stood up, 2\n1.00,"),
    "empty rows": CLEAN.replace("\n1.00,", "\n,\n  \n\n1.00,") + ",\n,\n\n",
    "separators after rows only": "time,ppg\n" + BODY.replace("\n", ",\n"),
    "totals": CLEAN + "Total,12345\n",
    "cut last line": CLEAN + "4",
    "notes": "time,ppg,note\n" + BODY.replace("\n1.00", ',"sat, then stood"\n1.00'),
    "stray quote": "time,ppg,note\n" + BODY.replace("\n1.00", ',"sat\n1.00'),
    "line break in a cell": "note,time,ppg\n" + "".join(f'"a\nb",{x}\n' for x in BODY.split()),
    "full-width digits": CLEAN.replace("500.0", "\uff15\uff10\uff10\uff0e\uff10"),
    "fence": f"```csv\n{CLEAN}```\n",
    "exponents": spelled("{:.6E}".format),
    "thousands commas": spelled("{:,}".format),
    "thousands points": spelled(lambda v: f"{v:_}".replace(".", ",").replace("_", ".")),
    "thousands spaces": spelled(lambda v: f"{v:_}".replace("_", "\u00a0")),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "brackets": spelled(lambda v: f"({-v})" if v < 0 else v),
    "units in cells": spelled("{} mV".format),
    "serial log": "".join(f"time={i / 50}, ppg={v}\n" for i, v in enumerate(PPG)),
}


@pytest.mark.parametrize("form", SAVED)
def test_however_it_was_saved(opened, form):
    source = opened(SAVED[form])
    assert [(c.name, c.fs) for c in source.channels] == [("ppg", 50)]
    assert source.warnings == []
    np.testing.assert_array_equal(source.channels[0].load(), PPG)


@pytest.mark.parametrize("header", ["", "time,ppg,label\n"])
def test_a_short_label_at_the_end_of_each_row_is_no_unit(opened, header):
    rows = (f"{i / 50},{value},rest\n" for i, value in enumerate(np.abs(PPG)))
    (channel,) = opened(header + "".join(rows)).channels
    np.testing.assert_array_equal(channel.load(), np.abs(PPG))


@pytest.mark.parametrize("header", ["", "ppg\n", "My recording\n\nppg\n"])
@pytest.mark.parametrize("mark", ".,")
def test_a_single_column(opened, header, mark):
    (channel,) = opened(header + SINGLE.replace(".", mark) + "\n\n").channels
    assert (channel.name, channel.fs) == ("ppg" if header else "column 1", None)
    np.testing.assert_array_equal(channel.load(), PPG)


@pytest.mark.parametrize("cell", ["", '""', "NaN", "n/a", "#N/A", "#DIV/0!", "inf", "oops"])
def test_a_missing_sample_keeps_its_place(opened, cell):
    source = opened(f"ppg\n1\n2\n{cell}\n4\n5\n6\n")
    np.testing.assert_array_equal(source.channels[0].load(), [1, 2, np.nan, 4, 5, 6])
    assert len(source.warnings) == (cell in ("", "oops"))


@pytest.mark.parametrize("cell", ["", "nan"])
def test_a_long_run_of_missing_samples_at_the_start(opened, cell):
    (channel,) = opened("ppg\n" + f"{cell}\n" * 3000 + SINGLE).channels
    assert channel.name == "ppg"
    np.testing.assert_array_equal(channel.load(), np.r_[[np.nan] * 3000, PPG])


def test_a_column_that_starts_empty_keeps_its_rows(opened):
    source = opened("time,ppg\n" + "".join(f"{i / 50 - 40:.2f},\n" for i in range(2000)) + BODY)
    np.testing.assert_array_equal(source.channels[0].load(), np.r_[[np.nan] * 2000, PPG])


@pytest.mark.parametrize("mark", ".,")
def test_thousands_are_told_from_decimals_by_their_neighbours(opened, mark):
    (whole,) = opened("ppg\n980\n995\n1_010\n1_020\n990\n".replace("_", mark)).channels
    (parts,) = opened("ppg\n1_985\n2\n2_015\n2_025\n".replace("_", mark)).channels
    assert whole.load().tolist() == [980, 995, 1010, 1020, 990]
    assert parts.load().tolist() == [1.985, 2, 2.015, 2.025]


def test_two_columns_of_integers_that_could_be_decimals(opened):
    source = opened("512,77\n514,78\n519,75\n")
    assert [c.load().tolist() for c in source.channels] == [[512, 514, 519], [77, 78, 75]]
    assert "decimal mark" in source.warnings[0]


def test_a_title_does_not_join_a_time_to_its_value(opened):
    rows = "".join(f"{1 + i / 50:.3f},{500 + 3 * i % 7}\n" for i in range(50))
    (channel,) = opened("My recording\n" + rows).channels
    assert (channel.fs, channel.load()[1]) == (50, 503)


def test_every_digit_is_kept(opened):
    values = np.random.default_rng(0).normal(size=500)
    (channel,) = opened("\n".join(map(str, values))).channels
    np.testing.assert_array_equal(channel.load(), values)


def test_units_in_brackets(opened):
    assert [c.unit for c in opened("X [mg];y (g);z\n1;2;3\n").channels] == ["mg", "g", ""]


@pytest.mark.parametrize(
    "line", ["# sampling rate: 100 Hz", "Sample Rate (Hz),100", "fs=100", "Fs = 0.1 kHz\nppg"]
)
def test_a_stated_rate(opened, line):
    (channel,) = opened(f"{line}\n{SINGLE}").channels
    assert channel.fs == 100
    np.testing.assert_array_equal(channel.load(), PPG)


def test_the_clock_overrules_a_stated_rate(opened):
    source = opened("# sampling rate: 100 Hz\n" + CLEAN)
    assert source.channels[0].fs == 50
    assert "states 100 Hz" in source.warnings[0]


def test_opensignals_columns_are_named_by_sensor(opened):
    source = opened(
        '# OpenSignals Text File Format\n# {"20:16": {"sensor": ["ECG", "BVP"], "date": '
        '"2020-1-7", "time": "9:5:1.5", "column": ["nSeq", "DI", "A1", "A2"], "sampling rate": '
        "1000}}\n# EndOfHeader\n0\t0\t5\t7\t\n1\t0\t6\t8\t\n"
    )
    assert [(c.name, c.fs) for c in source.channels] == [("ECG A1", 1000), ("BVP A2", 1000)]
    assert source.start_time == datetime(2020, 1, 7, 9, 5, 1, 500_000)


def test_a_table_keeps_its_rows_in_place(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"1600000000;1600000000\r\n32;32\r\n;\r\n-1,5;2\r\n")
    table = np.column_stack([column[:] for column in read_table(File(tmp_path / "a.csv")).columns])
    np.testing.assert_array_equal(table, [[1.6e9] * 2, [32] * 2, [np.nan] * 2, [-1.5, 2]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        ("time,ppg\n", "no rows of numbers"),
        (CLEAN.replace(".", ","), "semicolons"),
        (bytes(range(256)) * 9, "not text"),
        (b"\x1f\x8b" + bytes(99), "damaged"),
        ((",".join(["1.5"] * 1001) + "\n") * 50, "one to a row"),
    ],
    ids=range(6),
)
def test_refusals_name_the_cause(opened, content, cause):
    with pytest.raises(InputError, match=cause):
        opened(content)


def test_gzip_is_limited_and_may_be_cut_short(opened):
    packed = gzip.compress(CLEAN.encode())
    with pytest.raises(LimitError):
        opened(packed, Limits(unpacked_bytes=1000))
    source = opened(packed[:-300])
    samples = source.channels[0].load()
    assert "cut short" in source.warnings[0]
    np.testing.assert_array_equal(samples, PPG[: max(len(samples), 50)])


@pytest.mark.parametrize(
    ("name", "fs", "length"),
    [("data", None, 2483), ("data2", 116.99, 15000), ("data3", 100.42, 68476)],
)
def test_heartpy_samples(name, fs, length):
    path = Path(find_spec("heartpy").origin).parent / "data" / f"{name}.csv"
    (channel,) = open_file(path).channels
    assert channel.fs == pytest.approx(fs, abs=0.01)
    assert np.isfinite(channel.load()).sum() == pytest.approx(length, abs=3)


@pytest.mark.parametrize(
    ("path", "name", "fs"),
    [
        ("polar/Polar_Sense_PPG.txt", "channel 0", 54.75),
        ("shimmer/pair_consensys.csv", "SEEMOO_PPG_A13_UNCAL", 504.12),
        ("opensignals/OSmontagePPG.txt", "PPGBIT", 125),
        ("max30102/ir.log", "column 1", None),
    ],
)
def test_device_files(data, path, name, fs):
    channel = open_file(data / "files" / path).channels[0]
    assert (channel.name, channel.fs) == (name, pytest.approx(fs, abs=0.01))


@pytest.mark.parametrize("record", ["P02", "P04"])
def test_a_watch_keeps_its_times(data, opened, record):
    time_s = pd.read_csv(data / "galaxy" / f"{record}.csv.gz").time_s
    (channel,) = opened(
        pd.DataFrame({"time_s": time_s, "ppg": time_s}).to_csv(index=False)
    ).channels
    samples = channel.load()
    error_s = np.abs(samples - np.arange(len(samples)) / channel.fs)
    assert np.nanmedian(error_s) < 0.0015
    assert np.nanquantile(error_s, 0.99) < 0.005  # the stamps themselves jitter by 4 ms


def test_a_cell_that_lost_its_point_does_not_make_thousands_of_the_others(opened):
    cells = [f"512.{300 + row}" for row in range(100)]
    cells[40] = "512340"
    assert opened("\n".join(["ppg", *cells])).channels[0].load()[0] == 512.3


def test_thousands_marks_may_be_absent_from_many_rows(opened):
    cells = [f"{1000 + row:,}" if row < 70 else f"{1000 + row}" for row in range(100)]
    samples = opened("\n".join(["ppg", *cells])).channels[0].load()
    assert samples.tolist() == list(range(1000, 1100))


@pytest.mark.parametrize("header", ["", "time ppg label\n"])
@pytest.mark.parametrize(("mark", "word"), [(".", "rest"), (".", "A"), (".", "mV"), (",", "rest")])
def test_a_word_after_numbers_between_spaces_is_no_unit(opened, header, mark, word):
    counts = np.round(512 + PPG / 10)
    rows = "".join(f"{row / 50:.2f} {value:.0f} {word}\n" for row, value in enumerate(counts))
    (channel,) = opened(header + rows.replace(".", mark)).channels
    assert channel.fs == pytest.approx(50)
    np.testing.assert_array_equal(channel.load(), counts)


@pytest.mark.parametrize(
    "first",
    [
        pytest.param(lambda row: "", id="alone"),
        pytest.param(lambda row: f"{100 + row} ", id="a counter"),
        pytest.param(lambda row: f"{row % 16} ", id="a counter that wraps"),
        pytest.param(lambda row: f"{row // 25} ", id="whole seconds"),
        pytest.param(lambda row: f"{600 + PPG[row] / 10:.0f} ", id="another PPG"),
    ],
)
def test_labels_between_spaces_are_no_part_of_the_samples(opened, first):
    counts = np.round(512 + PPG / 10)
    rows = (
        f"{first(row)}{value:.0f} {'rest' if row < 50 else 'task'}\n"
        for row, value in enumerate(counts)
    )
    np.testing.assert_array_equal(opened("".join(rows)).channels[-1].load(), counts)


@pytest.mark.parametrize("unit", ["mV", "pA", "counts", "cts"])
@pytest.mark.parametrize("time", ["", "{:.2f},", "{:.2f};"])
@pytest.mark.parametrize(("level", "gain"), [(5000, 1), (5500, 0.1), (1000, 1), (500_000, 100)])
def test_one_number_may_have_spaces_for_thousands_and_a_unit(opened, time, unit, level, gain):
    counts = np.round(level + gain * PPG)
    cells = (f"{x:,.0f} {unit}\n".replace(",", " ") for x in counts)
    (channel,) = opened("".join(time.format(n / 50) + x for n, x in enumerate(cells))).channels
    np.testing.assert_array_equal(channel.load(), counts)
