"""What the source network learns from: signals that pass for a pulse, and what each comes from.

Machines are made up, in ``waves``. ECGs and accelerometer axes are the training subjects' own,
given as if they were the PPG. Real pulses come from the batches of the other networks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy import fft, ndimage, signal

from sqi_ml._arrays import Floats
from sqi_ml.detect.waveform import BAND_HZ, FS
from sqi_ml.dsp.filters import bandpass, lowpass
from sqi_ml.dsp.resample import sample_at
from sqi_ml.model.network import inputs
from sqi_ml.steps import join
from sqi_ml_training.data import distortions, synthetic, waves
from sqi_ml_training.data.aligned import AlignedRecord
from sqi_ml_training.data.distortions import drift, log_uniform, unit_size
from sqi_ml_training.data.stretches import STRETCH_S, Batch, moving_stretches

_COUNT = round(STRETCH_S * FS)
_FRAMES = STRETCH_S // inputs.FRAME_STEP_S + 1
_SKIN, _MACHINE, _ECG, _MOVEMENT = range(len(inputs.SOURCES))
_SLOW_RATES_HZ = (20, 25, 30, 32, 50)
_FASTEST_PACE = 2.8  # at which a heart at rest is played back
_MOST_BEATS = 50  # in a stretch whose rhythm is changed

_LINE_BPM = 9.0  # half the width of a line in the spectrum of a frame
_RULING_SHARE = 0.35  # of the power, in one line


@dataclass(frozen=True, eq=False)
class SourceBatch:
    """Stretches with their targets. The last axis of each array counts the stretches.

    Attributes:
        inputs: What the networks read.
        source: For each frame, an index into ``SOURCES``; NaN if that is not clear.
    """

    inputs: Floats
    source: Floats


class Lookalikes:
    """A source of stretches that hold no real pulse, from the training subjects' records."""

    def __init__(self, records: Sequence[AlignedRecord]) -> None:
        self._ecgs = [r.ecg for r in records if r.ecg is not None and len(r.ecg) > 2 * _COUNT]
        self._at_rest = [
            (ppg, r.beat_s)
            for r in records
            if not moving_stretches(r) and len(r.channels[0]) > _FASTEST_PACE * _COUNT + 1
            for ppg in r.channels
        ]
        self._movements = [cuts for record in records if (cuts := moving_stretches(record))]

    def batch(self, rng: Generator, size: int) -> SourceBatch:
        """Draw so many stretches."""
        stretches = []
        for wave, source in self.waves(rng, size):
            ppg = bandpass(wave, FS, *BAND_HZ)
            rows = inputs.network_inputs(ppg, np.ones(_COUNT, dtype=bool), None)
            stretches.append(SourceBatch(rows[..., None], np.full((_FRAMES, 1), float(source))))
        return join(stretches)

    def waves(self, rng: Generator, size: int) -> Iterator[tuple[Floats, int]]:
        """Draw so many unfiltered stretches at 64 Hz, each with its index into ``SOURCES``."""
        kinds = [
            (waves.machine, _MACHINE, 0.26),
            (waves.flicker, _MACHINE, 0.04),
            (self._ecg, _ECG, 0.05),
            (self._axis, _MOVEMENT, 0.17),
            (self._swamped, _MOVEMENT, 0.13),
            # None of these may be taken for the others.
            (waves.bells, _SKIN, 0.04),
            (waves.simulated, _SKIN, 0.03),
            (lambda rng: synthetic.any_noise(rng, _COUNT, FS), _SKIN, 0.01),
            (self._still, _SKIN, 0.27),
        ]
        for place in rng.choice(len(kinds), size, p=[share for *_, share in kinds]):
            make, source, _ = kinds[place]
            yield _as_recorded(rng, make(rng)), source

    def _ecg(self, rng: Generator) -> Floats:
        if not self._ecgs or rng.random() < 0.2:
            return distortions.like_an_ecg(rng, _COUNT)
        lead = waves.cut(rng, self._ecgs[rng.integers(len(self._ecgs))], log_uniform(rng, 0.7, 1.4))
        return np.asarray(rng.choice([-1, 1]) * lead)

    def _axis(self, rng: Generator) -> Floats:
        """The acceleration in any direction, or its magnitude."""
        if self._movements:
            cuts = self._movements[rng.integers(len(self._movements))]
            acc_g = cuts[rng.integers(len(cuts))]
        else:
            acc_g = distortions.exercise(rng, _COUNT)
        direction = rng.standard_normal(3) ** 3  # often close to one of the axes
        axis = np.linalg.norm(acc_g, axis=0) if rng.random() < 0.2 else direction @ acc_g
        axis = signal.resample_poly(axis - axis.mean(), inputs.DECIMATION, 1)
        return np.asarray(rng.choice([-1, 1]) * waves.cut(rng, axis, log_uniform(rng, 0.75, 1.25)))

    def _still(self, rng: Generator) -> Floats:
        """The PPG of somebody who is not known to move, in many shapes and at many rates."""
        if not self._at_rest:
            return waves.simulated(rng)
        ppg, beat_s = self._at_rest[rng.integers(len(self._at_rest))]
        choice = rng.random()
        if choice < 0.45 and len(beat_s) > _MOST_BEATS:
            beat_s = beat_s[rng.integers(len(beat_s) - _MOST_BEATS) :][:_MOST_BEATS]
            remake = (_with_long_diastoles, _in_another_rhythm, _paced)[int(choice / 0.15)]
            ppg = remake(rng, ppg, beat_s)
        else:
            paces = (1.3, _FASTEST_PACE) if choice > 0.8 else (0.5, 1.3)
            ppg = waves.cut(rng, ppg, log_uniform(rng, *paces))
        # Sites and devices shape a pulse in many ways, of which the corpora hold few. Summing it up
        # gives the broad top of a wrist's pulse, and reversing it a sharp foot.
        if rng.random() < 0.35:
            ppg = -ppg[::-1]
        ppg = bandpass(ppg, FS, rng.uniform(0.3, 0.8), log_uniform(rng, 2.5, 15))
        if rng.random() < 0.4:
            ppg = signal.lfilter([1], [1, -np.exp(-1 / (FS * log_uniform(rng, 0.03, 0.3)))], ppg)
        if rng.random() < 0.18:  # stiff arteries, or a monitor's own limiter, square a pulse off
            ppg = np.tanh(
                rng.uniform(0.5, 1.5) * (ppg / (ppg.std() + 1e-30) + rng.uniform(-0.2, 0.7))
            )
        if rng.random() < 0.25:  # a weak pulse in hiss, which must be told from a lamp's flicker
            ppg = ppg + log_uniform(rng, 0.2, 1.5) * ppg.std() * rng.standard_normal(_COUNT)
        return np.asarray(ppg)

    def _swamped(self, rng: Generator) -> Floats:
        """Movement as tissue passes it on, over a far weaker pulse."""
        steps = bandpass(self._axis(rng), FS, rng.uniform(0.4, 1), log_uniform(rng, 2.5, 10))
        return np.asarray(log_uniform(rng, 2, 20) * unit_size(steps) + unit_size(self._still(rng)))


def with_sources(batch: Batch) -> SourceBatch:
    """Stretches of real PPG, with what rules the waveform of each frame.

    Movement does where the spectrum has a strong line, and the heart's harmonics are far weaker.
    """
    size, step = inputs.FRAME_S * inputs.FS, inputs.FRAME_STEP_S * inputs.FS
    padded = np.pad(batch.inputs[0] + batch.inputs[1], ((size // 2, size // 2), (0, 0)))
    frames = sliding_window_view(padded, size, axis=0)[::step]
    power = np.abs(fft.rfft(frames * np.hanning(size) ** 0.5, 2 * size)) ** 2
    bpm = 60 * fft.rfftfreq(2 * size, 1 / inputs.FS)
    power /= power.sum(axis=2, keepdims=True) + 1e-12
    harmonics = np.clip(np.rint(bpm / batch.rate_bpm[..., None]), 1, 3)
    is_hearts = np.abs(bpm - harmonics * batch.rate_bpm[..., None]) <= _LINE_BPM * harmonics**0.5
    hearts = (power * is_hearts).sum(axis=2)
    width = 2 * round(_LINE_BPM / bpm[1]) + 1
    rival = width * ndimage.uniform_filter1d(power * ~is_hearts, width, axis=2).max(axis=2)
    is_ruled = (rival > _RULING_SHARE) & (rival > 2.5 * hearts)
    source = np.select([is_ruled, hearts > rival], [_MOVEMENT, _SKIN], np.nan)
    is_known = (batch.has_pulse == 1) & np.isfinite(batch.rate_bpm)
    return SourceBatch(batch.inputs, np.where(is_known, source, np.nan))


def _with_long_diastoles(rng: Generator, ppg: Floats, beat_s: Floats) -> Floats:
    """A stretch as a very slow heart would give it: each pulse as it was, then a long run-off.

    It adds about the same time to every beat, and far more than ``synthetic.slowed``, whose point
    is the variation from beat to beat.
    """
    interval_s = np.diff(beat_s)
    added_s = rng.uniform(0.4, 1.5) * rng.normal(1, rng.uniform(0, 0.1), len(interval_s))
    shares = rng.uniform(0.4, 0.7), rng.uniform(0.8, 0.9)
    old_s = (beat_s[:-1] + np.outer(shares, interval_s)).T.ravel()
    new_s = old_s + np.r_[0, np.repeat(np.cumsum(added_s), 2)[:-1]]
    at_s = np.interp(new_s[0] + np.arange(_COUNT) / FS, new_s, old_s)
    return np.asarray(sample_at(ppg, np.clip(at_s * FS, 0, len(ppg) - 1)), np.float64)


def _paced(rng: Generator, ppg: Floats, beat_s: Floats) -> Floats:
    """Real pulses, each stretched to the same length. Only their heights and shapes still vary."""
    usual_s = float(np.median(np.diff(beat_s)))
    interval_s = max(usual_s * rng.uniform(0.8, 1.3), (STRETCH_S + 2) / len(beat_s))
    beats = rng.random() + np.arange(_COUNT) / FS / interval_s
    at_s = np.interp(beats, np.arange(len(beat_s)), beat_s)
    return np.asarray(sample_at(ppg, np.clip(at_s * FS, 0, len(ppg) - 1)), np.float64)


def _in_another_rhythm(rng: Generator, ppg: Floats, beat_s: Floats) -> Floats:
    """Real pulses laid out again, as a slow heart, a pacemaker or bigeminy would give them."""
    before = np.rint(beat_s * FS).astype(np.intp)[:, None] - np.arange(round(0.25 * FS))
    feet = before[:, 0] - ppg.take(before, mode="clip").argmin(axis=1)
    is_early = (np.arange(_MOST_BEATS) % 2 == 1) & (rng.random() < 0.3)
    interval_s = log_uniform(rng, 0.7, 2.4) * rng.normal(1, rng.uniform(0, 0.03), _MOST_BEATS)
    foot_s = np.cumsum(interval_s) - is_early * rng.uniform(0.15, 0.4) * interval_s
    heights = np.where(is_early, rng.uniform(0.15, 0.8), 1)
    total, time_s = np.zeros(_COUNT), foot_s[0] + np.arange(_COUNT) / FS + rng.random()
    for first, stop, at_s, height in zip(feet, feet[1:], foot_s, heights, strict=False):
        length = np.clip(stop - first, 2, round(2 * FS))
        pulse = ppg.take(first + np.arange(length), mode="clip")
        pulse = pulse - np.linspace(pulse[0], pulse[-1], len(pulse))
        total += height * np.interp(time_s - at_s, np.arange(len(pulse)) / FS, pulse)
    lag = np.exp(-1 / (FS * rng.uniform(0.2, 0.8)))  # of the run-off
    return np.asarray(total + rng.random() * signal.lfilter([1 - lag], [1, -lag], total))


def _as_recorded(rng: Generator, wave: Floats) -> Floats:
    """With some noise, and perhaps a sensor's filters or a low sampling rate."""
    wave = (wave - wave.mean()) / (wave.std() + 1e-30)
    if rng.random() < 0.2:
        wave = unit_size(distortions.through_a_sensor(rng, wave)[0])
    wave = wave + log_uniform(rng, 0.003, 0.3) * wave.std() * rng.standard_normal(_COUNT)
    if rng.random() < 0.25:
        wave = wave + log_uniform(rng, 0.02, 0.4) * wave.std() * drift(rng, _COUNT)
    if rng.random() < 0.45:
        fs = rng.choice(_SLOW_RATES_HZ)
        if rng.random() < 0.7:
            wave = lowpass(wave, FS, 0.4 * fs, order=4)
        slow = sample_at(wave, np.arange(0, _COUNT - 1, FS / fs))
        wave = ndimage.map_coordinates(slow, [np.arange(_COUNT) * fs / FS], mode="nearest")
    return np.asarray(wave)
