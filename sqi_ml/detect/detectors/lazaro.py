"""The detector of Lazaro et al. 2014: a low-pass derivative against a falling threshold.

A filter differentiates the PPG and removes everything above 8 Hz, so that each upstroke becomes a
sharp maximum. After each beat, the threshold holds at that maximum's height for a moment and then
falls in a straight line. The next maximum that exceeds it is the next beat.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.detect.detectors.envelope import maxima, usual_height, usual_interval
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.segments import argmax_between

_DESIGN_POINTS = 2048
_SNAP = round(0.06 * FS)  # the sharp filter rings, which moves its maxima off the upstrokes


@dataclass(frozen=True)
class Lazaro:
    """The steepest points of the PPG, after Lazaro et al. 2014.

    The paper takes the expected interval and height from the last three detections, so that one
    burst of errors can feed itself. Here they are the local medians, found beforehand, and the
    threshold comes to rest at ``floor`` times that usual height.

    Attributes:
        pass_hz: The differentiator's pass band ends here, and its stop band starts at ``stop_hz``.
        filter_s: The length of the differentiator.
        hold_s: How long the threshold stays at the height of the last maximum.
        max_hold: The most of an expected interval that it may stay there. Not in the paper.
        floor: The share of that height to which it then falls, over one expected interval.
        outlier: A maximum this many times the usual height falls from the usual height instead.
    """

    pass_hz: float = 7.8
    stop_hz: float = 8.0
    filter_s: float = 3.0
    hold_s: float = 0.15
    max_hold: float = 0.25
    floor: float = 0.2
    outlier: float = 2.0

    def __call__(self, wave: Waveform) -> Ints:
        """The index of each pulse's steepest upstroke."""
        from scipy import ndimage  # it is slow to import, but faster than ours for so many weights

        slope = ndimage.correlate1d(wave.raw, self._differentiator, mode="nearest")
        tops = maxima(slope, wave)
        usual = usual_height(slope, wave, tops)
        starts, stops = np.maximum(tops - _SNAP, 0), np.minimum(tops + _SNAP + 1, len(slope))
        upstrokes = argmax_between(wave.slope, starts, stops)
        rising = (slope[tops] > self.floor * np.abs(usual)) & wave.known[upstrokes]
        at, height, usual = upstrokes[rising], slope[tops[rising]], usual[rising]
        kept = self._over_threshold(at, height, usual, usual_interval(wave, at))
        return np.asarray(at[kept])

    def _over_threshold(
        self, tops: Ints, height: Floats, usual: Floats, interval: Floats
    ) -> list[int]:
        """Which maxima are beats. A taller one during the hold replaces the beat before it."""
        start = np.where(height >= self.outlier * usual, usual, height)
        hold = np.minimum(self.hold_s * FS, self.max_hold * interval)
        kept = [0] if len(tops) else []
        for top in range(1, len(tops)):
            last = kept[-1]
            fallen = (tops[top] - tops[last] - hold[last]) / interval[last]
            if fallen <= 0:
                kept[-1] = top if height[top] > height[last] else last
            elif fallen >= 1 or height[top] > (1 - (1 - self.floor) * fallen) * start[last]:
                kept.append(top)
        return kept

    @cached_property
    def _differentiator(self) -> Floats:
        """The antisymmetric FIR filter nearest, by least squares, to a low-pass derivative."""
        hz = np.linspace(0, FS / 2, _DESIGN_POINTS)
        hz = hz[(hz <= self.pass_hz) | (hz >= self.stop_hz)]
        angle = 2 * np.pi * hz / FS
        response = 2 * np.sin(np.outer(angle, np.arange(1, round(self.filter_s * FS / 2) + 1)))
        half = np.linalg.lstsq(response, angle * (hz <= self.pass_hz))[0]
        return np.concatenate([-half[::-1], [0], half])
