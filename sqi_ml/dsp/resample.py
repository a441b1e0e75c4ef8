"""Moving samples from a device's rate onto the grid that an algorithm works on.

``Regrid`` does this for one stretch of a signal, for its values and for masks over them.
``acceleration`` applies it to the three axes of an accelerometer.
"""

import math
from functools import cached_property

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import lowpass
from sqi_ml.recording import Signal

_ANTI_ALIAS_SHARE = 0.4  # the low-pass edge before downsampling, as a share of the new rate
_LARGEST_G = 1e6  # no accelerometer reads this much, so such a value counts as missing


class Regrid:
    """Maps a stretch of a signal onto the times ``k / fs``, for k from ``first`` up to ``stop``.

    The grid is tied to the recording's start, so that overlapping stretches agree.

    Attributes:
        samples: The signal's own samples around the stretch. Empty if it has none there.
        offset: The index of ``samples[0]`` in the signal.
    """

    def __init__(self, signal: Signal, first: int, stop: int, fs: float) -> None:
        self._step = signal.fs / fs
        self._from_fs = signal.fs
        origin = signal.start_s * signal.fs
        self.offset = max(0, math.floor(first * self._step - origin))
        end = max(self.offset, math.ceil((stop - 1) * self._step - origin) + 1)
        self.samples = np.asarray(signal.samples[self.offset : end], dtype=np.float64)
        self._first, self._count, self._origin = first, stop - first, origin + self.offset
        self._aligned = (
            self._step == 1 and first == self._origin and len(self.samples) == self._count
        )

    @cached_property
    def _at(self) -> Floats:
        """Each grid point's position among ``samples``."""
        return np.arange(self._first, self._first + self._count) * self._step - self._origin

    def smooth(self, x: Floats) -> Floats:
        """Resample gap-free values, one for each of ``samples``, by spline without aliasing."""
        if self._aligned:
            return x
        if self._step > 1:
            x = lowpass(x, self._from_fs, _ANTI_ALIAS_SHARE * self._from_fs / self._step, order=4)
        if self._step.is_integer() and self._origin.is_integer():  # each point lies on a sample
            return x.take(self._at.astype(np.intp), mode="clip")
        return np.asarray(ndimage.map_coordinates(x, self._at[None], order=3, mode="nearest"))

    def linear(self, x: Floats) -> Floats:
        """Resample by straight lines. NaN beyond the signal and beside a missing sample."""
        if self._aligned:
            return x
        if len(x) == 0:
            return np.full(len(self._at), np.nan)
        resampled = np.interp(self._at, np.arange(len(x), dtype=np.float64), x)
        resampled[self.outside()] = np.nan
        return resampled

    def touched(self, mask: Bools) -> Bools:
        """Carry a mask over ``samples`` to the grid, so that no marked sample gets lost."""
        if self._aligned:
            return mask
        if not mask.any():
            return np.zeros(len(self._at), dtype=bool)
        reach = max(self._step / 2, 1 - 1e-6)
        before = np.r_[0, np.cumsum(mask)]
        low = np.clip(np.ceil(self._at - reach), 0, len(mask)).astype(np.intp)
        high = np.clip(np.floor(self._at + reach) + 1, 0, len(mask)).astype(np.intp)
        return np.asarray(before[high] > before[low])

    def outside(self) -> Bools:
        """Grid points before the signal starts or after it ends."""
        if self._aligned:
            return np.zeros(self._count, dtype=bool)
        return (self._at < -1e-6) | (self._at >= len(self.samples))


def acceleration(acc: Signal, first: int, stop: int, fs: float) -> Floats:
    """The three axes as rows, on a grid as in ``Regrid``. NaN where missing or impossible."""
    regrid = Regrid(acc, first, stop, fs)
    axes = regrid.samples.T
    if not -_LARGEST_G < axes.min(initial=0) <= axes.max(initial=0) < _LARGEST_G:
        axes = np.where(np.abs(axes) < _LARGEST_G, axes, np.nan)
    return np.stack([regrid.linear(axis) for axis in axes])


def block_means(x: Floats, size: int) -> Floats:
    """The mean of each ``size`` values along the last axis. Zeros fill the last block."""
    total = x[..., ::size].copy()
    for offset in range(1, size):
        part = x[..., offset::size]
        total[..., : part.shape[-1]] += part
    return total / size


def sample_at(x: Floats, positions: Floats) -> Floats:
    """The values of ``x`` at fractional indices inside it, by linear interpolation."""
    left = np.minimum(positions.astype(np.intp), len(x) - 2)
    low, high = x.take(left), x.take(left + 1)
    return np.asarray(low + (high - low) * (positions - left).astype(x.dtype, copy=False))
