"""Finding the peaks of a signal, as SciPy's ``find_peaks`` does, without its slow import."""

import math

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp.segments import paint, runs

_FEW_PEAKS = 100  # a plain loop is faster for fewer


def find_peaks(x: Floats, distance: float, height: float = -np.inf) -> Ints:
    """The indices of the local maxima, in order.

    A flat top counts once, at its middle. Neither end is a peak, and nor is a neighbour of NaN.

    Args:
        x: The signal.
        distance: The least number of samples between two peaks. From the highest down, each peak
            that is left removes those that are closer to it.
        height: The least height of a peak.
    """
    at = _local_maxima(x)
    heights = x[at].astype(np.float64)
    is_tall = heights >= height
    at, rank = at[is_tall], np.empty(is_tall.sum(), np.intp)
    rank[np.argsort(heights[is_tall])] = np.arange(len(at))
    return at[_survivors(at, rank, math.ceil(distance))]


def _local_maxima(x: Floats) -> Ints:
    rises, level = x[1:] > x[:-1], x[1:] == x[:-1]
    first = np.flatnonzero(rises[:-1] > rises[1:]) + 1
    last, is_flat = first.copy(), level[first]
    if is_flat.any():
        starts, stops = runs(level)
        last[is_flat] = stops[np.searchsorted(starts, first[is_flat])]
    falls = x.take(last + 1, mode="clip") < x[last]
    return (first + last)[falls] // 2


def _survivors(at: Ints, rank: Ints, distance: int) -> Bools:
    """Which peaks are left when each, from the highest rank down, has removed those close to it."""
    first, stop = np.searchsorted(at, at - distance, "right"), np.searchsorted(at, at + distance)
    # Most are settled at once: a peak that is the highest in its reach stays, and clears it.
    highest = np.maximum.reduceat(np.append(rank, 0), np.c_[first, stop].ravel())[::2]
    stays: Bools = highest == rank
    rest = np.flatnonzero(~paint(first[stays], stop[stays], len(at)))
    if _FEW_PEAKS < len(rest) < 0.75 * len(at):
        stays[rest] = _survivors(at[rest], rank[rest], distance)
        return stays
    # In a fading signal each peak waits for the one before it, so they are taken one by one.
    rest, cleared = rest[np.argsort(-rank[rest])], bytearray(len(at))
    for peak, low, high in np.c_[rest, first[rest], stop[rest]].tolist():
        if not cleared[peak]:
            stays[peak], cleared[low:high] = True, b"\1" * (high - low)
    return stays
