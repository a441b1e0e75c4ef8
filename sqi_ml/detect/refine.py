"""Placing a maximum between samples, in the three ways of Reali et al. 2022 (Sensors 22:1428).

At 64 Hz a sample lasts about 16 ms, which is too coarse for heart rate variability. So a curve is
fitted around the maximum of the slope that marks each beat, and the beat is moved to that curve's
top. Each function takes a signal ``x`` and the indices ``at`` of its maxima, and returns fractional
indices. The option ``refinement`` chooses among them.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Floats, Ints
from sqi_ml.detect.waveform import FS
from sqi_ml.dsp.filters import lowpass, ratio
from sqi_ml.dsp.segments import windows
from sqi_ml.dsp.splines import spline_slopes

Refinement: TypeAlias = Callable[[Floats, Ints], Floats]
"""Turns the indices of a signal's maxima into fractional indices nearby."""

REGRESSION_LOWPASS_HZ = 5.0
_LINE_S = 0.07  # how much of a flank each regression line is fitted to
_FLANK_S = 0.16  # how far from the maximum that part is sought
_SPLINE_REACH = 4  # samples on each side of the maximum


def parabola(x: Floats, at: Ints) -> Floats:
    """The vertex of the parabola through each maximum and its two neighbours."""
    return at + _vertex(*(x.take(at + step, mode="clip") for step in (-1, 0, 1)))


def trough(x: Floats, at: Ints) -> Floats:
    """Like ``parabola``, for minima."""
    return at + _vertex(*(-x.take(at + step, mode="clip") for step in (-1, 0, 1)))


def spline(x: Floats, at: Ints) -> Floats:
    """The top of the cubic spline through each maximum and four samples on either side."""
    weights = _spline_weights()
    rows = windows(x, at - _SPLINE_REACH, 2 * _SPLINE_REACH + 1)
    side = np.where(rows @ weights[2] < 0, -1, 1)
    cubic, square, linear = weights @ np.where(side[:, None] < 0, rows[:, ::-1], rows).T
    root = np.sqrt(np.maximum(square**2 - 3 * cubic * linear, 0))
    return np.asarray(side * np.clip(ratio(linear, root - square, otherwise=0), 0, 1) + at)


def regression(x: Floats, at: Ints, fs: float = FS) -> Floats:
    """Where straight lines through the steepest 70 ms of each maximum's two flanks cross.

    ``x`` is low-passed at 5 Hz first, so its rate ``fs`` must be above 10 Hz. A lopsided maximum
    moves the crossing, which may lie as far as 70 ms away.
    """
    size, reach = (max(2, round(span_s * fs)) for span_s in (_LINE_S, _FLANK_S))
    rows = windows(lowpass(x, fs, REGRESSION_LOWPASS_HZ), at - reach, 2 * reach + 1)
    left_fall, left_top = _steepest_line(rows[:, reach::-1], size)
    right_fall, right_top = _steepest_line(rows[:, reach:], size)
    shift = ratio(right_top - left_top, np.maximum(left_fall + right_fall, 0), otherwise=0)
    return np.clip(shift, -_LINE_S * fs, _LINE_S * fs) + at


def _vertex(left: Floats, top: Floats, right: Floats) -> Floats:
    bend = np.maximum(2 * top - left - right, 0)
    return np.clip(ratio(right - left, 2 * bend, otherwise=0), -0.5, 0.5)


@cache
def _spline_weights() -> Floats:
    """What each sample adds to the cubic, square and linear terms of the piece after the middle."""
    knots = np.arange(2.0 * _SPLINE_REACH + 1)
    unit, ends = np.eye(len(knots)), [_SPLINE_REACH, _SPLINE_REACH + 1]
    start_slope, end_slope = np.transpose([spline_slopes(knots, row)[ends] for row in unit])
    rise = unit[ends[1]] - unit[ends[0]]
    cubic = start_slope + end_slope - 2 * rise
    return np.array([cubic, rise - start_slope - cubic, start_slope])


def _steepest_line(flanks: Floats, size: int) -> tuple[Floats, Floats]:
    """The fall and the first value of the line through each row's steepest ``size`` samples."""
    fit = np.linalg.pinv(np.vander(np.arange(size), 2))
    slope, level = np.moveaxis(sliding_window_view(flanks, size, axis=1) @ fit.T, -1, 0)
    row, first = np.arange(len(flanks)), slope.argmin(axis=1)
    return -slope[row, first], level[row, first] - slope[row, first] * first


REFINEMENTS: dict[str, Refinement] = {
    "spline": spline,
    "parabola": parabola,
    "regression": regression,
}
