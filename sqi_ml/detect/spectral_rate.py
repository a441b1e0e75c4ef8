"""Following the heart's rate and phase through noise, from the spectrum of the PPG's slope.

Every 2 s, the spectrum of 8 s of slope scores each rate from 22 to 250 bpm by its height there and
at its harmonics. Rates at which the accelerometer swings are damped. A Viterbi pass then prefers
the rates that persist from frame to frame, and demodulating the slope at the chosen rate gives the
heart's phase. The method is our own, and works at 16 Hz.

The outcome, "the track", guides the ``tracking`` detector, the choice of polarity and the features
of ``features.rhythm``. The heart rate in a result's ``hr_bpm`` comes from intervals instead.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Floats, Ints
from sqi_ml.dsp.filters import running_mean, running_median

FS = 16
FRAME_STEP = 2 * FS
_FRAME = 8 * FS
_BINS_PER_HZ = 16
_BINS = np.arange(6, 68)  # 22 to 250 bpm
_HZ = _BINS / _BINS_PER_HZ
_TAPER = np.hanning(_FRAME).astype(np.float32)

# The weights below were chosen for beat F1 on half of the public subjects.

# The tilt lifts the higher frequencies of a spectrum a little.
_TILT = np.maximum(np.arange(_FRAME + 1, dtype=np.float32) / _BINS_PER_HZ, 0.3) ** 0.3
# A skewed slope has strong harmonics, so they count for more as its skew grows over this range.
_SKEW = (0.3, 0.8)
_SECOND, _THIRD = (0.5, 0.8), (0.1, 0.45)  # the harmonics' weights at each end of that range
_NARROW = (0.4, 0.9)  # by how much the skew of a narrow pulse exceeds that of its slope
_INTEGRAL = _TILT ** (-1 / 0.3)  # 1 / f, which turns the slope's spectrum into the PPG's
_HALF_HARMONIC_WEIGHT = 0.15  # peaks at 0.5 and 1.5 times a rate count against it
# Rates far from 1.7 Hz (102 bpm) start with a small penalty.
_UNUSUAL_RATE_PENALTY = np.minimum(0.2 * np.log2(_HZ / 1.7) ** 2, 0.2).astype(np.float32)
_MOTION_DAMPING = 13.0  # the rate of the strongest motion is divided by up to 1 plus this
_STILL_G = 0.05  # a swing well under this damps little
# A path reaches this many frames each way, fades by this factor with each frame, and pays this much
# evidence to move by one bin.
_REACH_FRAMES, _FADE, _STEP_COST = 16, 0.9, 0.15
_PHASE_SAMPLES = 69  # the demodulated slope is smoothed twice over this many samples, 4.3 s


@dataclass(frozen=True, eq=False)
class SpectralRate:
    """The likeliest heart rate, from about 45 s of signal each side.

    Attributes:
        rate_hz: For each frame; frames are 2 s apart.
        purity: For each frame, the share of the power that lies at that rate and twice it.
        motion_g: For each frame, the strongest swing of acceleration at any rate; NaN without.
        motion_at_rate_g: The same, at the tracked rate.
        phase: For each 16 Hz sample, the rate's running phase.
        locked: For each 16 Hz sample, the signal's complex amplitude against that phase.
    """

    rate_hz: Floats
    purity: Floats
    motion_g: Floats
    motion_at_rate_g: Floats
    phase: Floats
    locked: np.ndarray

    @classmethod
    def of(cls, slope: Floats, height_skew: Floats, acc_g: Floats | None) -> "SpectralRate":
        """Follow the rate through one waveform.

        Args:
            slope: The PPG's slope at 16 Hz, divided by its local RMS.
            height_skew: The skewness of the PPG itself in each frame.
            acc_g: The acceleration at 16 Hz as 3 x n, or None.
        """
        spectra = np.sqrt(_power(slope))
        motion = _motion(acc_g) if acc_g is not None else np.full((len(_TILT), 1), np.nan)
        motion = np.broadcast_to(motion, spectra.shape)
        strongest_g = motion.max(axis=0)
        damped = spectra
        if acc_g is not None:
            damped = spectra / (
                1 + _MOTION_DAMPING * np.nan_to_num(motion / (strongest_g + _STILL_G))
            )
        # Its size, not its sign, so that the track is the same either way up.
        skew = np.abs(running_mean(slope * slope * slope, _FRAME + 1)[::FRAME_STEP])
        # The slope of a narrow, even pulse has almost no fundamental. The pulse itself has one.
        narrow = np.interp(np.abs(height_skew) - skew, _NARROW, (0, 1)).astype(np.float32)
        damped = damped * (1 + narrow * (_INTEGRAL[:, None] - 1))
        skew = np.maximum(skew, narrow)
        best = running_median(_BINS[_best_paths(_evidence(damped, skew)).argmax(axis=0)] * 1.0, 5)
        at, frames = best.astype(np.intp), np.arange(len(best))
        lobes = np.minimum(
            [at + k for k in (-1, 0, 1)] + [2 * at + k for k in range(-2, 3)], _FRAME
        )
        purity = np.square(spectra[lobes, frames]).sum(0) / (np.square(spectra).sum(0) + 1e-9)

        rate_hz = best / _BINS_PER_HZ
        turns = np.cumsum(np.interp(np.arange(len(slope)), frames * FRAME_STEP, rate_hz)) / FS
        phase = (2 * np.pi * (turns % 1)).astype(np.float32)
        parts = np.stack([slope * np.cos(phase), -slope * np.sin(phase)])
        real, imaginary = running_mean(running_mean(parts, _PHASE_SAMPLES), _PHASE_SAMPLES)
        return cls(rate_hz, purity, strongest_g, motion[at, frames], phase, real + 1j * imaginary)

    def frame(self, at: Floats) -> Ints:
        """The frame nearest to each position on the 16 Hz grid."""
        return np.minimum(np.rint(at / FRAME_STEP).astype(np.intp), len(self.rate_hz) - 1)

    def swing(self, at: Floats) -> np.ndarray:
        """The tracked oscillation, as a complex number, at positions on the 16 Hz grid.

        Its angle is zero where the track expects an upstroke. Its size says how strongly the slope
        follows the track.
        """
        sample = np.clip(np.rint(at).astype(np.intp), 0, len(self.phase) - 1)
        ahead = 2 * np.pi * self.rate_hz[self.frame(at)] * (at - sample) / FS
        return np.asarray(self.locked[sample] * np.exp(1j * (self.phase[sample] + ahead)))


def _power(x: Floats) -> Floats:
    """The power spectrogram, with a row for each frequency and a column for each frame."""
    padded = np.pad(x.astype(np.float32), _FRAME // 2)
    frames = sliding_window_view(padded, _FRAME)[: len(x) : FRAME_STEP]
    spectra = fft.rfft(frames * _TAPER, FS * _BINS_PER_HZ)
    return np.ascontiguousarray((spectra.real**2 + spectra.imag**2).T)


def _motion(acc_g: Floats) -> Floats:
    """The amplitude in g of the acceleration at each frequency and frame. NaN where missing."""
    steps = np.nan_to_num(np.diff(acc_g, prepend=acc_g[:, :1]))
    level = np.cumsum(steps, axis=1)
    swing = level - running_mean(level, 2 * FS + 1)
    amplitude = np.sqrt(sum(map(_power, swing))) / (_FRAME / 4)
    return np.where(np.isnan(acc_g[:, ::FRAME_STEP].sum(axis=0)), np.nan, amplitude)


def _evidence(spectra: Floats, skew: Floats) -> Floats:
    """A score for each candidate rate in each frame, from its peak and its harmonics."""
    tilted = spectra * _TILT[:, None]
    level = np.zeros((3 * _BINS[-1] + 2, tilted.shape[1]), dtype=np.float32)
    level[: len(tilted)] = tilted / (tilted.max(axis=0) + 1e-9)

    def near(bins: Ints) -> Floats:
        return np.maximum(level[bins], np.maximum(level[bins - 1], level[bins + 1]))

    second, third = (np.interp(skew, _SKEW, pair).astype(np.float32) for pair in (_SECOND, _THIRD))
    harmonics = second * near(2 * _BINS) + third * near(3 * _BINS)
    between = _HALF_HARMONIC_WEIGHT * (level[_BINS // 2] + level[3 * _BINS // 2])
    return np.asarray(level[_BINS] + harmonics - between - _UNUSUAL_RATE_PENALTY[:, None])


def _best_paths(evidence: Floats) -> Floats:
    """For each rate and frame, the evidence of the best path of rates through it.

    This is a Viterbi pass each way. Its reach is bounded, so that overlapping pieces agree.
    """
    total = -evidence
    for one_way in (slice(None), slice(None, None, -1)):
        in_order = np.ascontiguousarray(evidence[:, one_way])
        path = in_order.copy()
        for _ in range(_REACH_FRAMES):
            moved = path - _STEP_COST
            np.maximum(path[1:], moved[:-1], out=path[1:])
            np.maximum(path[:-1], moved[1:], out=path[:-1])
            path[:, 1:] = _FADE * path[:, :-1]
            path[:, 0] = 0
            path += in_order
        total += path[:, one_way]
    return total
