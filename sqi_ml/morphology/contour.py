"""The smoothed PPG and its first three derivatives, made from the samples at their full rate.

Where a derivative peaks depends on the filter before it. So the filter has the response of the one
that Goda, Charlton and Behar 2024 published for this purpose, and under which their raters marked
the points: a Chebyshev II low-pass and a moving average of 50 ms, each run both ways. We depart
from it twice. Nothing passes above the low-pass's first zero, since its ripples there would swamp
the third derivative. And there is no high-pass, which would tilt the diastole.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.detect.waveform import bridge_faults, prepare
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.segments import argmax_between
from sqi_ml.recording import Signal

STOP_HZ, AVERAGE_S = 12.0, 0.05

_ORDER, _STOP_DB = 4, 20
_FIRST_ZERO_HZ = STOP_HZ / math.cos(math.pi / (2 * _ORDER))
_LEAST_GRID_FS = 100  # so that a parabola places any point of these curves to within 0.5 ms
_MIRRORED_S = 2.0
_NEIGHBOURS = np.array([-1, 0, 1])
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12


@dataclass(frozen=True, eq=False)
class Curve:
    """A smooth curve, and searches among its maxima. ``-curve`` has its minima.

    Places are fractional indices, with one for each pulse. NaN stands for none, and gives NaN.
    """

    values: Floats

    def __neg__(self) -> "Curve":
        return self._negated

    def at(self, place: Floats) -> Floats:
        """Its values, by the parabola through the three nearest."""
        nearest = np.fmin(np.fmax(place + 0.5, 1), len(self.values) - 2).astype(np.intp)
        left, middle, right = self.values[nearest + _NEIGHBOURS.reshape(3, *[1] * place.ndim)]
        off = place - nearest
        return np.asarray(middle + off * (right - left + off * (left + right - 2 * middle)) / 2)

    @cached_property
    def maxima(self) -> Floats:
        """The place of every local maximum, in order."""
        rising = self.values[1:] > self.values[:-1]
        top = np.flatnonzero(rising[:-1] > rising[1:]) + 1
        left, middle, right = self.values[top + _NEIGHBOURS[:, None]]
        return np.asarray(top + (right - left) / (2 * (middle - left + (middle - right))))

    def first_maximum(self, after: Floats, before: Floats) -> Floats:
        """The first maximum of each range."""
        first, stop = self.maxima_between(after, before)
        return np.where(first < stop, np.r_[self.maxima, np.nan][first], np.nan)

    def last_maximum(self, after: Floats, before: Floats) -> Floats:
        """The last maximum of each range."""
        first, stop = self.maxima_between(after, before)
        return np.where(first < stop, np.r_[np.nan, self.maxima][stop], np.nan)

    def highest_maximum(self, after: Floats, before: Floats) -> Floats:
        """The highest maximum of each range."""
        first, stop = self.maxima_between(after, before)
        highest, has_any = np.full(len(first), np.nan), first < stop
        best = argmax_between(self.at(self.maxima), first[has_any], stop[has_any])
        highest[has_any] = self.maxima[best]
        return highest

    def maxima_between(self, after: Floats, before: Floats) -> tuple[Ints, Ints]:
        """Each open range, as the start and the stop of a slice of ``maxima``."""
        first = np.searchsorted(self.maxima, after, side="right")
        return first, np.where(after < before, np.searchsorted(self.maxima, before), first)

    @cached_property
    def _negated(self) -> "Curve":
        return Curve(-self.values)


@dataclass(frozen=True, eq=False)
class Contour:
    """A stretch of upright PPG and its derivatives, on a grid of 100 to 200 Hz.

    Attributes:
        ppg: The smoothed PPG, in its own unit and less an offset.
        slope: Its first derivative, per step of the grid.
        bend: The second.
        jerk: The third.
        fs: The rate of the grid in Hz.
        start_s: The time of its first point.
    """

    ppg: Curve
    slope: Curve
    bend: Curve
    jerk: Curve
    fs: float
    start_s: float

    @classmethod
    def of(
        cls, ppg: Signal, from_s: float, to_s: float, inverted: bool, turns_s: Sequence[float]
    ) -> "Contour":
        """Smooth a span that holds pulses. ``inverted`` and ``turns_s`` are as for ``prepare``."""
        up, down = math.ceil(_LEAST_GRID_FS / ppg.fs), max(1, int(ppg.fs // _LEAST_GRID_FS))
        # The grid is tied to the signal's first sample, so that overlapping spans agree.
        first = max(0, int((from_s - prepare.reach.back_s - ppg.start_s) * ppg.fs // down) * down)
        stop = math.ceil((to_s + prepare.reach.ahead_s - ppg.start_s) * ppg.fs)
        samples = np.asarray(ppg.samples[first:stop], dtype=np.float64)
        bridged, _ = bridge_faults(ppg, samples, first, turns_s)
        curves = [_smooth(-bridged if inverted else bridged, ppg.fs, up, down)]
        for _ in range(3):
            curves.append(ndimage.correlate1d(curves[-1], _DERIVATIVE, mode="nearest"))
        ppg_curve, slope, bend, jerk = map(Curve, curves)
        return cls(ppg_curve, slope, bend, jerk, ppg.fs * up / down, ppg.start_s + first / ppg.fs)

    def height_at(self, place: Floats, onset: Floats, end: Floats) -> Floats:
        """The PPG at a place in each pulse, over the straight line from its onset to its end."""
        foot, rise = self.ppg.at(onset), self.ppg.at(end) - self.ppg.at(onset)
        return self.ppg.at(place) - foot - rise * ratio(place - onset, end - onset, 0)

    def place(self, time_s: Floats) -> Floats:
        """Times as places on the curves."""
        return (time_s - self.start_s) * self.fs

    def seconds(self, place: Floats) -> Floats:
        """Places on the curves as times."""
        return self.start_s + place / self.fs


def _smooth(x: Floats, fs: float, up: int, down: int) -> Floats:
    """Filter samples and bring them to ``up / down`` times their rate, in one Fourier transform."""
    from scipy import fft  # it is slow to import, and morphology is optional

    lead = math.ceil(_MIRRORED_S * fs / down)
    blocks = fft.next_fast_len(math.ceil(len(x) / down) + 2 * lead, real=True)
    padded = np.pad(x, (lead * down, (blocks - lead) * down - len(x)), mode="reflect")
    # The transform joins the two ends, so the line between them is taken out and put back.
    rise = padded[-1] - padded[0]
    spectrum = fft.rfft(padded - np.linspace(0, rise, len(padded), endpoint=False), norm="forward")
    gain = _gain(len(padded), fs)
    smooth = fft.irfft(spectrum[: len(gain)] * gain, blocks * up, norm="forward")
    smooth += np.linspace(0, rise, len(smooth), endpoint=False)
    return np.asarray(smooth[lead * up :][: math.ceil(len(x) * up / down)])


@lru_cache(maxsize=4)
def _gain(length: int, fs: float) -> Floats:
    """The filter's gain at those frequencies of a transform which it passes."""
    hz = np.arange(math.ceil(min(_FIRST_ZERO_HZ, fs / 2) * length / fs)) * fs / length
    # A slow signal ends where the filter still passes much. A sudden edge there would ring.
    edge = np.sin(np.pi / 2 * np.minimum((fs / 2 - hz) / (0.1 * fs), 1))
    return np.asarray(_chebyshev_power(hz) * (np.sinc(hz * AVERAGE_S) * edge) ** 2)


def _chebyshev_power(hz: Floats) -> Floats:
    """The squared gain of the analog Chebyshev II low-pass, which is its gain if run both ways."""
    polynomial = np.polynomial.Chebyshev.basis(_ORDER)(STOP_HZ / np.maximum(hz, 1e-9))
    return np.asarray(polynomial**2 / (polynomial**2 + 10 ** (_STOP_DB / 10) - 1))
