"""Text that lab software, scanners and wearables write, and columns that are easily misread."""

import csv
import gzip
import io
import json
import re
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sqi_ml import read
from sqi_ml.errors import InputError
from sqi_ml.simulate import Simulation
from tests.io import writers
from tests.io.writers import BREATH, COUNTS, LABCHART_HEADER, PPG, TIME_S, rows_of, saved
from tests.support import cli

NOISE = np.random.default_rng(0).normal(size=len(PPG))


@pytest.mark.parametrize("write", writers.DEVICE_LOGS)
def test_a_log_gives_its_samples_and_rate(tmp_path, write):
    path = write(tmp_path)
    for found in (read(path), read(tmp_path)):
        assert found.ppg.fs == writers.DEVICE_LOGS[write]
        assert_array_equal(found.ppg.samples, COUNTS)


def through_a_spreadsheet(text, separator, mark=".", quoting=csv.QUOTE_MINIMAL):
    """Opened and saved again, which pads every row to the same width."""
    own = "\t" if "\t" in text else "," if text.count(",") > 100 else " "
    rows = [line.split(own if own != " " else None) for line in text.splitlines()]
    width, out = max(map(len, rows)), io.StringIO()
    for row in rows:
        cells = [c.replace(".", mark) if c[:1] in "-0123456789" else c for c in row]
        csv.writer(out, delimiter=separator, quoting=quoting).writerow(
            cells + [""] * (width - len(row))
        )
    return out.getvalue()


SAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "empty lines around": lambda text: f"\n{text}\n\n",
    "commas": lambda text: through_a_spreadsheet(text, ","),
    "tabs": lambda text: through_a_spreadsheet(text, "\t"),
    "decimal commas": lambda text: through_a_spreadsheet(text, ";", ","),
    "whole numbers with a point": lambda text: re.sub(
        r"(?m)(?<![^\t,\n])(\d+)(?=[\t,]|$)(?<!^6003)", r"\1.0", text
    ),
    "all quoted": lambda text: through_a_spreadsheet(text, ",", quoting=csv.QUOTE_ALL),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("write", [*writers.LAB_TEXTS, *writers.DEVICE_LOGS])
def test_however_it_was_saved(tmp_path, write, form):
    path = write(tmp_path)
    clean = read(path)
    found = read(saved(path, SAVED[form](path.read_text())))
    assert (found.ppg.name, found.ppg.fs) == (clean.ppg.name, clean.ppg.fs)
    assert_array_equal(found.ppg.samples, clean.ppg.samples)


@pytest.mark.parametrize("before", [(), (TIME_S,), ("01/03/2024", TIME_S + 43_200)])
def test_labchart_names_stay_over_their_columns(tmp_path, before):
    lines = rows_of(*before, BREATH, PPG).splitlines()
    lines[700] += "\t#* Stand up, 2 min "
    found = read(saved(tmp_path / "a.txt", LABCHART_HEADER + "\n".join(lines)))
    assert (found.ppg.name, found.start_time) == ("Finger PPG", datetime(2024, 3, 1, 12))
    assert_allclose(found.ppg.samples, PPG)


def test_a_note_that_was_typed_into_a_header(tmp_path):
    for write, line in ((writers.write_labchart, "ChannelTitle="), (writers.write_biopac, "CH1")):
        text = write(tmp_path).read_text().replace(line, f"Second visit\n\n{line.swapcase()}")
        assert_allclose(read(saved(tmp_path / "a.txt", text)).ppg.samples, PPG)


def test_labchart_blocks_are_never_joined(tmp_path):
    blocks = (LABCHART_HEADER + rows_of(TIME_S, BREATH, ppg) for ppg in (PPG[::-1], PPG))
    path = saved(tmp_path / "a.txt", "".join(blocks))
    with pytest.raises(InputError, match="several blocks"):
        read(path)
    assert_allclose(read(path, select="block=2").ppg.samples, PPG)


@pytest.mark.parametrize(
    "table",
    [
        rows_of(BREATH, PPG),
        "min\tCH1\tCH2\t\n\t1280\t1280\t\n" + rows_of(np.round(TIME_S / 60, 4), BREATH, PPG),
        "sec,CH1,CH2,\n,1280 samples,1280 samples,\n" + rows_of(TIME_S, BREATH, PPG, separator=","),
    ],
    ids=["bare", "rounded minutes", "student lab"],
)
def test_biopac_with_and_without_a_time(tmp_path, table):
    found = read(saved(tmp_path / "a.txt", writers.BIOPAC_HEADER + table))
    assert (found.ppg.name, found.ppg.fs) == ("PPG100C", 64)
    assert_allclose(found.ppg.samples, PPG)


def test_biopac_columns_that_may_have_been_moved(tmp_path):
    text = writers.write_biopac(tmp_path).read_text().replace("CH1\tCH2", "CH2\tCH1")
    assert "moved" in read(saved(tmp_path / "a.txt", text)).warnings[0]


def test_a_slower_biopac_channel_has_its_own_rate(tmp_path):
    slow = np.append(PPG[::2], [np.nan] * 640)
    text = f"{writers.BIOPAC_HEADER}CH1\tCH2\n1280\t640\n{rows_of(BREATH, slow)}"
    found = read(saved(tmp_path / "a.txt", text))
    assert found.ppg.fs == 32
    assert_allclose(found.ppg.samples, PPG[::2])


def test_a_siemens_log_past_midnight_with_a_note(tmp_path):
    path = writers.write_puls(tmp_path, 400, 86_399_000, "5002 LOGVERSION_PULS   1 6002 ")
    assert read(path).ppg.fs == 400
    assert_array_equal(read(path).ppg.samples, COUNTS)


def test_a_siemens_log_that_lost_samples_gets_no_rate(tmp_path):
    with pytest.raises(InputError, match="some may be lost"):
        read(writers.write_puls(tmp_path, fs=45))


def test_the_rate_of_philips_is_an_assumption(tmp_path):
    path = writers.write_philips(tmp_path)
    assert "wireless" in read(path).warnings[0]
    found = read(path, fs=496)
    assert (found.ppg.fs, found.start_time) == (496, datetime(2024, 3, 1, 12))
    assert not any("wireless" in warning for warning in found.warnings)


def test_a_garbled_sample_of_philips_is_told_but_not_its_hexadecimal_markers(tmp_path):
    path = writers.write_philips(tmp_path)
    lines = path.read_text().splitlines()
    lines[100] = "0 0  0 0  x7x 9  0 0 0 0000"
    warnings = " ".join(read(saved(path, "\n".join([*lines, ""]))).warnings)
    assert "'x7x'" in warnings
    assert "'000a'" not in warnings


@pytest.mark.parametrize(
    ("write", "start"),
    [
        (writers.write_emotibit_card, datetime(2024, 3, 1, 12, 0, 1)),
        (writers.write_emotibit_parsed, datetime.fromtimestamp(1_700_000_000, UTC)),
    ],
)
def test_emotibit_brings_its_other_light_and_acceleration(tmp_path, write, start):
    found = read(write(tmp_path))
    assert [channel.name for channel in (found.ppg, *found.extra_ppg)] == ["PI", "PR"]
    assert (found.acc.fs, found.acc.samples[5].tolist(), found.start_time) == (25, [0, 0, 1], start)


def test_an_oximeters_pi_and_pr_are_not_light(tmp_path):
    text = "time,PI,PR,SpO2\n" + rows_of(TIME_S, 3 + PPG / 9, 70 + BREATH, 97, separator=",")
    with pytest.raises(InputError, match="cannot tell"):
        read(saved(tmp_path / "a.csv", text))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("R\tG\tB", (255, COUNTS, 9 + NOISE)),
        ("tagLEDC1\tLEDC1\tLEDC2", (0, COUNTS, 9 + NOISE)),
        ("Resp\tPlet", (BREATH, COUNTS)),
        ("RED\t\t\tINFRARED", (COUNTS + 400 * NOISE, COUNTS)),
        ("resp    ppg", (BREATH, COUNTS)),
        ('"resp"\t"ppg"', (np.arange(1, 1281), BREATH, COUNTS)),
        ("Channels:\tresp\tppg", (BREATH, COUNTS)),
        ("", (NOISE, BREATH, COUNTS)),
    ],
    ids=["camera", "Maxim", "Plet", "padded", "spaces", "R's rows", "a label first", "unnamed"],
)
def test_the_right_column_is_read(tmp_path, header, columns):
    found = read(saved(tmp_path / "a.txt", f"{header}\n{rows_of(*columns)}".lstrip()), fs=64)
    assert_array_equal(found.ppg.samples, COUNTS)


def test_ambient_light_is_passed_over_however_well_it_repeats(tmp_path):
    lamp = 300 + 20 * np.sin(2 * np.pi * 2 * TIME_S)
    text = "PPG1\tPPG2\n" + rows_of(lamp, 90_000 + COUNTS + 150 * NOISE)
    found = read(saved(tmp_path / "a.txt", text), fs=64)
    assert (found.ppg.name, found.extra_ppg) == ("PPG2", ())


def test_named_signals_in_rows(tmp_path):
    lines = (",".join([name, *map(str, x)]) for name, x in (("time", TIME_S), ("ppg", PPG)))
    found = read(saved(tmp_path / "a.csv", "\n".join(lines)))
    assert found.ppg.fs == 64
    assert_allclose(found.ppg.samples, PPG)


@pytest.mark.parametrize("name", ["IBI.csv", "subject 3.csv"])
def test_the_intervals_of_an_e4_are_no_waveform(tmp_path, name):
    rows = rows_of(np.arange(1, 400) * 0.8, 0.8 + NOISE[:399] / 50, separator=",")
    with pytest.raises(InputError, match=r"intervals between beats.*BVP\.csv"):
        read(saved(tmp_path / name, "1600000000.000000, IBI\n" + rows))


def write_opensignals(folder, sensors, *columns, rows=slice(None)):
    names = ["nSeq", "DI", *(f"CH{n}" for n in range(len(sensors)))]
    about = json.dumps({"00:07": {"sampling rate": 64, "sensor": sensors, "column": names}})
    lines = np.array(rows_of(np.arange(len(PPG)) % 16, 0, *columns).splitlines(keepends=True))
    header = f"# OpenSignals Text File Format\n# {about}\n# EndOfHeader\n"
    return saved(folder / "a.txt", header + "".join(lines[rows]))


@pytest.mark.parametrize("stop", [310, 313, 315])
def test_opensignals_rows_that_were_lost_are_a_gap(tmp_path, stop):
    found = read(write_opensignals(tmp_path, ["BVP"], COUNTS, rows=np.r_[:300, stop:1280]))
    assert np.flatnonzero(np.isnan(found.ppg.samples)).tolist() == list(range(300, stop))
    assert "data row 301. 'nSeq' counts only to 16" in found.warnings[0]


def test_opensignals_raw_light_and_acceleration(tmp_path):
    sensors = ["SpO2", "XYZ", "XYZ", "XYZ"]
    found = read(write_opensignals(tmp_path, sensors, 30_000 + COUNTS, 32_768, 32_768, 37_768))
    assert_array_equal(found.ppg.samples, 30_000 + COUNTS)
    assert_allclose(found.acc.samples[0], [0, 0, 1])


def write_physio(folder, columns, **about):
    sidecar = {"SamplingFrequency": 64, "StartTime": 0, "Columns": list(columns), **about}
    saved(folder / "sub-1_physio.json", json.dumps(sidecar))
    return saved(folder / "sub-1_physio.tsv", rows_of(*columns.values()))


@pytest.mark.parametrize("time", [4 * np.arange(1280), TIME_S * 2])
def test_a_bids_sidecar_beats_a_time_column(tmp_path, time):
    found = read(write_physio(tmp_path, {"time": time, "cardiac": PPG}))
    assert found.ppg.fs == 64
    assert "The sidecar gives 64 Hz" in found.warnings[0]


def test_an_ecg_in_the_cardiac_of_bids(tmp_path):
    ecg = Simulation(20, ecg_fs=64).run().recording.ecg.samples
    about = {"cardiac": {"Description": "Electrocardiogram"}}
    found = read(write_physio(tmp_path, {"cardiac": ecg, "pulse": PPG}, **about))
    assert (found.ppg.name, found.ecg.name) == ("pulse", "cardiac (ECG)")
    assert "as an ECG" in read(write_physio(tmp_path, {"cardiac": ecg}, **about)).warnings[0]


def test_an_ecg_in_cardiac_that_no_sidecar_describes(tmp_path):
    ecg = Simulation(20, ecg_fs=64).run().recording.ecg.samples
    assert read(write_physio(tmp_path, {"cardiac": ecg, "pulse": PPG})).ppg.name == "pulse"


def test_emotibit_axes_whose_stamps_differ_a_little(tmp_path):
    path = writers.write_emotibit_parsed(tmp_path)
    table = pd.read_csv(tmp_path / "a_AY.csv")
    table["LocalTimestamp"] += np.linspace(0.002, 0.02, len(table))
    table.to_csv(tmp_path / "a_AY.csv", index=False)
    assert read(path).acc.samples[5].tolist() == [0, 0, 1]


def test_info_explains_each_choice(tmp_path):
    text = "device,time_ms,red,green\n" + "".join(
        rows_of(name, 1000 * TIME_S, NOISE, PPG, separator=",") for name in "AB"
    )
    done = cli("info", saved(tmp_path / "a.csv", text), "--select", "device=B")
    for words in ("as delimited text", "'device' is 'B'", "milliseconds, as stated", "'green' 0."):
        assert words in done.out


@pytest.mark.parametrize(
    ("header", "unit_s"), [(LABCHART_HEADER, 1), (f"{writers.BIOPAC_HEADER}min\tCH1\tCH2\n", 60)]
)
def test_an_export_that_was_edited_afterwards(tmp_path, header, unit_s):
    def edited(rows, *added):
        text = header + rows_of(TIME_S[rows] / unit_s, BREATH[rows], PPG[rows], *added)
        return read(saved(tmp_path / "a.txt", text))

    cut = edited(np.r_[:300, 600:1280]).ppg
    assert (cut.fs, np.flatnonzero(np.isnan(cut.samples)).tolist()) == (64, list(range(300, 600)))
    thinned = edited(slice(None, None, 2))
    assert thinned.ppg.fs == 32
    assert "The time column was used" in thinned.warnings[0]
    with pytest.raises(InputError, match="columns that were added"):
        edited(slice(None), NOISE)


def test_a_biopac_channel_by_its_number(tmp_path):
    assert_allclose(read(writers.write_biopac(tmp_path), ppg="CH2").ppg.samples, PPG)


@pytest.mark.parametrize("above", ["Interval= 10 ms", "10 msec/sample", '{\n"device": "A"\n}'])
def test_an_ordinary_table_under_a_line_like_another_formats(tmp_path, above):
    path = saved(tmp_path / "a.txt", f"{above}\ntime\tppg\n{rows_of(TIME_S, PPG)}")
    saved(tmp_path / "app.log", "started\n" * 500)
    assert_allclose(read(path).ppg.samples, PPG)
    assert read(tmp_path).ppg.fs == 64
