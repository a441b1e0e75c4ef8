"""The few functions of ``scipy.ndimage`` that ``assess`` needs, under their names there.

Importing any part of SciPy takes as long as assessing a short recording, and NumPy does most of
these jobs about as fast. SciPy's running means and percentiles are faster, so those change over to
it once there has been enough work to pay for the import. Both ways give the very same values.

The arguments and the results are SciPy's. A filter slides a window along one axis, and gives an
array of its input's shape and type. Sums are made in double precision. ``mode`` says how the signal
goes on beyond its ends, and ``origin`` moves the window back by so many values from being centred.
"""

import math
import sys
from bisect import bisect_left, insort
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from sqi_ml._arrays import Floats

Mode: TypeAlias = Literal["reflect", "mirror", "nearest", "constant"]
"""Before ``a b c`` come, in turn: ``b a``, ``c b``, ``a a``, or zeros."""

_POLE = math.sqrt(3) - 2  # of the filter that turns samples into a cubic B-spline's coefficients
_POLE_REACH = 32  # samples; further ones weigh less than rounding error
_SPLINE_MARGIN = 12  # samples, for which SciPy repeats each end before it fits the spline
_SPLINE_BATCH = 2**15  # so many points fit in the processor's cache

_patience_s = 0.05  # how much more time may be lost by doing without SciPy


def correlate1d(
    x: Floats, weights: Floats | Sequence[float], axis: int = -1, mode: Mode = "reflect"
) -> Floats:
    """The weighted sum of each window. It makes a pass for each weight, so they should be few."""
    kernel = np.asarray(weights, np.float64)
    size, half = len(kernel), len(kernel) // 2
    padded = _extended(x, size, axis, mode, 0, np.float64)
    # Long passes over the flattened array are faster than a pass for each row.
    step, flat = math.prod(padded.shape[axis % x.ndim + 1 :]), padded.ravel()
    count = max(len(flat) - (size - 1) * step, 0)
    taps = [flat[k * step :][:count] for k in range(size)]
    sums, term = np.empty(padded.shape), np.empty(count)
    total = sums.ravel()[:count]
    is_even, is_odd = (np.array_equal(kernel, sign * kernel[::-1]) for sign in (1, -1))
    with np.errstate(invalid="ignore", over="ignore"):
        if size % 2 and (is_even or is_odd):
            # Pairs save a third of the passes, and give a level signal a slope of exactly zero.
            np.multiply(taps[half], kernel[half], out=total)
            for k in range(half):
                (np.add if is_even else np.subtract)(taps[k], taps[-1 - k], out=term)
                total += np.multiply(term, kernel[k], out=term)
        else:
            np.multiply(taps[-1], kernel[-1], out=total)
            for k in range(size - 1):
                total += np.multiply(taps[k], kernel[k], out=term)
    return np.ascontiguousarray(_part(sums, axis, 0, x.shape[axis]), x.dtype)


def gaussian_filter1d(x: Floats, sd: float, radius: int) -> Floats:
    """Smooth along the last axis by a Gaussian, which is cut off ``radius`` values to each side."""
    bell = np.exp(-0.5 / sd**2 * np.arange(-radius, radius + 1) ** 2)
    return correlate1d(x, bell / bell.sum())


def uniform_filter1d(x: Floats, size: int, axis: int = -1, origin: int = 0) -> Floats:
    """The mean of each window, by a running sum."""
    if _is_time_for_scipy(loss_s=2e-5 + 3e-9 * x.size):
        from scipy import ndimage

        return np.asarray(ndimage.uniform_filter1d(x, size, axis, origin=origin))
    padded, length = _extended(x, size, axis, "reflect", origin, np.float64), x.shape[axis]
    sums = np.empty(padded.shape)
    with np.errstate(invalid="ignore", over="ignore"):
        _part(sums, axis, 0, size)[...] = _part(padded, axis, 0, size)
        entering, leaving = _part(padded, axis, size, None), _part(padded, axis, 0, -size)
        np.subtract(entering, leaving, out=_part(sums, axis, size, None))
        np.cumsum(sums, axis, out=padded)
    means = np.empty(x.shape, x.dtype)
    return np.divide(_part(padded, axis, size - 1, size - 1 + length), size, out=means)


def maximum_filter1d(x: Floats, size: int, mode: Mode = "reflect", origin: int = 0) -> Floats:
    """The largest value of each window along the last axis, or NaN if it holds one."""
    largest, width = _extended(x, size, -1, mode, origin, x.dtype), 1
    while width < size:  # each step doubles the windows' width
        more = min(width, size - width)
        largest, width = np.maximum(largest[..., :-more], largest[..., more:]), width + more
    return largest


def minimum_filter1d(x: Floats, size: int, mode: Mode = "reflect", origin: int = 0) -> Floats:
    """The smallest value of each window along the last axis, or NaN if it holds one."""
    return -maximum_filter1d(-x, size, mode, origin)


def median_filter(x: Floats, size: int, mode: Mode = "reflect") -> Floats:
    """The median of each window of a series. Of two middle values, it is the higher."""
    return percentile_filter(x, 50, size, mode)


def percentile_filter(x: Floats, percent: float, size: int, mode: Mode = "reflect") -> Floats:
    """Of each window of a series, the value that has this share of the window below it."""
    if len(x) == 0:
        return x
    padded, half = _extended(x, size, -1, mode, 0, x.dtype), size // 2
    rank = min(int(size * percent / 100), size - 1)
    if _is_time_for_scipy(loss_s=3e-7 * len(padded)) or np.isnan(x).any():  # NaN cannot be sorted
        from scipy import ndimage

        return np.asarray(ndimage.rank_filter(padded, rank, size)[half : half + len(x)])
    values, chosen = padded.tolist(), []
    window = sorted(values[: size - 1])
    for leaving, entering in zip(values, values[size - 1 :], strict=False):
        insort(window, entering)
        chosen.append(window[rank])
        del window[bisect_left(window, leaving)]
    return np.array(chosen, x.dtype)


def map_coordinates(
    x: Floats, places: Floats, order: Literal[3], mode: Literal["nearest"]
) -> Floats:
    """The cubic spline through a series without gaps, at the fractional indices ``places[0]``."""
    held = _extended(x, 2 * _SPLINE_MARGIN + 1, -1, mode, 0, np.float64)
    extended = _extended(held, 2 * _POLE_REACH + 1, -1, "reflect", 0, np.float64)
    values, lead = np.empty(places.shape[1]), _SPLINE_MARGIN + _POLE_REACH
    for first in range(0, len(values), _SPLINE_BATCH):
        batch = slice(first, first + _SPLINE_BATCH)
        at = np.clip(places[0, batch], -_SPLINE_MARGIN, len(x) - 1 + _SPLINE_MARGIN)
        whole = np.floor(at)
        t, index = at - whole, whole.astype(np.intp)
        index += lead - 1
        low = index.min() + 1 - _POLE_REACH
        knots = _knots(extended[low : index.max() + 3 + _POLE_REACH])
        index -= low
        a, b, c, d = (knots[k:].take(index) for k in range(4))
        curve = t * (3 * (c - a) + t * (3 * (a + c) - 6 * b + t * (d - a + 3 * (b - c))))
        values[batch] = -_POLE * (a + 4 * b + c + curve)
    return values.astype(x.dtype, copy=False)


def _knots(samples: Floats) -> Floats:
    """The spline's coefficients, but for a factor. Those within the pole's reach of an end are off.

    The filter is an exponential decay each way. Each step doubles how far that reaches.
    """
    knots, term = samples.copy(), np.empty(len(samples))
    for apart in (2**step for step in range(_POLE_REACH.bit_length() - 1)):
        knots[apart:] += np.multiply(knots[:-apart], _POLE**apart, out=term[apart:])
        knots[:-apart] += np.multiply(knots[apart:], _POLE**apart, out=term[apart:])
    return knots


def _is_time_for_scipy(loss_s: float) -> bool:
    """Whether to use SciPy for a job that would take about so much longer without it."""
    global _patience_s
    _patience_s -= loss_s
    return _patience_s < 0 or "scipy.ndimage" in sys.modules


def _extended(x: Floats, size: int, axis: int, mode: Mode, origin: int, dtype: DTypeLike) -> Floats:
    """A copy of ``x`` that goes on far enough for each of its values to have a whole window."""
    length, before = x.shape[axis], size // 2 + origin
    beyond = np.arange(-before, size - 1 - before)
    beyond[before:] += length
    if mode == "constant" or length == 0:
        shape = list(x.shape)
        shape[axis] = size - 1
        ends = np.zeros(shape, x.dtype)
    elif mode == "nearest":
        ends = x.take(beyond, axis, mode="clip")
    else:
        repeats_end = mode == "reflect"
        period = max(2 * (length - 1 + repeats_end), 1)
        beyond %= period
        ends = x.take(np.minimum(beyond, period - repeats_end - beyond), axis)
    parts = _part(ends, axis, 0, before), x, _part(ends, axis, before, None)
    return np.ascontiguousarray(np.concatenate(parts, axis, dtype=dtype))


def _part(x: Floats, axis: int, start: int, stop: int | None) -> Floats:
    return x[(slice(None),) * (axis % x.ndim) + (slice(start, stop),)]
