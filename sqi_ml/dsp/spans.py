"""Arithmetic on time spans."""

import numpy as np

from sqi_ml._arrays import Floats, Ints


def covered_s(
    starts: Floats, ends: Floats, from_s: Floats, to_s: Floats, weights: Floats | None = None
) -> Floats:
    """Seconds of each window that sorted, disjoint spans cover, each second times its weight."""
    if len(starts) == 0:
        return np.zeros(len(from_s))
    lengths = ends - starts
    weights = np.ones(len(starts)) if weights is None else weights
    before = np.cumsum(lengths * weights) - lengths * weights

    def until(time_s: Floats) -> Floats:
        last = np.maximum(np.searchsorted(starts, time_s, side="right") - 1, 0)
        inside = np.clip(time_s - starts[last], 0, lengths[last])
        return np.asarray(before[last] + weights[last] * inside)

    return np.maximum(until(to_s) - until(from_s), 0.0)


def union(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Merge spans that overlap or touch into sorted, disjoint ones."""
    if len(starts) == 0:
        return starts, ends
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    apart = starts[1:] > reach[:-1]
    return starts[np.r_[True, apart]], reach[np.r_[apart, True]]


def nearest(sorted_times: Floats, times: Floats) -> Ints:
    """For each time, the index of the nearest of ``sorted_times``, which must not be empty."""
    return np.searchsorted((sorted_times[1:] + sorted_times[:-1]) / 2, times)


def window_grid(duration_s: float, window_s: float, step_s: float) -> tuple[Floats, Floats]:
    """Windows from 0 until one reaches the end of the recording, where it is cut short."""
    count = 1 + max(0, int(np.ceil((duration_s - window_s) / step_s - 1e-9)))
    starts = np.arange(count) * float(step_s)
    starts = starts[starts < duration_s]
    return starts, np.minimum(starts + window_s, duration_s)
