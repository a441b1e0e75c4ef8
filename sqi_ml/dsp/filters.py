"""Zero-phase filters, running statistics, and a division that tolerates zero.

Every filter here is centred or run both ways, because a delay would move the times of beats. Rates
and band edges are in Hz, and a ``size`` is a number of values.
"""

from functools import lru_cache

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.butterworth import Butterworth

_butterworth = lru_cache(maxsize=64)(Butterworth)


def bandpass(x: Floats, fs: float, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """Butterworth band-pass along the last axis, run forward and backward."""
    return _butterworth(order, (low_hz, high_hz), fs).apply(x, pad=round(fs / low_hz))


def lowpass(x: Floats, fs: float, high_hz: float, order: int = 2) -> Floats:
    """Butterworth low-pass along the last axis, run forward and backward."""
    return _butterworth(order, (high_hz,), fs).apply(x, pad=round(4 * fs / high_hz))


def exponential_mean(x: Floats, weight: float) -> Floats:
    """An exponential moving average in which each new value has this weight, run both ways.

    Each pass starts from the mean of its first values, so that neither end has a transient.
    """
    for _ in range(2):
        mean, decay, apart = weight * x, 1 - weight, 1
        mean[0] += decay * x[: round(1 / weight)].mean()
        # Each step doubles the number of earlier values that a mean has taken in.
        while apart < len(x) and decay > 0:
            mean[apart:] += decay * mean[:-apart]
            decay, apart = decay**2, 2 * apart
        x = mean[::-1]
    return x


def odd_samples(duration_s: float, fs: float) -> int:
    """The odd number of samples nearest to a duration, so that a window has a centre."""
    return 2 * int(duration_s * fs / 2) + 1


def running_mean(x: Floats, size: int) -> Floats:
    """Centred mean of ``size`` values along the last axis, mirrored at the ends."""
    return ndimage.uniform_filter1d(x, size)


def running_median(x: Floats, size: int) -> Floats:
    """Centred median of ``size`` values of a series, mirrored at the ends."""
    return ndimage.median_filter(x, size)


def ratio(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """``top / bottom``, and ``otherwise`` where ``bottom`` is zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(bottom != 0, top / bottom, otherwise)
