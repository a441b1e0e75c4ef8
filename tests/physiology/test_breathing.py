from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sqi_ml import assess, load_model
from sqi_ml.evaluate.evidence import marked_breathing_bpm
from sqi_ml.model import scorer_of
from sqi_ml.model.scorer import Channels
from sqi_ml.options import Options
from sqi_ml.physiology import breathing
from sqi_ml.physiology.breathing import Fusion
from sqi_ml.physiology.respirograms import METHODS, Reali
from sqi_ml.pipeline.pulses import score_pulses
from sqi_ml.simulate import Simulation

BEAT_S = np.arange(0, 600, 0.6)


def waves(*rates_bpm):
    return np.sin(2 * np.pi * np.array(rates_bpm)[:, None] / 60 * BEAT_S)


def fuse(respirograms):
    return Fusion().rates(BEAT_S, respirograms, np.ones(len(BEAT_S), dtype=bool), 600).bpm


@pytest.mark.parametrize(("hr_bpm", "rate_bpm"), [(60, 6), (70, 15), (90, 28), (130, 41)])
def test_assess_finds_the_simulated_rate(hr_bpm, rate_bpm):
    simulation = Simulation(hr_bpm=hr_bpm, breathing_bpm=rate_bpm, variability_ms=8)
    result = assess(simulation.run().recording)
    np.testing.assert_allclose(result.windows.breathing_rate_bpm[1:-1], rate_bpm, atol=0.5)
    assert result.summary["breathing_rate_bpm"] == pytest.approx(rate_bpm, abs=0.5)


def test_no_rate_where_pulses_are_not_usable():
    recording = Simulation(300, motion_s=((100, 130),), dropouts_s=((200, 210),)).run().recording
    rate_bpm = assess(recording).windows.set_index("start_s").breathing_rate_bpm
    assert rate_bpm[[110, 200]].isna().all()
    assert rate_bpm[[40, 160, 260]].notna().all()
    np.testing.assert_allclose(rate_bpm.dropna(), 15, atol=1)


def test_two_methods_outvote_a_third_but_three_rates_give_none():
    np.testing.assert_allclose(fuse(waves(20, 31, 20)), 20, atol=0.2)
    assert np.isnan(fuse(waves(12, 20, 31))).all()


def test_a_second_harmonic_is_not_reported_as_the_rate():
    assert np.isnan(fuse(0.75 * waves(10, 10, 10) + waves(20, 20, 20))[3:-3]).all()


def test_noise_flat_series_and_alternating_pulses_give_no_rate():
    assert np.isfinite(fuse(np.random.default_rng(0).random((3, len(BEAT_S))))).mean() < 0.02
    assert np.isnan(fuse(np.zeros((3, len(BEAT_S))))).all()
    assert np.isnan(fuse(np.tile([1.0, -1.0], (3, len(BEAT_S) // 2)))).all()


def pulses_of(recording):
    return score_pulses(Channels(recording), scorer_of(load_model()), Options())


def test_each_method_is_coherent_with_the_breath_and_noise_is_not():
    pulses = pulses_of(Simulation(400).run().recording)
    beat_s, respirograms = pulses.scored.times.beat_s, pulses.measures.respirograms
    noise = np.random.default_rng(0).standard_normal((2, len(beat_s)))
    breath = np.sin(2 * np.pi * 0.25 * beat_s) + 0.01 * noise[0]
    assert len(respirograms) == len(METHODS)
    assert all(Reali().coherence(respirogram, breath) > 0.9 for respirogram in respirograms)
    assert Reali().coherence(noise[1], breath) < 0.3
    assert np.isnan(Reali().coherence(noise[1, :100], breath[:100]))


def test_pieces_give_the_same_as_the_whole(monkeypatch):
    recording = Simulation(900, dropouts_s=((290, 305),)).run().recording
    whole = pulses_of(recording).measures.respirograms
    rate_bpm = assess(recording).windows.breathing_rate_bpm
    monkeypatch.setattr("sqi_ml.pipeline.pieces.PIECE_S", 100)
    monkeypatch.setattr(breathing, "_PIECE_S", 150)
    pieces = pulses_of(recording).measures.respirograms
    np.testing.assert_allclose(pieces, whole, atol=1e-6)
    np.testing.assert_allclose(assess(recording).windows.breathing_rate_bpm, rate_bpm, atol=0.011)


def test_the_reference_is_the_median_marked_interval_around_a_window():
    record = SimpleNamespace(breaths=pd.DataFrame({"time_s": [0, 4, 8, 12, 30, 100, 102, 104]}))
    from_s = np.array([10.0, 100.0, 200.0])
    np.testing.assert_allclose(marked_breathing_bpm(record, from_s, from_s + 8), [15, 30, np.nan])
