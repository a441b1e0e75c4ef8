"""Steps keep to their declared reach, and the pipeline can run a new kind of model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sqi_ml import Recording, Signal, assess, load_model
from sqi_ml.detect.pulses import delineate
from sqi_ml.detect.waveform import prepare
from sqi_ml.model import folder, scorer_of
from sqi_ml.model.scorer import Channels, PiecePulses, Probabilities, ScoredPulses
from sqi_ml.options import Options
from sqi_ml.pipeline.pieces import cut_into_pieces, map_pieces
from sqi_ml.pipeline.pulses import measure_pulses, score_pulses
from sqi_ml.simulate import Simulation
from sqi_ml.steps import Reach


def test_reaches_add_up_along_a_chain_and_not_side_by_side():
    assert Reach(10, 1) + Reach(5, 4) == Reach(15, 5)
    assert Reach(10, 1) | Reach(5, 4) == Reach(10, 4)


def test_margins_follow_the_reach_on_each_side(monkeypatch):
    monkeypatch.setattr("sqi_ml.pipeline.pieces.PIECE_S", 100)
    recording = Recording(Signal(np.zeros(64 * 300), 64))
    piece = list(cut_into_pieces(Channels(recording), Reach(42, 4)))[1]
    assert (piece.start_s, piece.end_s) == (100, 200)
    assert piece.wave.seconds(np.array([0, len(piece.wave.raw)])).tolist() == [40, 220]


@pytest.mark.parametrize(
    ("duration_s", "starts_s"),
    [(1, [0]), (250, [0]), (251, [0, 130]), (600, [0, 150, 300, 450])],
)
def test_a_models_pieces_are_alike_and_come_in_pairs(monkeypatch, duration_s, starts_s):
    monkeypatch.setattr("sqi_ml.pipeline.pieces.PIECE_S", 100)
    channels = Channels(Recording(Signal(np.zeros(64 * duration_s), 64)))
    spans_s = map_pieces(lambda piece: (piece.start_s, piece.end_s), channels, Reach(0, 0))
    assert [start_s for start_s, _ in spans_s] == starts_s
    assert [end_s for _, end_s in spans_s[:-1]] == starts_s[1:]
    assert spans_s[-1][1] >= duration_s


@pytest.mark.parametrize("hr_bpm", [25, 70])
def test_nothing_beyond_the_declared_reach_changes_a_pulse(hr_bpm):
    scorer = scorer_of(load_model())
    reach = prepare.reach + scorer.pulse_reach + (scorer.score_reach | measure_pulses.reach)
    recording = Simulation(800, hr_bpm=hr_bpm, noise=0.05, motion_s=((380, 400),)).run().recording
    time_s = np.arange(len(recording.ppg.samples)) / 64
    noise = np.random.default_rng(0).standard_normal(len(time_s))

    def middle(kept):
        inside = (time_s >= 350 - kept.back_s) & (time_s <= 450 + kept.ahead_s)
        ppg = Signal(np.where(inside, recording.ppg.samples, noise), 64)
        pulses = score_pulses(Channels(replace(recording, ppg=ppg)), scorer, Options(features=True))
        columns = vars(pulses.scored.times) | vars(pulses.scored.probabilities) | pulses.features
        table = pd.DataFrame(columns).assign(breath=pulses.measures.respirograms[0])
        return table.query("350 <= beat_s <= 450").to_numpy(float)

    untouched = middle(Reach(800, 800))
    np.testing.assert_allclose(middle(reach), untouched, atol=1e-3)
    assert not np.allclose(middle(Reach(10, 10)), untouched, atol=1e-3, equal_nan=True)


class EverySecondBeat:
    """A kind of model with a detector of its own, which reads its one probability from a file."""

    pulse_reach = score_reach = Reach(2, 2)
    detectors, features = ("steepest",), ()

    def __init__(self, manifest, read_file):
        self.thresholds = {"basic": manifest["threshold"]}
        self.probability = float(read_file("probability.txt"))

    def choose_channels(self, recording, polarity):
        return Channels(recording)

    def find_pulses(self, piece, options):
        maxima = piece.wave.slope_maxima
        upstrokes = maxima[piece.wave.level_slope[maxima] > 1.5]
        return PiecePulses(piece, delineate(piece.wave, upstrokes[::2]))

    def score(self, candidates):
        unknown = np.full(len(candidates.times), np.nan)
        basic = np.full(len(candidates.times), self.probability)
        return ScoredPulses(candidates.times, Probabilities(basic, unknown, unknown), {})

    def find_turns(self, channels, pulses):
        return channels

    def finish(self, pulses, recording, ecg):
        return pulses


def test_a_new_kind_of_model_needs_no_change_to_the_pipeline(tmp_path, monkeypatch):
    monkeypatch.setitem(folder.KINDS, "halving", EverySecondBeat)
    manifest = {
        "format_version": 1,
        "kind": "halving",
        "name": "half",
        "needs": [],
        "threshold": 0.5,
    }
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    (tmp_path / "probability.txt").write_text("0.75")
    recording = Simulation(hr_bpm=100, ecg_fs=128).run().recording
    result = assess(recording, tmp_path, features=True)
    assert result.summary["hr_bpm"] == pytest.approx(50, abs=0.5)
    assert set(result.pulses.p_basic) == {0.75}
    assert list(result.pulses) == list(assess(recording, "classic", features=True).pulses)
    result.save(tmp_path / "out")
