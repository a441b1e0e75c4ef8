"""A long file is read in blocks and timed in sections. Here both are made small."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sqi_ml import read
from sqi_ml.errors import InputError
from sqi_ml.io import content
from sqi_ml.io.clock import grid
from tests.io import writers
from tests.support import cli

ROWS = np.arange(150_000)
PPG = np.round(np.resize(writers.PPG, len(ROWS)), 4)
UNIX_S = 1_700_000_000 + ROWS / 64
DATES = pd.to_datetime(UNIX_S, unit="s")
JITTER_S = np.random.default_rng(0).uniform(0, 0.004, len(ROWS))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(content, "BLOCK_BYTES", 2**19)
    monkeypatch.setattr(grid, "WHOLE_ROWS", 50_000)
    monkeypatch.setattr(grid, "SECTION_ROWS", 20_000)


def written(folder, rows=slice(None), **columns):
    pd.DataFrame(columns).iloc[rows].to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


@pytest.mark.parametrize(
    "time",
    [UNIX_S, UNIX_S + JITTER_S, DATES, DATES.strftime("%d.%m.%Y %H:%M:%S.%f")],
    ids=["Unix", "jitter", "ISO", "dotted"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_every_sample_and_gap_keeps_its_place(tmp_path, time, order):
    kept = np.r_[:39_990, 40_500:101_000, 101_700 : len(ROWS)]
    found = read(written(tmp_path, kept[::order], time=time, ppg=PPG))
    expected = np.full(len(PPG), np.nan)
    expected[kept] = PPG[kept]
    assert (found.ppg.fs, found.warnings) == (64, ())
    assert_allclose(found.ppg.samples, expected)


def test_flaws_far_down_are_named_by_their_rows(tmp_path):
    time_s, ppg = UNIX_S.copy(), PPG.astype(object)
    time_s[90_000], ppg[120_000] = 0, "error"
    warnings = " ".join(read(written(tmp_path, time=time_s, ppg=ppg)).warnings)
    assert "data row 90001" in warnings
    assert "data row 120001" in warnings


def with_thousands_marks(folder, counts):
    cells = [f"{count:,}".replace(",", ".") for count in counts]
    return written(folder, ppg=cells, note="rest")


def test_a_thousands_mark_holds_in_blocks_that_do_not_show_it(tmp_path):
    counts = 1000 + 500 * (ROWS > 10_000) + np.rint(100 * np.sin(ROWS / 9)).astype(int)
    found = read(with_thousands_marks(tmp_path, counts), fs=64)
    assert_allclose(found.ppg.samples, counts)
    assert found.warnings == ()


def test_a_thousands_mark_that_shows_only_far_down_is_told(tmp_path):
    counts = 1000 + 500 * (ROWS < 140_000) + np.rint(100 * np.sin(ROWS / 9)).astype(int)
    found = read(with_thousands_marks(tmp_path, counts), fs=64)
    assert "decimal mark seems to change" in " ".join(found.warnings)


def test_a_second_person_far_down_is_found(tmp_path):
    path = written(tmp_path, time=UNIX_S, subject=1 + (ROWS >= 100_000), ppg=PPG)
    with pytest.raises(InputError, match="'subject' tells several people"):
        read(path)
    assert_allclose(read(path, select="2").ppg.samples, PPG[100_000:])


def test_columns_that_are_not_used_take_no_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "BLOCK_BYTES", 2**20)  # each column of each block is slow to trace
    path = written(tmp_path, ppg=PPG, **{f"eeg {n}": ROWS % 7 for n in range(40)})
    tracemalloc.start()
    read(path, fs=64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * PPG.nbytes


def test_only_a_long_file_shows_a_bar(tmp_path):
    assert "Reading a.csv" in cli("info", written(tmp_path, time=UNIX_S, ppg=PPG)).err
    assert cli("info", written(tmp_path, slice(2000), time=UNIX_S, ppg=PPG)).err == ""
