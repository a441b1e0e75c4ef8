"""The network kind of model: networks find the beats and the rate, and classifiers score pulses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sqi_ml._arrays import Bools, Columns, Floats, Ints
from sqi_ml.detect.hidden_beats import hides_a_beat
from sqi_ml.detect.pulses import delineate
from sqi_ml.detect.refine import REFINEMENTS
from sqi_ml.detect.waveform import FS, Piece, grid_length
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.segments import argmax_between
from sqi_ml.dsp.spans import covered_s, nearest
from sqi_ml.errors import ModelError
from sqi_ml.features import FEATURES, NAMES, NETWORK_FEATURES
from sqi_ml.features import REACH as FEATURE_REACH
from sqi_ml.features.network import AtPulses, NetworkView
from sqi_ml.features.view import Feature, PulseView
from sqi_ml.model.classic import ClassicFinder
from sqi_ml.model.classifiers import Classifiers, checked_threshold, read_checked
from sqi_ml.model.network import guards, inputs, rate
from sqi_ml.model.network.channels import choose_channels, weigh_channels
from sqi_ml.model.network.graphs import Answers, Graphs
from sqi_ml.model.network.turns import with_turns
from sqi_ml.model.scorer import Channels, ChannelSigns, PiecePulses, ScoredPulses
from sqi_ml.options import Options, Polarity
from sqi_ml.physiology.tracked_rate import TrackedRate
from sqi_ml.recording import Recording
from sqi_ml.steps import Reach

NETWORKS = ("beats", "rate", "source")
"""Each has an ONNX file of its name, and an entry in the manifest's ``networks``."""

_UPSTROKE_REACH = 4  # samples from a beat within which the waveform's steepest point is sought
_CLEAN_JITTER = 0.014 * FS  # at this much, the waveform's timing and the network's count alike
_JITTER_PULSES = 9
_CLEAR_BEAT = 0.25  # its height in the beat map


@dataclass(frozen=True, eq=False)
class NetworkPulses(PiecePulses):
    """The pulses of a piece, with the answers that they were found in.

    Attributes:
        answers: What the networks said of the piece.
        beat: For each pulse, the beat map's own time for it, as an index into the waveform.
    """

    answers: Answers
    beat: Floats

    computable: ClassVar[Mapping[str, Feature]] = FEATURES | NETWORK_FEATURES
    has_steady_feet: ClassVar[bool] = True

    def followed_rate(self) -> rate.FollowedRate:
        """The heart rate of the frames that the piece owns."""
        first_frame = round(self._frame_s[0] / inputs.FRAME_STEP_S)
        followed = rate.follow_rate(self.answers, first_frame, self.piece.rate_before)
        return rate.FollowedRate(*map(self._of_owned_frames, vars(followed).values()))

    def frame_signs(self) -> Columns:
        """What the guards need to know of those frames."""
        wave, pulses = self.piece.wave, self.pulses
        hides = hides_a_beat(wave, pulses, self._is_clear)
        spans_s = wave.seconds(pulses.onset[hides]), wave.seconds(pulses.end[hides])
        half_s = inputs.FRAME_STEP_S / 2
        hidden_s = covered_s(*spans_s, self._frame_s - half_s, self._frame_s + half_s)
        signs = {
            **guards.frame_signs(wave, self.answers),
            "hidden_beats": hidden_s / inputs.FRAME_STEP_S,
        }
        return {name: self._of_owned_frames(values) for name, values in signs.items()}

    @property
    def _is_clear(self) -> Bools:
        at = np.rint(self.beat / inputs.DECIMATION).astype(np.intp)
        return self.answers.beat_map.take(at, mode="clip") >= _CLEAR_BEAT

    @cached_property
    def _frame_s(self) -> Floats:
        count = len(self.answers.pulse_odds)
        return self.piece.wave.seconds(inputs.FRAME_STEP_S * FS * np.arange(count))

    def _of_owned_frames(self, values: Any) -> Any:
        owned = self.piece.owned(self._frame_s)
        if self.piece.end_s * FS >= grid_length(self.piece.wave.recording):
            owned = slice(owned.start, None)  # the last frame is centred on the end, or after it
        return values[..., owned]

    @cached_property
    def _view(self) -> PulseView:
        answers, beat_s = self.answers, self.beat / FS
        frame = np.rint(beat_s / inputs.FRAME_STEP_S).astype(np.intp)
        rate_bin = nearest(inputs.RATES_BPM, 60 / np.diff(beat_s, prepend=-np.inf).clip(0.1, 9))
        evidence = answers.rate_evidence[frame]
        support = evidence[np.arange(len(frame)), rate_bin] - evidence.max(axis=1)
        read = dict(
            zip(
                inputs.ROWS, answers.rows[:, self.pulses.upstroke // inputs.DECIMATION], strict=True
            )
        )
        at_pulses = AtPulses(
            answers.beat_map,
            answers.area_before,
            self.beat,
            answers.pulse_odds[frame],
            support,
            read,
        )
        return NetworkView(self.piece.wave, self.pulses, self.computable, at_pulses)


class NetworkFinder:
    """The part of a network model that needs no classifier, so that training can fit them on it."""

    detectors = ("network", *ClassicFinder.detectors)
    pulse_reach = Reach(50, 50)  # 16 s for the inputs, 12 for the beats and 17 for the spectra

    def __init__(self, graphs: Graphs) -> None:
        self._graphs = graphs

    def choose_channels(self, recording: Recording, polarity: Polarity) -> Channels:
        """Settle the channels and their polarity, by trying the beat network on excerpts."""
        return choose_channels(self._graphs, recording, polarity)

    def weigh_channels(self, recording: Recording) -> ChannelSigns:
        """Try the beat network on each channel of a short stretch, both ways up."""
        return weigh_channels(self._graphs, recording)

    def find_pulses(self, piece: Piece, options: Options) -> NetworkPulses:
        """Take each peak of the beat map as a beat, and cut a pulse around its upstroke."""
        wave, answers = piece.wave, self._graphs.answers([piece.wave, *piece.further_waves])
        beats = inputs.DECIMATION * answers.beats
        beats = beats[beats <= len(wave.raw) - 1]
        if options.detector in ClassicFinder.detectors:
            pulses = ClassicFinder().find_pulses(piece, options).pulses
            return NetworkPulses(piece, pulses, answers, _twins(pulses.beat, beats))
        middle = np.rint(beats).astype(np.intp)
        starts = np.maximum(middle - _UPSTROKE_REACH, 0)
        stops = np.minimum(middle + _UPSTROKE_REACH + 1, len(wave.raw))
        upstrokes = argmax_between(wave.slope, starts, stops)

        def timed(slope: Floats, kept: Ints) -> Floats:
            steepest = REFINEMENTS[options.refinement](slope, kept)
            return _blend(beats[np.searchsorted(upstrokes, kept)], steepest)

        pulses = delineate(wave, upstrokes, timed)
        kept = np.searchsorted(upstrokes, pulses.upstroke)
        # Feet and peaks are placed up to half a sample from their own, and beats lie between them.
        inside = np.clip(pulses.beat, pulses.onset + 0.6, pulses.peak - 0.6)
        return NetworkPulses(piece, replace(pulses, beat=inside), answers, beats[kept])


def _blend(by_network: Floats, steepest: Floats) -> Floats:
    """Time a clean pulse at its steepest point, and a disturbed one where the network puts it.

    The steepest point is exact in a clean signal, and far off in a noisy one. How much the two
    times jitter against each other over the last few pulses tells which is the case.
    """
    if len(steepest) == 0:
        return steepest
    offset = steepest - by_network
    squares = np.diff(offset, prepend=offset[0]) ** 2
    # The window ends at the next pulse, since a misplaced beat shows in the changes on both sides.
    mean_square = ndimage.uniform_filter1d(squares, _JITTER_PULSES, origin=_JITTER_PULSES // 2 - 1)
    return np.asarray(by_network + offset / (1 + mean_square / _CLEAN_JITTER**2))


def _twins(detected: Floats, beats: Floats) -> Floats:
    """For each beat of another detector, the network's own if there is one that near."""
    if len(beats) == 0:
        return detected
    twin = beats[nearest(beats, detected)]
    return np.where(np.abs(twin - detected) <= _UPSTROKE_REACH, twin, detected)


class NetworkScorer(NetworkFinder):
    """A ``Scorer`` made of the networks, and a classifier for each output."""

    score_reach = FEATURE_REACH | rate.REACH

    def __init__(self, manifest: Mapping[str, Any], read_file: Callable[[str], bytes]) -> None:
        self._classifiers = Classifiers(manifest, read_file, NAMES)
        contents = [read_checked(f"{n}.onnx", manifest["networks"][n], read_file) for n in NETWORKS]
        try:
            super().__init__(Graphs(*contents))
        except Exception:  # onnxruntime's errors share no base class
            raise ModelError("has a damaged network. Copy the folder again, or retrain.") from None
        tracker = manifest["tracker"]
        self._weights = {
            source: {sign: float(tracker["weights"][source][sign]) for sign in rate.SIGNS}
            for source in rate.SOURCES
        }
        self._hr_threshold = checked_threshold(tracker)

    @property
    def features(self) -> list[str]:
        """The names of the features that its classifiers read."""
        return self._classifiers.features

    @property
    def thresholds(self) -> dict[str, float]:
        """The threshold of each of its classifiers, and of the tracked rate as ``hr``."""
        return self._classifiers.thresholds | {"hr": self._hr_threshold}

    def score(self, candidates: PiecePulses) -> ScoredPulses:
        """Classify the pulses, and follow the heart rate."""
        assert isinstance(candidates, NetworkPulses)
        followed = candidates.followed_rate()
        tracked = TrackedRate(followed.bpm, followed.probability(self._weights))
        scored = self._classifiers.score(candidates)
        return replace(scored, rate=tracked, frames=candidates.frame_signs())

    def find_turns(self, channels: Channels, pulses: ScoredPulses) -> Channels:
        """Look closer at a recording in which the beat network saw pulses that point down."""
        return with_turns(self._graphs, channels, pulses.frames["upright_odds"])

    def finish(self, pulses: ScoredPulses, recording: Recording, ecg: Columns) -> ScoredPulses:
        """Classify with the ECG, if the model reads one. Then let the guards have their say."""
        pulses = self._classifiers.finish(pulses, ecg)
        return guards.with_vetoes(pulses, guards.decide_vetoes(pulses, self._hr_threshold))
