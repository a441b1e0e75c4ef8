"""A stretch of PPG made ready for detection and features: at 64 Hz, upright and filtered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp import gaps
from sqi_ml.dsp.filters import bandpass
from sqi_ml.dsp.resample import Regrid
from sqi_ml.recording import Recording

FS = 64.0
"""Several SQIs depend on the rate, so all work is done at that of Moscato 2022."""

BAND_HZ = (0.5, 12.0)
STUCK_S = 1.5
"""One value repeated for this long is a dropout, and counts as a gap."""

HELD_S = 0.12
"""One value repeated for this long is clipping, or a short dropout."""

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
    def acc_g(self) -> Floats:
        """Acceleration as 3 x n, NaN where there is none."""
        if self.recording.acc is None:
            return np.full((3, len(self.raw)), np.nan)
        regrid = Regrid(self.recording.acc, self.first, self.first + len(self.raw), FS)
        axes = np.where(np.abs(regrid.samples) < _LARGEST, regrid.samples, np.nan).T
        return np.stack([regrid.linear(axis) for axis in axes])

    def seconds(self, index: Floats | Ints) -> Floats:
        """Indices into this stretch, as seconds from the recording's start."""
        return (index + self.first) / FS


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
    known = (np.abs(x) < _LARGEST) & ~gaps.stuck(x, round(STUCK_S * fs))
    known &= ~gaps.jumps(x, known, fs, regrid.offset)
    raw = regrid.smooth(gaps.bridge(x, known))
    return Waveform(
        recording,
        first,
        raw=-raw if inverted else raw,
        known=~(regrid.touched(~known) | regrid.outside()),
        held=regrid.touched(gaps.stuck(x, max(3, round(HELD_S * fs)))),
    )
