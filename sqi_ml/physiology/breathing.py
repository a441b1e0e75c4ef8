"""The breathing rate, in breaths per minute, where the respirograms of usable pulses agree on one.

Each of the three series from ``respirograms`` is resampled to 2 Hz and band-passed. Every 5 s,
their spectra over 32 s are averaged, and the highest peak is the rate. Any one series can be misled
by motion or by slow waves of blood pressure, so a rate is reported only if the peak is clear and
most of the series share it. This way of fusing them is our own.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.refine import parabola
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import bandpass, odd_samples, ratio, running_mean
from sqi_ml.dsp.resample import sample_at
from sqi_ml.dsp.spans import covered_s
from sqi_ml.steps import Reach, step
from sqi_ml.threads import map_parts

STEP_S = 5.0
"""There is one rate for each step of this length, from 0."""

_FS = 2.0
_POINTS = 128  # of the Fourier transform
_BIN_BPM = 60 * _FS / _POINTS
_PIECE_S = 7200.0
_REACH = Reach(120, 120)


@dataclass(frozen=True, eq=False)
class BreathingRates:
    """A breathing rate per minute for each step, NaN where there is none."""

    bpm: Floats

    def share(self, from_s: Floats, to_s: Floats) -> Floats:
        """How much of each window has a rate."""
        return self._integral(np.isfinite(self.bpm) * 1.0, from_s, to_s) / (to_s - from_s)

    def mean_bpm(self, from_s: Floats, to_s: Floats, min_share: Floats | float = 0.5) -> Floats:
        """The time average over each window, if enough of it has a rate."""
        share = self.share(from_s, to_s)
        total = self._integral(np.nan_to_num(self.bpm), from_s, to_s)
        return np.where(share >= min_share, ratio(total, share * (to_s - from_s)), np.nan)

    def _integral(self, values: Floats, from_s: Floats, to_s: Floats) -> Floats:
        starts_s = STEP_S * np.arange(len(values), dtype=np.float64)
        return covered_s(starts_s, starts_s + STEP_S, from_s, to_s, values)


@dataclass(frozen=True)
class Fusion:
    """The rule that fuses several respirograms into one rate, with its constants.

    Attributes:
        band_hz: The respirograms' filter. Its low edge damps the 0.1 Hz blood-pressure wave.
        range_bpm: The rates that can be reported.
        frame_s: The length of signal that one spectrum is taken from.
        frames: How many successive spectra are averaged.
        level_s: Each respirogram is scaled to unit power over this long, so no burst dominates.
        agree_bpm: A respirogram agrees if its own peak is this near.
        peak_share: The least share of the power that must lie within ``agree_bpm`` of the peak.
        half_share: A peak may be the second harmonic of slow breathing, and gives no rate, if
            half its rate has this share of its height.
        usable_share: The least share of the frame, and of the step, that usable pulses must cover.
        gap_s: Usable pulses further apart than this leave the time between them uncovered.
        per_beat: The most breaths per heartbeat. At one half, alternating pulses look the same.
    """

    band_hz: tuple[float, float] = (0.13, 0.9)
    range_bpm: tuple[float, float] = (5.0, 50.0)
    frame_s: float = 32.0
    frames: int = 5
    level_s: float = 10.0
    agree_bpm: float = 2.0
    peak_share: float = 0.4
    half_share: float = 0.35
    usable_share: float = 0.7
    gap_s: float = 2.5
    per_beat: float = 0.47

    def rates(
        self, beat_s: Floats, respirograms: Floats, usable: Bools, duration_s: float
    ) -> BreathingRates:
        """Like ``measure_breathing``, with any number of respirograms. One alone gives its rate."""

        def of_piece(start_s: float) -> Floats:
            from_s = max(0, start_s - _REACH.back_s)
            to_s = min(duration_s, start_s + _PIECE_S + _REACH.ahead_s)
            near = slice(*np.searchsorted(beat_s, [from_s, to_s]))
            bpm = self._piece(
                beat_s[near] - from_s, respirograms[:, near], usable[near], to_s - from_s
            )
            return bpm[round((start_s - from_s) / STEP_S) :][: round(_PIECE_S / STEP_S)]

        parts = map_parts(of_piece, np.arange(0, duration_s, _PIECE_S).tolist())
        return BreathingRates(np.concatenate(parts))

    def _piece(
        self, beat_s: Floats, respirograms: Floats, usable: Bools, duration_s: float
    ) -> Floats:
        """The rate for each step of one piece, whose times count from the piece's start."""
        middle_s = np.arange(STEP_S / 2, duration_s + STEP_S / 2, STEP_S)
        if usable.sum() < 2 or duration_s < self.frame_s:
            return np.full(len(middle_s), np.nan)
        series, known = self._resample(beat_s[usable], respirograms[:, usable], duration_s)
        size = round(self.frame_s * _FS)
        starts = np.clip(np.rint(middle_s * _FS).astype(np.intp) - size // 2, 0, len(known) - size)
        beats = np.diff(np.searchsorted(beat_s, [starts / _FS, (starts + size) / _FS]), axis=0)[0]
        heart_bpm = 60 * beats / self.frame_s
        bpm = self._vote(self._spectra(series, starts, heart_bpm))
        at = np.minimum(middle_s * _FS, len(known) - 1).astype(np.intp)
        in_frame = running_mean(known * 1.0, size)[starts + size // 2]
        in_step = running_mean(known * 1.0, round(STEP_S * _FS))[at]
        covered = np.minimum(in_frame, in_step).round(6) >= self.usable_share
        return np.where(covered & (bpm <= self.per_beat * heart_bpm), bpm, np.nan)

    def _resample(self, beat_s: Floats, values: Floats, duration_s: float) -> tuple[Floats, Bools]:
        """Evenly sampled series of equal local power, and where usable pulses cover them."""
        time_s = np.arange(0, duration_s, 1 / _FS)
        known = (
            np.diff(np.r_[-np.inf, beat_s, np.inf])[np.searchsorted(beat_s, time_s)] <= self.gap_s
        )
        even = np.array([np.interp(time_s, beat_s, row) for row in values])
        series = bandpass(even, _FS, *self.band_hz)
        power = ndimage.correlate1d(series**2, np.ones(odd_samples(self.level_s, _FS)))
        return (known * ratio(series, np.sqrt(power), 0.0)).astype(np.float32), known

    def _spectra(self, series: Floats, starts: Ints, heart_bpm: Floats) -> Floats:
        """Shares of power as methods x frames x bins, up to half the heart rate."""
        size = round(self.frame_s * _FS)
        frames = series[:, starts[:, None] + np.arange(size)] * np.hanning(size).astype(np.float32)
        # The scale does not matter. With this one, NumPy stays in single precision, for speed.
        power = np.abs(np.fft.rfft(frames, _POINTS, norm="forward")) ** 2
        power *= _BIN_BPM * np.arange(power.shape[2]) < heart_bpm[:, None] / 2
        shares = ratio(power, power.sum(axis=2, keepdims=True), 0.0)
        return ndimage.uniform_filter1d(shares, self.frames, axis=1)

    def _vote(self, spectra: Floats) -> Floats:
        """Each frame's rate, or NaN where the peak is unclear or the methods disagree."""
        mean = spectra.mean(axis=0)
        peak, n_bins = mean.argmax(axis=1), mean.shape[1]
        reach = self.agree_bpm / _BIN_BPM
        agreeing = np.sum(np.abs(spectra.argmax(axis=2) - peak) <= reach, axis=0)
        share = np.sum(mean, axis=1, where=np.abs(np.arange(n_bins) - peak[:, None]) <= reach)
        rows = n_bins * np.arange(len(mean))
        bpm = _BIN_BPM * (parabola(mean.ravel(), rows + peak) - rows)
        clear = (2 * agreeing > len(spectra)) & (share >= self.peak_share)
        clear &= sample_at(mean.ravel(), rows + peak / 2) < self.half_share * mean.max(axis=1)
        return np.where(
            clear & (bpm >= self.range_bpm[0]) & (bpm <= self.range_bpm[1]), bpm, np.nan
        )


@step(_REACH)
def measure_breathing(
    beat_s: Floats, respirograms: Floats, usable: Bools, duration_s: float
) -> BreathingRates:
    """The breathing rate through a recording, from the respirograms of its usable pulses.

    Args:
        beat_s: The time of every pulse.
        respirograms: A row for each method, and a column for each pulse.
        usable: Which pulses are of basic quality. The others are left out.
        duration_s: The length of the recording.
    """
    return Fusion().rates(beat_s, respirograms, usable, duration_s)
