"""A stretch of PPG made ready for detection and features: at 64 Hz, upright and filtered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.track import FRAME_STEP, Track
from sqi_ml.detect.track import FS as TRACK_FS
from sqi_ml.dsp import gaps
from sqi_ml.dsp.filters import bandpass, running_mean
from sqi_ml.dsp.resample import Regrid, acceleration, block_means
from sqi_ml.recording import Recording

FS = 64.0
"""Several SQIs depend on the rate, so all work is done at that of Moscato 2022."""

BAND_HZ = (0.5, 12.0)
STRAIGHT_S = 1.5
"""A straight line this long is a dropout, held or filled in, and counts as a gap."""

HELD_S = 0.12
"""One value repeated for this long is clipping, or a short dropout."""

BLOCK = 16

_TRACK_STEP = round(FS / TRACK_FS)
_LEVEL_SAMPLES = 173
_SLOPE_KERNEL = np.array([-1, -2, -2, 0, 2, 2, 1]) / 18
_LARGEST = 1e30  # larger values are markers for "missing", and their powers overflow


@dataclass(frozen=True, eq=False)
class Waveform:
    """The samples from index ``first`` of the recording's 64 Hz grid.

    Attributes:
        raw: The PPG before filtering, less its offset, with gaps bridged.
        known: False in gaps: missing samples, dropouts and glitches.
        held: True where the device repeated one value.
    """

    recording: Recording
    first: int
    raw: Floats
    known: Bools
    held: Bools

    @cached_property
    def filtered(self) -> Floats:
        """The PPG after Moscato's band-pass."""
        return bandpass(self.raw, FS, *BAND_HZ)

    @cached_property
    def slope(self) -> Floats:
        """The filtered PPG's change per sample, smoothed so that each upstroke has one maximum."""
        return np.asarray(ndimage.correlate1d(self.filtered, _SLOPE_KERNEL, mode="nearest"))

    @cached_property
    def level_slope(self) -> Floats:
        """The slope over its RMS in the 2.7 s around, so free of gain. Zero in gaps."""
        return _levelled(self.slope * self.known, _LEVEL_SAMPLES)

    @cached_property
    def slope_maxima(self) -> Ints:
        """Where the slope peaks: every upstroke, and much else."""
        rising = np.diff(self.slope) > 0
        return np.flatnonzero(rising[:-1] & ~rising[1:] & self.known[1:-1]) + 1

    @cached_property
    def slope_skew(self) -> Floats:
        """For each ``BLOCK`` of samples, the slope's skewness over 8 s. High for clean pulses."""
        cubes = block_means(self.level_slope * self.level_slope * self.level_slope, BLOCK)
        return running_mean(cubes, 33)

    @cached_property
    def height_skew(self) -> Floats:
        """The same of the PPG itself. High for the narrow, even pulses of a high-passed sensor."""
        height = block_means(self.filtered * self.known, _TRACK_STEP)
        height = _levelled(height, _LEVEL_SAMPLES // _TRACK_STEP)
        return running_mean(block_means(height * height * height, BLOCK // _TRACK_STEP), 33)

    @cached_property
    def track(self) -> Track:
        """The heart's rate and phase."""
        slope = block_means(self.level_slope, _TRACK_STEP)
        height_skew = self.height_skew[:: FRAME_STEP * _TRACK_STEP // BLOCK]
        if self.recording.acc is None:
            return Track.of(slope, height_skew, None)
        first = self.first // _TRACK_STEP
        acc_g = acceleration(self.recording.acc, 2 * first, 2 * (first + len(slope)), 2 * TRACK_FS)
        return Track.of(slope, height_skew, block_means(acc_g, 2))

    @cached_property
    def acc_g(self) -> Floats:
        """Acceleration as 3 x n, NaN where there is none."""
        if self.recording.acc is None:
            return np.full((3, len(self.raw)), np.nan)
        return acceleration(self.recording.acc, self.first, self.first + len(self.raw), FS)

    def seconds(self, index: Floats | Ints) -> Floats:
        """Indices into this stretch, as seconds from the recording's start."""
        return (index + self.first) / FS


def on_track(index: Floats | Ints) -> Floats:
    """Indices into a waveform, as positions on its track's grid."""
    return (index - (_TRACK_STEP - 1) / 2) / _TRACK_STEP


def grid_length(recording: Recording) -> int:
    """How many points of the 64 Hz grid the recording spans."""
    return max(1, int(np.ceil(recording.duration_s * FS - 1e-6)))


def prepare(
    recording: Recording, first: int = 0, stop: int | None = None, *, inverted: bool = False
) -> Waveform:
    """Prepare grid points ``first`` up to ``stop``: by default, the whole recording."""
    stop = grid_length(recording) if stop is None else stop
    regrid = Regrid(recording.ppg, first, stop, FS)
    x, fs = regrid.samples, recording.ppg.fs
    if len(x) < 2:
        nothing = np.zeros(stop - first, dtype=bool)
        return Waveform(recording, first, np.zeros(stop - first), nothing, nothing)
    known = (np.abs(x) < _LARGEST) & ~gaps.straight(x, round(STRAIGHT_S * fs))
    known &= ~gaps.jumps(x, known, fs, regrid.offset)
    raw = regrid.smooth(gaps.bridge(x, known))
    return Waveform(
        recording,
        first,
        raw=-raw if inverted else raw,
        known=~(regrid.touched(~known) | regrid.outside()),
        held=regrid.touched(gaps.stuck(x, max(3, round(HELD_S * fs)))),
    )


def _levelled(x: Floats, size: int) -> Floats:
    level = np.sqrt(np.maximum(running_mean(x * x, size), 1e-200))
    return np.clip(x / level, -20, 20).astype(np.float32)
