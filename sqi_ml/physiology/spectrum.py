"""The low-frequency (LF) and high-frequency (HF) power of a series of intervals, for ``hrv``.

The intervals are interpolated to 2 Hz and detrended in each window. An autoregressive model is
fitted by the Yule-Walker equations, and its spectrum is summed over each band. Samples in a gap are
set to zero and not counted, so that the interpolation across it adds no slow wave.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.spans import nearest
from sqi_ml.dsp.splines import cubic_spline

_POINTS = 8192  # fine enough for the sharpest peak that five minutes can give
_ROWS = 64  # windows worked at once


@dataclass(frozen=True)
class Autoregressive:
    """A Yule-Walker spectrum, with the bands of Reali 2022.

    Attributes:
        lf_hz: The band of low frequencies.
        hf_hz: The band of high frequencies.
        fs: The rate at which a cubic spline through the intervals is sampled.
        order: The order of the autoregressive model.
        reach_s: A sample further than this from every interval is missing.
    """

    lf_hz: tuple[float, float] = (0.04, 0.15)
    hf_hz: tuple[float, float] = (0.15, 0.4)
    fs: float = 2.0
    order: int = 24
    reach_s: float = 1.5

    def powers(self, time_s: Floats, values: Floats, from_s: Floats, to_s: Floats) -> Floats:
        """LF and HF power as 2 x windows, in the values' unit squared.

        Args:
            time_s: The sorted times of the values.
            values: The series, without NaN. Every window must hold some of it.
            from_s: The start of each window, in order.
            to_s: The end of each window.
        """
        powers = np.empty((2, len(from_s)))
        for first in range(0, len(from_s), _ROWS):
            rows = slice(first, first + _ROWS)
            near = slice(*np.searchsorted(time_s, [from_s[rows][0], to_s[rows].max()]))
            series, known = self._resample(time_s[near], values[near], from_s[rows], to_s[rows])
            density = self._density(_detrend(series, known), known.sum(axis=1))
            powers[:, rows] = [self._band(density, *hz) for hz in (self.lf_hz, self.hf_hz)]
        return powers

    def _resample(
        self, time_s: Floats, values: Floats, from_s: Floats, to_s: Floats
    ) -> tuple[Floats, Bools]:
        at_s = from_s[:, None] + np.arange(0, np.max(to_s - from_s), 1 / self.fs)
        known = np.abs(time_s[nearest(time_s, at_s)] - at_s) <= self.reach_s
        series = cubic_spline(time_s, values, np.clip(at_s, time_s[0], time_s[-1]))
        return series, known & (at_s < to_s[:, None])

    def _density(self, series: Floats, counts: Floats) -> Floats:
        """Each row's one-sided power per Hz. Zeros for missing samples keep the model stable."""
        lags, n = np.arange(self.order + 1), series.shape[1]
        products = [np.einsum("ij,ij->i", series[:, k:], series[:, : n - k]) for k in lags]
        covariance = np.transpose(products) / counts[:, None]
        covariance[:, 0] += 1e-9  # a constant series has no model otherwise
        toeplitz = covariance[:, np.abs(lags[1:, None] - lags[1:])]
        weights = np.linalg.solve(toeplitz, covariance[:, 1:, None])[..., 0]
        whitener = np.c_[np.ones(len(weights)), -weights]
        noise = np.sum(whitener * covariance, axis=1, keepdims=True)
        return np.asarray(2 * noise / self.fs / np.abs(np.fft.rfft(whitener, _POINTS)) ** 2)

    def _band(self, density: Floats, low_hz: float, high_hz: float) -> Floats:
        step_hz = self.fs / _POINTS
        inside = density[:, round(low_hz / step_hz) : round(high_hz / step_hz)]
        return np.asarray(inside.sum(axis=1) * step_hz)


def _detrend(series: Floats, known: Bools) -> Floats:
    """Each row less the straight line through its known samples, and zero elsewhere."""

    def centre(x: Floats) -> Floats:
        return np.where(known, x - np.mean(x, axis=1, where=known, keepdims=True), 0.0)

    y, t = centre(series), centre(np.indices(series.shape, dtype=np.float64)[1])
    return np.asarray(y - t * ratio((t * y).sum(axis=1), (t * t).sum(axis=1), 0.0)[:, None])
