"""Timing the foot and the systolic peak so that they keep their place from pulse to pulse.

``PulseTimes.of`` takes the lowest and the highest point, which features and saved models rest on.
Both can jump, and PAT would jump with them.

The top of a pulse often has two humps: the early and the late systolic wave or, at the wrist, a
diastolic wave as tall as either. Which is higher changes with breathing and with the baseline. Here
the neighbours of a pulse say how long after the upstroke the peak usually comes, and a pulse whose
highest point is far from that is timed at its own top or shoulder near the usual place. The lowest
point wanders through a long, flat diastole, so the foot is put where the upstroke starts. Both
rules are our own.
"""

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.detect.pulses import FOOT_REACH, Pulses, highest_points, lowest_points
from sqi_ml.detect.waveform import FS, SLOPE_KERNEL, Waveform
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import running_mean
from sqi_ml.dsp.resample import sample_at
from sqi_ml.dsp.segments import first_fall_below, windows

_LATEST_SYSTOLIC = round(0.22 * FS)  # after the upstroke. A later top is the diastolic wave.
_VOTERS, _SMOOTHED_OVER, _FEWEST_VOTERS = 41, 21, 5  # pulses: together, 30 each way
_EARLY_PERCENT = 30  # the earlier hump wins if it is the higher in this share of pulses
_HUMPS_APART = 0.06 * FS  # at least
_SAME_WAVE = 0.03 * FS  # a peak this near to the usual place stays where it is
_OFFSETS = np.linspace(-0.024, 0.024, 25) * FS  # around that place, where a stray's wave is sought
_SHOULDER = 0.3  # the steepest that it may be, as a share of the upstroke's slope
_SCATTERED, _SCATTER_OVER = 0.012 * FS, 11  # the mean distance from that place, over so many pulses

_FLAT_SHARE, _RISING_SHARE, _FLAT_TO_RISING_S = 0.02, 0.12, 0.025


def steady_peaks(wave: Waveform, pulses: Pulses) -> Floats:
    """The systolic peak of each pulse, as a fractional index. For most it is the highest point."""
    beat, peak = pulses.beat, highest_points(wave, pulses)
    if len(pulses) < _FEWEST_VOTERS:
        return peak
    usual = beat + _usual_delay(wave, beat, peak)
    is_stray = (np.abs(peak - usual) > _SAME_WAVE) & (usual + _SAME_WAVE < pulses.end - 1)
    strays = np.flatnonzero(is_stray)
    near = np.maximum(usual[strays, None] + _OFFSETS, beat[strays, None] + 0.5)
    # The first point at which the PPG stops rising, or else that at which it rises least.
    flattest = near[np.arange(len(strays)), sample_at(wave.slope, near).clip(0).argmin(axis=1)]

    # Over a single hump the slope only falls. Then the pulse keeps its top, unless its neighbours
    # scatter too, which shows that their tops are so flat that noise decides where they lie.
    between = np.linspace(
        np.minimum(flattest, peak[strays]), np.maximum(flattest, peak[strays]), 12
    )
    is_another_hump = (np.diff(sample_at(wave.slope, between), axis=0) > 0).any(axis=0)
    scatter = running_mean(np.minimum(np.abs(peak - usual), _HUMPS_APART), _SCATTER_OVER)[strays]
    steepest = _SHOULDER * wave.slope[pulses.upstroke[strays]]
    is_moved = np.abs(sample_at(wave.slope, flattest)) < steepest
    is_moved &= is_another_hump | (scatter > _SCATTERED)
    peak[strays[is_moved]] = flattest[is_moved]
    return peak


def steady_feet(wave: Waveform, pulses: Pulses) -> tuple[Floats, Floats]:
    """Each pulse's onset and end, as fractional indices. Neither comes before the lowest point."""
    rows = windows(wave.raw, pulses.upstroke - FOOT_REACH, FOOT_REACH + len(SLOPE_KERNEL) // 2 + 1)
    slopes = ndimage.correlate1d(rows, SLOPE_KERNEL, mode="nearest")[:, FOOT_REACH::-1]
    start = np.minimum(pulses.upstroke - start_of_rise(slopes, FS), pulses.beat - 0.5)
    onset = np.fmax(lowest_points(wave, pulses.onset), start)
    is_followed = np.roll(pulses.joined, -1)
    return onset, np.where(is_followed, np.roll(onset, -1), lowest_points(wave, pulses.end))


def start_of_rise(slopes: Floats, fs: float) -> Floats:
    """How many samples before its steepest point each upstroke starts; NaN if it never flattens.

    That is where the slope passes 2% of the steepest. A PPG may already be creeping upwards long
    before, so it is at most 25 ms before the slope passes 12%.

    Args:
        slopes: A row for each upstroke, which runs backwards from the steepest point.
        fs: Their rate in Hz.
    """
    flat = first_fall_below(slopes, _FLAT_SHARE * slopes[:, 0])
    rising = first_fall_below(slopes, _RISING_SHARE * slopes[:, 0])
    return np.asarray(np.fmin(flat, rising + _FLAT_TO_RISING_S * fs))


def _usual_delay(wave: Waveform, beat: Floats, peak: Floats) -> Floats:
    """For each pulse, the samples from the upstroke to the systolic peak among its neighbours."""
    delay = peak - beat
    late = np.flatnonzero(delay > _LATEST_SYSTOLIC)
    first = np.ceil(beat[late]).astype(np.intp) + 1
    flattest = windows(wave.slope, first, _LATEST_SYSTOLIC).clip(0).argmin(axis=1)
    # A slope that is still easing belongs to one slow wave, whose top is the systolic peak.
    has_earlier = flattest < _LATEST_SYSTOLIC - 1
    delay[late[has_earlier]] = (first + flattest - beat[late])[has_earlier]
    early = ndimage.percentile_filter(delay, _EARLY_PERCENT, _VOTERS, mode="reflect")
    wave_delay = np.where(np.abs(delay - early) < _HUMPS_APART, delay, early)
    return running_mean(wave_delay, _SMOOTHED_OVER)
