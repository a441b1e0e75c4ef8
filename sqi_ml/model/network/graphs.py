"""Running the networks on each PPG channel, and pooling their answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.detect.waveform import Waveform
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import odd_samples, running_mean
from sqi_ml.dsp.odds import expit
from sqi_ml.dsp.peaks import find_peaks
from sqi_ml.dsp.resample import acceleration
from sqi_ml.dsp.segments import windows
from sqi_ml.model.classifiers import open_graph
from sqi_ml.model.network import inputs

_FRAME_SAMPLES = inputs.FRAME_STEP_S * inputs.FS
_FRAMES_AT_ONCE = 900
_REACH_FRAMES = 9  # no network reads further on either side
_SURENESS_SAMPLES = odd_samples(4, inputs.FS)


@dataclass(frozen=True, eq=False)
class Answers:
    """What the networks say of a waveform. Its first frame is centred on its first sample.

    Attributes:
        beat_map: For each sample at 32 Hz, the probability that a beat falls on it.
        rate_evidence: For each frame and each of ``RATES_BPM``, the log probability of that rate.
        pulse_odds: For each frame, the log odds that it holds a pulse at all.
        present: For each sample of the beat map, whether any channel has a value there.
        rows: What they read of the first channel.
        sources: For each frame, the probability of each of ``SOURCES``.
        upright_odds: For each frame, the least of the channels' log odds that pulses point up.
    """

    beat_map: Floats
    rate_evidence: Floats
    pulse_odds: Floats
    present: Bools
    rows: Floats
    sources: Floats
    upright_odds: Floats

    def frames_with_samples(self, length_s: float) -> Bools:
        """Whether so many seconds around the middle of each frame hold any samples."""
        missing, half = np.flatnonzero(~self.present), round(length_s * inputs.FS / 2)
        middle = np.arange(0, len(self.present) + 1, _FRAME_SAMPLES)
        first, stop = np.clip([middle - half, middle + half], 0, len(self.present))
        return np.asarray(missing.searchsorted(stop) - missing.searchsorted(first) < stop - first)

    @cached_property
    def area_before(self) -> Floats:
        """The sum of the beat map before each of its samples, and last the sum of it all."""
        return np.asarray(np.cumulative_sum(self.beat_map, dtype=np.float64, include_initial=True))

    @cached_property
    def beats(self) -> Floats:
        """The fractional index of each peak of the beat map. A bell's logarithm is a parabola."""
        smooth = ndimage.correlate1d(self.beat_map, inputs.BEAT_SMOOTHING, mode="constant")
        at = find_peaks(smooth, height=inputs.LEAST_BEAT_HEIGHT, distance=inputs.CLOSEST_BEATS)
        left, top, right = np.log(windows(smooth, at - 1, 3).astype(np.float64) + 1e-6).T
        shift = (right - left) / (2 * (2 * top - left - right) + 1e-9)
        return np.asarray(at + np.clip(shift, -0.5, 0.5))


class Graphs:
    """The three networks, as ONNX graphs. Threads may share them."""

    def __init__(self, beats: bytes, rate: bytes, source: bytes) -> None:
        self._beats, self._rate, self._source = map(open_graph, (beats, rate, source))

    def beats(self, rows: Floats) -> tuple[Floats, Floats]:
        """From ``rows_of``, the beat map, and each half second's log odds that pulses point up."""
        beat_map, upright_odds = _run_in_cuts(self._beats, {"inputs": rows})
        return beat_map, upright_odds

    def rate(self, rows: Floats, beat_map: Floats) -> tuple[Floats, Floats]:
        """Each frame's evidence for each rate, and its log odds of a pulse."""
        evidence, pulse_odds = _run_in_cuts(self._rate, {"inputs": rows, "beat_map": beat_map})
        return evidence, pulse_odds

    def source(self, rows: Floats) -> Floats:
        """For each frame, the probability that its waveform comes from each of ``SOURCES``."""
        return _run_in_cuts(self._source, {"inputs": rows})[0]

    def answers(self, waves: Sequence[Waveform]) -> Answers:
        """Run the networks on each upright channel, and pool them.

        At each moment a channel counts by how sure the networks are of it. So one that is dead,
        saturated or swamped by motion leaves the answer to the others.
        """
        each = [
            self.of_channel(rows, wave.known[:: inputs.DECIMATION])
            for wave, rows in zip(waves, rows_of(waves), strict=True)
        ]
        if len(each) == 1:
            return each[0]
        by_sample = np.array([sureness(one.beat_map) ** 2 for one in each]) + 1e-9
        odds = np.array([one.pulse_odds for one in each])
        by_frame = expit(odds) * [one.frames_with_samples(inputs.FRAME_S) for one in each] + 1e-9
        by_frame /= by_frame.sum(axis=0)
        return Answers(
            np.average([one.beat_map for one in each], axis=0, weights=by_sample),
            np.einsum("cfr,cf->fr", [one.rate_evidence for one in each], by_frame),
            np.einsum("cf,cf->f", odds, by_frame),
            np.any([one.present for one in each], axis=0),
            each[0].rows,
            np.einsum("cfs,cf->fs", [one.sources for one in each], by_frame),
            np.min([one.upright_odds for one in each], axis=0),
        )

    def of_channel(self, rows: Floats, known: Bools) -> Answers:
        """Run the networks on one channel's ``rows_of``, of which ``known`` marks the samples."""
        beat_map, upright_odds = self.beats(rows)
        present = np.pad(known, (0, len(beat_map) - len(known)))
        evidence, pulse_odds = self.rate(rows, beat_map)
        by_step = upright_odds.reshape(len(pulse_odds) - 1, -1).mean(axis=1)
        upright_odds = np.r_[by_step, by_step[-1]]
        return Answers(
            beat_map, evidence, pulse_odds, present, rows, self.source(rows), upright_odds
        )


def _run_in_cuts(graph: Any, signals: Mapping[str, Floats]) -> list[Floats]:
    """Run a network on half an hour at a time, so that its layers take little memory.

    The cuts overlap by the networks' reach, so the answers are those of a single run.
    """
    frames = signals["inputs"].shape[-1] // _FRAME_SAMPLES
    cuts = []
    for first in range(0, frames, _FRAMES_AT_ONCE):
        stop = first + _FRAMES_AT_ONCE
        low, high = max(first - _REACH_FRAMES, 0), min(stop + _REACH_FRAMES, frames)
        samples = slice(low * _FRAME_SAMPLES, high * _FRAME_SAMPLES)
        answers = graph.run(None, {name: one[None, ..., samples] for name, one in signals.items()})
        kept = []
        for (answer,) in answers:
            # An answer by frame has one more value, centred on the end. The last cut keeps it.
            per_frame = len(answer) // (high - low)
            end = (stop - low) * per_frame if stop < frames else None
            kept.append(answer[(first - low) * per_frame : end])
        cuts.append(kept)
    return [np.concatenate(parts) for parts in zip(*cuts, strict=True)]


def rows_of(waves: Sequence[Waveform]) -> list[Floats]:
    """The networks' inputs for each channel of one stretch, padded to a whole number of frames."""
    first, acc = waves[0].first // inputs.DECIMATION, waves[0].recording.acc
    count, movement = len(waves[0].raw[:: inputs.DECIMATION]), None
    if acc is not None:
        movement = inputs.Movement.of(acceleration(acc, first, first + count, inputs.FS))
    channels = [inputs.network_inputs(wave.filtered, wave.known, movement) for wave in waves]
    tail = -count % _FRAME_SAMPLES
    return [np.pad(rows, ((0, 0), (0, tail))) for rows in channels] if tail else channels


def sureness(beat_map: Floats) -> Floats:
    """Around each sample, about 0.7 where the beats are tall and narrow, and near 0 without any."""
    total = running_mean(beat_map, _SURENESS_SAMPLES)
    squares = np.maximum(running_mean(beat_map * beat_map, _SURENESS_SAMPLES), 0)
    return np.asarray(squares / (total + 0.005))
