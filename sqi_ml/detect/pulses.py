"""Cutting the waveform into foot-to-foot pulses, around the upstrokes that a detector found.

``Pulses`` holds their points as indices into one waveform, which is what features need.
``PulseTimes`` holds them in seconds and finer than a sample, which is what results report,
once ``steady`` has moved the feet and peaks that jump.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.refine import Refinement, parabola, trough
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.segments import argmax_between, runs, windows

Detector: TypeAlias = Callable[[Waveform], Ints]
"""Finds the index of each pulse's steepest upstroke, in time order."""

LONGEST_PULSE_S = 3.0
FOOT_REACH = round(0.3 * FS)  # before the upstroke
_PEAK_REACH = round(0.35 * FS)  # after it
_TAIL_REACH = round(1.2 * FS)  # after it, for a pulse that no other follows
_CLOSEST = round(0.15 * FS)  # between upstrokes
_TOP_REACH = 3  # samples between the peaks of the filtered and the unfiltered PPG, at most
_TOP_SMOOTHING = np.array([-1, 4, 10, 4, -1]) / 16  # flat to 12 Hz, and zero at 32 Hz


@dataclass(frozen=True, eq=False)
class Pulses:
    """Fiducial points, as indices into a waveform: onset < upstroke < peak < end.

    Attributes:
        onset: The foot.
        upstroke: The steepest point of the rise.
        peak: The highest point.
        end: The next foot.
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


@dataclass(frozen=True, eq=False)
class PulseTimes:
    """When each pulse happened, in seconds from the recording's start.

    Attributes:
        onset_s: The foot.
        peak_s: The systolic peak.
        end_s: The next foot.
        beat_s: The steepest point of the upstroke. Intervals are differences of it.
        joined: Whether the pulse starts where the previous one ends, with no gap between them.
    """

    onset_s: Floats
    peak_s: Floats
    end_s: Floats
    beat_s: Floats
    joined: Bools

    def __len__(self) -> int:
        return len(self.beat_s)

    @classmethod
    def of(cls, wave: Waveform, pulses: Pulses, rows: slice) -> "PulseTimes":
        """Time some of a waveform's pulses, finer than a sample."""
        points = (
            lowest_points(wave, pulses.onset),
            highest_points(wave, pulses),
            lowest_points(wave, pulses.end),
        )
        onset_s, peak_s, end_s, beat_s = (
            wave.seconds(index[rows]).round(5) for index in (*points, pulses.beat)
        )
        return cls(onset_s, peak_s, end_s, beat_s, pulses.joined[rows])


def delineate(wave: Waveform, upstrokes: Ints, refine: Refinement = parabola) -> Pulses:
    """Find the foot, peak and end around each upstroke. No pulse reaches into a gap.

    Args:
        wave: The waveform.
        upstrokes: What a ``Detector`` found in it. An upstroke is dropped if it comes within 0.15 s
            of the previous one, or lies too near a gap to leave room for a pulse.
        refine: How to place each upstroke between samples.
    """
    upstrokes = upstrokes[np.diff(upstrokes, prepend=-_CLOSEST) >= _CLOSEST]
    upstrokes = upstrokes[wave.known[upstrokes]]
    run_starts, run_stops = runs(wave.known)
    run = np.searchsorted(run_starts, upstrokes, side="right") - 1
    has_room = (upstrokes - run_starts[run] >= 2) & (run_stops[run] - upstrokes >= _CLOSEST)
    up, run = upstrokes[has_room], run[has_room]

    halfway = (up + np.r_[-len(wave.raw), up[:-1]]) // 2
    earliest = np.maximum.reduce([up - FOOT_REACH, halfway, run_starts[run]])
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


def lowest_points(wave: Waveform, at: Ints) -> Floats:
    """The lowest point of the filtered PPG. A foot beside a gap stays on its sample."""
    beside = np.clip([at - 1, at + 1], 0, len(wave.raw) - 1)
    free = wave.known[beside].all(axis=0) & (beside[1] - beside[0] == 2)
    return np.where(free, trough(wave.filtered, at), at)


def highest_points(wave: Waveform, pulses: Pulses) -> Floats:
    """The top of the barely filtered PPG, since a band-pass moves a lopsided peak."""
    size = 2 * _TOP_REACH + 1
    rows = windows(wave.raw, pulses.peak - _TOP_REACH - 2, size + 4)
    smooth = sum(weight * rows[:, k : k + size] for k, weight in enumerate(_TOP_SMOOTHING))
    smooth = np.asarray(smooth)
    top = smooth.argmax(axis=1)
    row_start = size * np.arange(len(top))
    raw_top = parabola(smooth.ravel(), row_start + top) - row_start + pulses.peak - _TOP_REACH
    # On a steep baseline the unfiltered PPG may have no top nearby.
    has_top = (top > 0) & (top < size - 1) & (raw_top > pulses.beat) & (raw_top < pulses.end - 0.5)
    filtered_top = np.minimum(parabola(wave.filtered, pulses.peak), pulses.end - 0.6)
    return np.where(has_top, raw_top, filtered_top)
