"""A figure for the whole recording says what it rests on."""

import numpy as np
import pandas as pd
import pytest

import sqi_ml
from sqi_ml import Recording, Signal, assess
from sqi_ml.io.corpus import read_corpus
from sqi_ml.physiology.tracked_rate import NEXT_TO_NOTHING, TrackedRate
from sqi_ml.simulate import Simulation
from tests.support import assess_ppg, cli, write_csv
from tests.trust.guards import warnings_of, without

CALM_START = Simulation(400, acc_fs=64, motion_s=((100, 400),)).run().recording


def clean_only_in(*spans_s, duration_s=600):
    ppg = Simulation(duration_s).run().recording.ppg.samples
    time_s = np.arange(len(ppg)) / 64
    is_clean = np.searchsorted(np.ravel(spans_s), time_s) % 2 == 1
    return np.where(is_clean, ppg, ppg.std() * np.random.default_rng(0).standard_normal(len(ppg)))


def test_a_clean_recording_has_no_caveats():
    summary = assess(Simulation().run().recording).summary
    figures = ("hr_tracked_bpm", "hr_bpm", "rmssd_ms", "breathing_rate_bpm")
    assert summary["caveats"] == dict.fromkeys(figures)


def test_a_breathing_rate_from_a_small_share_is_marked():
    recording = Simulation(900, motion_s=((200, 900),)).run().recording
    result = assess(recording, epochs=[("still", 0, 190), ("all", 0, 900)])
    assert 0 < result.summary["breathing_fraction"] < 1 / 3
    assert result.summary["caveats"]["breathing_rate_bpm"] == "small"
    assert pd.isna(result.epochs.caveat[0])
    assert "breathing_rate_bpm small" in result.epochs.caveat[1]


@pytest.mark.parametrize(
    ("spans_s", "caveat", "words"),
    [
        ([(40, 90), (280, 330), (510, 560)], "small", "of the time, and may not stand"),
        ([(0, 270)], "one-sided", "mostly early in it"),
        ([(330, 600)], "one-sided", "mostly late in it"),
    ],
)
def test_a_small_or_one_sided_share_is_named(spans_s, caveat, words):
    result = assess_ppg(clean_only_in(*spans_s))
    caveats = result.summary["caveats"]
    assert [caveats[name] for name in ("hr_tracked_bpm", "hr_bpm", "rmssd_ms")] == [caveat] * 3
    assert words in warnings_of(result)


def test_a_few_seconds_that_look_like_a_pulse_give_no_headline():
    ppg = clean_only_in((300, 314))
    summary = assess_ppg(ppg).summary
    assert (summary["hr_tracked_bpm"], summary["hr_bpm"]) == (None, None)
    assert summary["warnings"]
    with without("too little"):
        assert assess_ppg(ppg).summary["hr_bpm"]


def test_the_terminal_the_report_and_the_cohort_lead_with_the_rate_and_its_caveat(
    tmp_path, page, scheduler
):
    (tmp_path / "in").mkdir()
    done = cli("assess", write_csv(tmp_path / "in/a.csv", CALM_START), "--out", tmp_path / "a")
    _, first, second, *_ = done.out.splitlines()
    assert "Heart rate" in first
    assert "tracked over" in first
    assert "(may not be typical)" in second
    assert "in which the wearer moved less" in " ".join((done.out + done.err).split())

    page.goto((tmp_path / "a/report.html").as_uri())
    tracked, from_intervals, *_ = page.locator(".tile").all_inner_texts()
    assert tracked.startswith("Tracked heart rate")
    assert "% of the time" in tracked
    assert "may not be typical" in from_intervals

    cohort = sqi_ml.assess_cohort(tmp_path / "in", tmp_path / "all", scheduler=scheduler)
    assert cohort.table.hr_caveat.tolist() == ["one-sided"]
    page.goto((tmp_path / "all/cohort.html").as_uri())
    assert page.locator("#assessed th").nth(1).inner_text() == "Tracked heart rate (bpm)"
    assert "may not be typical" in page.locator("#assessed td").nth(2).inner_text()


@pytest.mark.parametrize(("p_hr", "mean_bpm"), [(0.5, 120), (0.1, 100), (NEXT_TO_NOTHING, 100)])
def test_the_mean_rate_bridges_doubt_but_not_noise_or_a_veto(p_hr, mean_bpm):
    rate = TrackedRate(np.repeat([100.0, 160, 100], 50), np.repeat([0.9, p_hr, 0.9], 50))
    bpm, share = rate.overall(0.8, duration_s=299)
    assert bpm == pytest.approx(mean_bpm, abs=0.2)
    assert share == pytest.approx(2 / 3, abs=0.01)


@pytest.mark.parametrize(("corpus", "error_bpm"), [("troika", 1), ("gym", 6)])
def test_the_headline_of_each_exercise_record_is_near_its_reference(data, corpus, error_bpm):
    """The shipped model learned from these. benchmarks/trust.py measures it on new people."""
    for record in read_corpus(data / corpus).records:
        true_bpm = record.hr.hr_bpm.mean()
        if record.hr.empty:
            true_bpm = 60 / record.r_peaks.time_s.diff().mean()
        summary = assess(record.read_every_channel()).summary
        assert summary["hr_tracked_bpm"] == pytest.approx(true_bpm, abs=error_bpm), record.name
        if abs((summary["hr_bpm"] or true_bpm) - true_bpm) > 10:
            assert summary["caveats"]["hr_bpm"], record.name


def test_a_rate_from_the_slow_part_of_a_recording_says_so():
    rng = np.random.default_rng(0)
    interval_s = 60 / np.interp(np.arange(600), [0, 150, 250, 600], [70, 70, 130, 130])
    beat_s = np.cumsum(interval_s + rng.normal(0, 0.004, 600)) - 2
    ppg = Simulation(300, hr_bpm=100).render(beat_s - 0.3, beat_s).recording.ppg.samples
    ppg = ppg + 1.5 * ppg.std() * rng.standard_normal(len(ppg)) * (np.arange(len(ppg)) > 130 * 64)
    result = assess(Recording(Signal(ppg, 64)))
    assert result.summary["hr_tracked_bpm"] == pytest.approx((beat_s < 300).sum() / 5, abs=4)
    assert result.summary["hr_bpm"] < result.summary["hr_tracked_bpm"] - 10
    assert result.summary["caveats"]["hr_bpm"] == "one-sided"
    assert "in which the heart seemed slower" in warnings_of(result)
