"""Real hearts that are hard to read give the right figure or none, and regular ones stay usable."""

from dataclasses import replace

import numpy as np
import pytest

import sqi_ml
from benchmarks import hard_signals as made
from sqi_ml import Recording, Signal, assess, read
from sqi_ml.detect.polarity import is_inverted
from sqi_ml.io.corpus import read_corpus
from sqi_ml.physiology.hrv import measure_variability
from sqi_ml.pipeline.tables import lay_out_hrv
from sqi_ml.simulate import Simulation
from tests.support import assert_same_result
from tests.trust.guards import warnings_of, without


@pytest.fixture(scope="module", params=["simulated", "capnobase/c0023.edf"])
def finger(request):
    """Four minutes of clean PPG, with an ECG."""
    if request.param == "simulated":
        return Simulation(240, ecg_fs=256).run().recording
    whole = read(request.getfixturevalue("data") / request.param)
    ppg, ecg = (Signal(s.samples[: round(240 * s.fs)], s.fs) for s in (whole.ppg, whole.ecg))
    return Recording(ppg, ecg=ecg)


def laid_out_again(recording, beat_s, heights):
    pulses = assess(recording).pulses
    onset_s = (pulses.beat_s - (pulses.beat_s - pulses.onset_s).median()).to_numpy()[2:-1]
    return Recording(made.with_rhythm(recording.ppg, onset_s, beat_s, heights))


def rates_of(result):
    rates = result.windows[["hr_tracked_bpm", "hr_bpm"]].to_numpy()
    return rates[np.isfinite(rates)]


def rmssd_ms(beat_s):
    return 1000 * np.sqrt(np.mean(np.diff(beat_s, 2) ** 2))


def hrv_of(beat_s):
    ibi_ms = 1000 * np.diff(beat_s, prepend=np.nan)
    return lay_out_hrv(measure_variability(beat_s, ibi_ms, beat_s[-1]))[1]


@pytest.mark.parametrize("turns_s", [(100,), (70, 170)])
@pytest.mark.parametrize("sign", [1, -1])
def test_pat_stays_right_when_the_ppg_turns_over(finger, turns_s, sign):
    turned = made.turned_over(finger.ppg, *turns_s)
    recording = replace(finger, ppg=replace(turned, samples=sign * turned.samples))
    true_ms, result = assess(finger).windows.pat_ms, assess(recording)
    assert result.summary["polarity"] == ("normal" if sign > 0 else "inverted")
    assert result.summary["polarity_turns_s"] == pytest.approx(turns_s, abs=3)
    assert f"turns over at {result.summary['polarity_turns_s'][0]:.0f} s" in warnings_of(result)
    assert (result.windows.pat_ms - true_ms).abs().max() < 15
    assert result.windows.pat_ms.count() >= true_ms.count() - 2 * len(turns_s)
    with without("turns"):
        assert ((assess(recording).windows.pat_ms - true_ms).abs() < 15).mean() < 0.7


@pytest.mark.parametrize("turns_s", [(), (450,), (180, 300, 600, 720)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_two_excerpts_that_are_tried_first_do_not_speak_for_the_rest(turns_s, sign):
    """With four turns, they lie in the only two stretches that point the other way."""
    ppg = made.turned_over(Simulation(900, acc_fs=None).run().recording.ppg, *turns_s)
    summary = assess(Recording(Signal(sign * ppg.samples, ppg.fs))).summary
    assert summary["polarity"] == ("normal" if sign > 0 else "inverted")
    assert summary["polarity_turns_s"] == pytest.approx(turns_s, abs=3)


def test_a_result_with_turns_is_loaded_and_drawn_upright(tmp_path):
    upright = Simulation(200).run().recording
    recording = replace(upright, ppg=made.turned_over(upright.ppg, 70))
    result = assess(recording)
    result.save(tmp_path)
    loaded = sqi_ml.load_result(tmp_path, recording)
    assert_same_result(loaded, result)
    for start_s in (30, 150):
        drawn, expected = (
            max(
                (line.get_ydata() for line in one.plot(start_s, start_s + 10).axes[0].lines),
                key=len,
            )
            for one in (loaded, assess(upright))
        )
        assert np.corrcoef(drawn, expected)[0, 1] > 0.99
    assert assess(recording, polarity="normal").summary["polarity_turns_s"] == []


@pytest.mark.parametrize("name", ["t10", "t12"])
def test_the_second_channel_of_a_runner_is_upright(data, name):
    recording = read(data / f"troika/{name}.edf", ppg="PPG 2", ecg="none")
    assert is_inverted(recording)  # by its skew alone
    summary = assess(recording).summary
    assert (summary["polarity"], summary["polarity_turns_s"]) == ("normal", [])


def test_bigeminy_with_weak_early_beats_is_not_halved(finger):
    rng = np.random.default_rng(3)
    recordings = [laid_out_again(finger, *made.bigeminy(rng, 75, 0.25)) for _ in range(4)]
    for result in map(assess, recordings):
        assert (np.abs(rates_of(result) - 75) < 10).all()
        if result.summary["hr_tracked_bpm"] is None:
            assert "as in bigeminy" in warnings_of(result)
            assert result.summary["hr_bpm"] is None
            assert result.summary["breathing_rate_bpm"] is None
    with without("hidden beats"):
        assert any((rates_of(assess(recording)) < 40).any() for recording in recordings)


def test_real_bigeminy_keeps_its_intervals_and_is_not_tracked_at_half_its_rate(data):
    recording = read(data / "bidmc/bidmc_41.edf", ecg="none")

    def bigeminy():  # at 100 bpm by the ECG
        windows = assess(recording, window_s=8, step_s=8, hr_threshold=0.5).windows
        return windows[windows.start_s.between(40, 112)]

    assert bigeminy().hr_bpm.to_numpy() == pytest.approx(100, abs=5)
    assert not (bigeminy().hr_tracked_bpm < 90).any()
    with without("skipped beats"):
        assert (bigeminy().hr_tracked_bpm < 55).all()


@pytest.mark.parametrize(("delay_s", "height"), [(0.37, 0.5), (0.41, 0.3)])
def test_a_diastolic_wave_that_stands_apart_does_not_double_the_rate(delay_s, height):
    rng, time_s = np.random.default_rng(0), np.arange(64 * 120)[:, None] / 64
    beat_s = np.cumsum(rng.normal(60 / 58, 0.02, 120))

    def waves(at_s):
        widths_s = np.where(time_s < at_s, 0.05, 0.08)
        return np.exp(-0.5 * ((time_s - at_s) / widths_s) ** 2) @ (1 + 0.08 * np.sin(1.5 * beat_s))

    ppg = waves(beat_s) + height * waves(beat_s + delay_s) + rng.normal(0, 0.005, len(time_s))
    recording = Recording(Signal(ppg, 64))
    assert (assess(recording).summary["hr_bpm"] or 58) == pytest.approx(58, abs=3)
    with without("diastolic waves"):
        assert assess(recording).summary["hr_bpm"] > 90


def test_half_a_minute_of_bigeminy_is_not_halved(finger):
    place = np.arange(240)
    is_early = (place % 2 == 1) & (place > 100) & (place < 140)
    beat_s = np.cumsum(np.random.default_rng(0).normal(0.8, 0.01, 240)) - 0.25 * is_early
    result = assess(laid_out_again(finger, beat_s, np.where(is_early, 0.25, 1)))
    assert (rates_of(result) > 55).all()
    assert result.summary["hr_bpm"] == pytest.approx(75, abs=2)


@pytest.mark.parametrize("skipped", [True, False])
def test_an_ecg_shows_heartbeats_that_raise_no_pulse(skipped):
    r_peak_s = np.cumsum(np.random.default_rng(0).normal(0.7, 0.015, 180))
    simulation = Simulation(120, ecg_fs=256, hr_bpm=43 if skipped else 86)
    ecg = simulation.render(r_peak_s, r_peak_s + 0.3).recording.ecg
    pulse_s = r_peak_s[:: 2 if skipped else 1]
    result = assess(replace(simulation.render(pulse_s, pulse_s + 0.3).recording, ecg=ecg))
    assert ("86 beats a minute, and the PPG only 43 pulses" in warnings_of(result)) == skipped


def test_breathing_is_not_read_from_every_second_beat():
    beat_s, heights = made.bigeminy(np.random.default_rng(3), 75, 0.25)
    heights = heights * (1 + 0.15 * np.sin(2 * np.pi * 25 / 60 * beat_s))
    recording = laid_out_again(Simulation(breathing_depth=0).run().recording, beat_s, heights)
    assert assess(recording).summary["breathing_rate_bpm"] is None
    with without("hidden beats"):
        assert assess(recording).summary["breathing_rate_bpm"] < 15


@pytest.mark.parametrize("hr_bpm", [30, 37.5, 48])
def test_a_heart_that_really_is_that_slow_keeps_its_rate(finger, hr_bpm):
    beat_s = np.cumsum(np.random.default_rng(0).normal(60 / hr_bpm, 0.02, 90))
    summary = assess(laid_out_again(finger, beat_s, np.ones(90))).summary
    assert summary["withheld"] == []
    assert summary["hr_bpm"] == pytest.approx(hr_bpm, abs=0.5)


@pytest.mark.parametrize("with_acc", [True, False])
def test_steps_that_swamp_the_pulse_are_not_the_heart(data, with_acc):
    rng, ppg, recordings = np.random.default_rng(0), Simulation(hr_bpm=105).run().recording.ppg, []
    for name in ("t02", "t05", "t08"):
        acc = read(data / f"troika/{name}.edf").acc
        acc = Signal(acc.samples[round(90 * acc.fs) : round(210 * acc.fs)], acc.fs)
        swamped = [made.swamped(rng, ppg, acc, times) for times in (4, 16)]
        recordings += [one if with_acc else replace(one, acc=None) for one in swamped]

    def wrong_rates():
        return sum((np.abs(rates_of(assess(one)) - 105) > 10).sum() for one in recordings)

    assert wrong_rates() <= 2
    if not with_acc:
        with without("lookalikes"):
            assert wrong_rates() > 20


def test_a_calm_heart_keeps_its_widest_swings(data):
    recording = read(data / "files/polar/Polar_Sense_PPG.txt")
    result = assess(recording)
    assert result.summary["coverage"]["interval_fraction"] >= 0.85
    of_every_beat_ms = rmssd_ms(result.pulses.beat_s.to_numpy()[2:-2])
    assert result.summary["hrv"]["rmssd_ms"] == pytest.approx(of_every_beat_ms, rel=0.1)
    with without("dips"):
        assert (assess(recording).summary["hrv"]["rmssd_ms"] or 0) < 0.9 * of_every_beat_ms


@pytest.mark.parametrize(("hr_bpm", "depth"), [(55, 0.18), (70, 0.15)])
def test_deep_sinus_arrhythmia_has_its_hrv(finger, hr_bpm, depth):
    beat_s = made.sinus_arrhythmia(np.random.default_rng(0), hr_bpm, depth)
    recording = laid_out_again(finger, beat_s, np.ones(len(beat_s)))
    result, expected = assess(recording), pytest.approx(rmssd_ms(beat_s), rel=0.1)
    assert result.summary["hrv"]["rmssd_ms"] == expected
    assert result.summary["warnings"] == []
    with without("swings"):
        assert assess(recording).summary["hrv"]["rmssd_ms"] != expected


@pytest.mark.parametrize("mean_s", [0.7, 1.1])
@pytest.mark.parametrize(
    "pattern", [(0.85, 1.15), (1, 0.7, 1.3), (1, 0.82, 1.18), (1, 1, 0.8, 1.2)]
)
def test_ectopic_beats_that_come_regularly_are_no_sinus_swing(pattern, mean_s):
    interval_s = mean_s * np.resize(pattern, 360) + np.random.default_rng(0).normal(0, 0.01, 360)
    assert (hrv_of(np.cumsum(interval_s))["rmssd_ms"] or 0) < 30


def test_trigeminy_is_known_through_dropouts():
    rng = np.random.default_rng(0)
    interval_s = np.resize((1, 0.82, 1.18), 600) + rng.normal(0, 0.01, 600)
    ibi_ms = np.where(rng.random(600) < 0.2, np.nan, 1000 * interval_s)
    variability = measure_variability(np.cumsum(interval_s), ibi_ms, 600)
    assert not variability.overall["rmssd_ms"] > 30


@pytest.mark.parametrize("pattern", [(1, 0.72, 0.95), (1, 0.8, 0.96), (1, 0.87, 1.13)])
def test_a_swing_that_could_be_trigeminy_has_no_hrv_or_a_warning(pattern):
    interval_s = 0.75 * np.resize(pattern, 300) + np.random.default_rng(0).normal(0, 0.01, 300)
    beat_s = np.cumsum(interval_s) - 3
    result = assess(Simulation(200, hr_bpm=85).render(beat_s - 0.3, beat_s).recording)
    assert result.summary["hrv"]["rmssd_ms"] is None or "Trigeminy" in warnings_of(result)


def test_an_ectopic_beat_within_a_deep_swing_is_left_out():
    beat_s = made.sinus_arrhythmia(np.random.default_rng(0), 60, 0.12)
    with_ectopic = beat_s - 0.4 * (np.arange(len(beat_s)) % 60 == 30)
    assert rmssd_ms(with_ectopic) > 1.15 * rmssd_ms(beat_s)
    assert hrv_of(with_ectopic)["rmssd_ms"] == pytest.approx(rmssd_ms(beat_s), rel=0.05)


@pytest.mark.parametrize("corpus", ["bidmc", "capnobase", "perform_af"])
def test_paced_and_anaesthetised_patients_are_not_taken_for_machines(data, corpus):
    for record in read_corpus(data / corpus).records:
        summary = assess(record.read(ecg=False)).summary
        spans = [span for span in summary["withheld"] if span["cause"] != "motion"]
        assert sum(span["end_s"] - span["start_s"] for span in spans) < 60, record.name
        assert summary["polarity_turns_s"] == [], record.name


@pytest.mark.parametrize("hr_bpm", [25, 60, 120, 160, 200, 240])
def test_a_simulated_heart_without_any_variability_stays_usable(hr_bpm):
    simulation = Simulation(hr_bpm=hr_bpm, variability_ms=0, breathing_depth=0, acc_fs=None)
    summary = assess(simulation.run().recording).summary
    assert summary["withheld"] == []
    assert summary["hr_bpm"] == pytest.approx(hr_bpm, rel=0.01)


@pytest.mark.parametrize("model", ["default", "classic"])
def test_a_true_sampling_rate_is_not_questioned(data, model):
    result = assess(read(data / "cases/signals/false_rate_warning.csv", fs=54.96), model)
    assert "sampling rate" not in warnings_of(result)


def test_a_very_slow_heart_is_no_reason_to_question_the_sampling_rate(finger):
    beat_s = np.cumsum(np.random.default_rng(0).normal(60 / 34, 0.02, 90))
    result = assess(laid_out_again(finger, beat_s, np.ones(90)))
    assert "sampling rate" not in warnings_of(result)
