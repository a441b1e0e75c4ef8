"""Making a stretch of PPG ready for a model: resampled to 64 Hz, upright, with its gaps marked.

A ``Waveform`` also offers the derived signals that detectors and features share, such as the
filtered PPG and its slope. Each is computed on first use, so a model pays only for those it reads.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.spectral_rate import FRAME_STEP, SpectralRate
from sqi_ml.detect.spectral_rate import FS as RATE_GRID_FS
from sqi_ml.dsp import gaps, ndimage
from sqi_ml.dsp.filters import bandpass, running_mean
from sqi_ml.dsp.resample import Regrid, acceleration, block_means
from sqi_ml.recording import LARGEST_SAMPLE, Recording, Signal
from sqi_ml.steps import Reach, step

FS = 64.0
"""The working rate in Hz. It is that of Moscato et al. 2022, since several SQIs depend on it."""

BAND_HZ = (0.5, 12.0)
STRAIGHT_S = 1.5
"""A straight line this long is a dropout, held or filled in, and counts as a gap."""

HELD_S = 0.12
"""One value repeated for this long is clipping, or a short dropout."""

TURN_GAP_S = 6.0
"""The time at which a PPG turns over is known only to within this."""

BLOCK = 16
"""The samples in a quarter of a second, which is fine enough for slowly changing measures."""

SLOPE_KERNEL = np.array([-1, -2, -2, 0, 2, 2, 1]) / 18
"""Gives the change per sample, smoothed so that each upstroke has one maximum."""

_RATE_GRID_STEP = round(FS / RATE_GRID_FS)
_LEVEL_SAMPLES = 173


@dataclass(frozen=True, eq=False)
class Waveform:
    """The samples from index ``first`` of the recording's 64 Hz grid.

    Attributes:
        recording: The recording that it is a stretch of.
        first: The index of its first sample on that grid, which starts at second 0.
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
        """The filtered PPG's smoothed change per sample."""
        return np.asarray(ndimage.correlate1d(self.filtered, SLOPE_KERNEL, mode="nearest"))

    @cached_property
    def level_slope(self) -> Floats:
        """The slope divided by its RMS over 2.7 s, which removes the gain. It is zero in gaps."""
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
        """Like ``slope_skew``, but of the PPG. High for a high-passed sensor's narrow pulses."""
        height = block_means(self.filtered * self.known, _RATE_GRID_STEP)
        height = _levelled(height, _LEVEL_SAMPLES // _RATE_GRID_STEP)
        return running_mean(block_means(height * height * height, BLOCK // _RATE_GRID_STEP), 33)

    @cached_property
    def spectral_rate(self) -> SpectralRate:
        """The heart's rate and phase, as the spectrum of the slope shows them."""
        slope = block_means(self.level_slope, _RATE_GRID_STEP)
        height_skew = self.height_skew[:: FRAME_STEP * _RATE_GRID_STEP // BLOCK]
        if self.recording.acc is None:
            return SpectralRate.of(slope, height_skew, None)
        first = self.first // _RATE_GRID_STEP
        acc_g = acceleration(
            self.recording.acc, 2 * first, 2 * (first + len(slope)), 2 * RATE_GRID_FS
        )
        return SpectralRate.of(slope, height_skew, block_means(acc_g, 2))

    @cached_property
    def acc_g(self) -> Floats:
        """Acceleration as 3 x n, NaN where there is none."""
        if self.recording.acc is None:
            return np.full((3, len(self.raw)), np.nan)
        return acceleration(self.recording.acc, self.first, self.first + len(self.raw), FS)

    def seconds(self, index: Floats | Ints) -> Floats:
        """Indices into this stretch, as seconds from the recording's start."""
        return (index + self.first) / FS


@dataclass(frozen=True, eq=False)
class Piece:
    """One of the overlapping parts in which a long recording is worked.

    Attributes:
        wave: The part that it owns, with a margin on each side that serves only as context.
        start_s: Where the part that it owns starts.
        end_s: Where that part ends, and the next piece's starts.
        further_waves: The same stretch of each further PPG channel that the model reads.
        rate_before: A heart rate at the start of ``wave`` and its probability, if an earlier part
            has given them, as in a stream. A tracker then starts from there.
    """

    wave: Waveform
    start_s: float
    end_s: float
    further_waves: tuple[Waveform, ...] = ()
    rate_before: tuple[float, float] | None = None

    def owned(self, time_s: Floats) -> slice:
        """Which of some sorted times lie in the part that it owns."""
        return slice(*np.searchsorted(time_s, [self.start_s, self.end_s]))


def on_rate_grid(index: Floats | Ints) -> Floats:
    """Indices into a waveform, as positions on the 16 Hz grid of its ``spectral_rate``."""
    return (index - (_RATE_GRID_STEP - 1) / 2) / _RATE_GRID_STEP


def grid_length(recording: Recording) -> int:
    """How many points of the 64 Hz grid the recording spans."""
    return max(1, int(np.ceil(recording.duration_s * FS - 1e-6)))


@step(Reach(10, 10))  # the rule for jumps looks 8 s each way, and the band-pass rings for less
def prepare(
    recording: Recording,
    first: int = 0,
    stop: int | None = None,
    *,
    inverted: bool = False,
    turns_s: Sequence[float] = (),
    ppg: Signal | None = None,
) -> Waveform:
    """Prepare a stretch of a recording's PPG.

    Args:
        recording: The recording.
        first: The first point of the 64 Hz grid to prepare.
        stop: The point after the last. By default, the recording's end.
        inverted: Whether the pulses point down, so that the PPG must be turned over.
        turns_s: The times at which that changes, in order. A few seconds around each become a gap.
        ppg: One of its further channels, to prepare instead of its own PPG.
    """
    stop = grid_length(recording) if stop is None else stop
    ppg = ppg or recording.ppg
    regrid = Regrid(ppg, first, stop, FS)
    x, fs = regrid.samples, ppg.fs
    if len(x) < 2:
        nothing = np.zeros(stop - first, dtype=bool)
        return Waveform(recording, first, np.zeros(stop - first), nothing, nothing)
    bridged, known = bridge_faults(ppg, x, regrid.offset, turns_s)
    raw = regrid.smooth(bridged)
    return Waveform(
        recording,
        first,
        raw=-raw if inverted else raw,
        known=~(regrid.touched(~known) | regrid.outside()),
        held=regrid.touched(gaps.stuck(x, max(3, round(HELD_S * fs)))),
    )


def bridge_faults(
    ppg: Signal, x: Floats, first: int, turns_s: Sequence[float]
) -> tuple[Floats, Bools]:
    """A stretch of a PPG at its own rate, ready for a filter, and which samples can be used.

    Args:
        ppg: The channel.
        x: At least two of its samples.
        first: The index of ``x[0]`` in the channel.
        turns_s: When it turns over. The result points the way that the channel does at its start.
    """
    known = (np.abs(x) < LARGEST_SAMPLE) & ~gaps.straight(x, round(STRAIGHT_S * ppg.fs))
    known &= ~gaps.jumps(x, known, ppg.fs, first)
    if len(turns_s):
        time_s = ppg.start_s + (first + np.arange(len(x))) / ppg.fs
        turns = np.searchsorted(turns_s, time_s - TURN_GAP_S / 2)
        known &= turns == np.searchsorted(turns_s, time_s + TURN_GAP_S / 2)
        x = np.where(turns % 2, -x, x)
    return gaps.bridge(x, known), known


def _levelled(x: Floats, size: int) -> Floats:
    """``x`` divided by its running RMS over ``size`` samples."""
    level = np.sqrt(np.maximum(running_mean(x * x, size), 1e-200))
    return np.clip(x / level, -20, 20).astype(np.float32)
