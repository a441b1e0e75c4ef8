"""Finding the dicrotic notch and the diastolic peak of pulses that are already delineated.

After the systolic peak the PPG falls, and the diastolic wave shows as a short rise on the way down.
Of the rises that are timed like that wave, the largest is taken: its bottom is the notch and its
top is the diastolic peak. The rule is our own. Results report both points, and no verdict depends
on them.
"""

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.detect.pulses import Pulses
from sqi_ml.detect.refine import parabola, trough
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.segments import argmax_between, runs

SOONEST_DIASTOLIC_S = 0.15
"""After the systolic peak. A sooner maximum is the late systolic wave."""

_DELAY_S = (SOONEST_DIASTOLIC_S, 0.5)
_LATEST_SHARE = 0.75  # of the pulse; a later rise is the ripple before the next foot
_SHORTEST_RISE_S = 0.04
_LEAST_HEIGHT = 0.01  # of the diastolic wave, as a share of the pulse's


def diastolic_points(wave: Waveform, pulses: Pulses) -> tuple[Floats, Floats]:
    """Each pulse's notch and diastolic peak, as fractional indices. NaN where it has none.

    A pulse with only a shoulder, and no second maximum, gives NaN. Noise makes rises too, so use
    the points of high-quality pulses only.
    """
    pulse, low, high = _rises(wave, pulses)
    x, peak = wave.filtered, pulses.peak[pulse]
    # The high-pass alone can turn a run-off into a rise, so the raw PPG must rise too.
    rise = np.minimum(x[high] - x[low], wave.raw[high] - wave.raw[low])
    height = np.minimum(rise, x[high] - x[pulses.end[pulse]])
    clear = (height > _LEAST_HEIGHT * (x[peak] - x[pulses.onset[pulse]])) & (x[high] < x[peak])
    pulse, low, high = pulse[clear], low[clear], high[clear]

    bounds = np.flatnonzero(np.diff(pulse, prepend=-1, append=len(pulses) + 1))
    best = argmax_between(rise[clear], bounds[:-1], bounds[1:])
    notch, diastolic_peak = np.full((2, len(pulses)), np.nan)
    notch[pulse[best]] = trough(x, low[best])
    diastolic_peak[pulse[best]] = parabola(x, high[best])
    return notch, diastolic_peak


def _rises(wave: Waveform, pulses: Pulses) -> tuple[Ints, Ints, Ints]:
    """The pulse, minimum and maximum of each rise that is timed like a diastolic wave."""
    low, high = runs(wave.filtered[1:] > wave.filtered[:-1])
    pulse = np.searchsorted(pulses.peak, low) - 1
    kept = (pulse >= 0) & (high - low >= _SHORTEST_RISE_S * FS)
    pulse, low, high = pulse[kept], low[kept], high[kept]
    delay_s = (high - pulses.peak[pulse]) / FS
    latest = pulses.onset + _LATEST_SHARE * (pulses.end - pulses.onset)
    timely = (delay_s >= _DELAY_S[0]) & (delay_s <= _DELAY_S[1]) & (high < latest[pulse])
    return pulse[timely], low[timely], high[timely]
