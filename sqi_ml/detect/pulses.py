"""Cutting the waveform into foot-to-foot pulses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.refine import Refinement, parabola
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.segments import argmax_between, runs

Detector: TypeAlias = Callable[[Waveform], Ints]
"""Finds the index of each pulse's steepest upstroke, in time order."""

LONGEST_PULSE_S = 3.0
_FOOT_REACH = round(0.3 * FS)  # before the upstroke
_PEAK_REACH = round(0.35 * FS)  # after it
_TAIL_REACH = round(1.2 * FS)  # after it, for a pulse that no other follows
_CLOSEST = round(0.15 * FS)  # between upstrokes


@dataclass(frozen=True, eq=False)
class Pulses:
    """Fiducial points, as indices into a waveform: onset < upstroke < peak < end.

    Attributes:
        beat: The upstroke, finer than a sample.
        joined: Whether the pulse starts where the previous one ends.
    """

    onset: Ints
    upstroke: Ints
    peak: Ints
    end: Ints
    beat: Floats
    joined: Bools

    def __len__(self) -> int:
        return len(self.onset)


def delineate(wave: Waveform, upstrokes: Ints, refine: Refinement = parabola) -> Pulses:
    """Find the foot, peak and end around each upstroke. No pulse reaches into a gap."""
    upstrokes = upstrokes[np.diff(upstrokes, prepend=-_CLOSEST) >= _CLOSEST]
    upstrokes = upstrokes[wave.known[upstrokes]]
    run_starts, run_stops = runs(wave.known)
    run = np.searchsorted(run_starts, upstrokes, side="right") - 1
    room = (upstrokes - run_starts[run] >= 2) & (run_stops[run] - upstrokes >= _CLOSEST)
    up, run = upstrokes[room], run[room]

    halfway = (up + np.r_[-len(wave.raw), up[:-1]]) // 2
    earliest = np.maximum.reduce([up - _FOOT_REACH, halfway, run_starts[run]])
    depth = -wave.filtered
    onset = argmax_between(depth, earliest, up)

    followed = np.zeros(len(up), dtype=bool)
    followed[:-1] = (np.diff(run) == 0) & (np.diff(onset) <= LONGEST_PULSE_S * FS)
    end = np.where(followed, np.roll(onset, -1), np.minimum(up + _TAIL_REACH, run_stops[run] - 1))
    peak = argmax_between(wave.filtered, up + 1, np.minimum(up + _PEAK_REACH, end))
    last = ~followed
    end[last] = argmax_between(depth, peak[last] + 1, end[last] + 1)
    beat = np.clip(refine(wave.slope, up), onset + 0.25, peak - 0.5)
    return Pulses(onset, up, peak, end, beat, joined=np.roll(followed, 1))


def upstrokes_before(wave: Waveform, peaks: Ints) -> Ints:
    """The steepest point on the way up to each peak, for detectors that find peaks."""
    peaks = np.unique(peaks[peaks > 0])
    earliest = np.maximum(peaks - _PEAK_REACH, np.r_[0, peaks][:-1])
    return argmax_between(wave.slope, earliest, peaks)
