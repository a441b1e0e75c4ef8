"""The foot and the systolic peak, finer than a sample."""

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.detect.pulses import Pulses
from sqi_ml.detect.refine import parabola
from sqi_ml.detect.waveform import Waveform
from sqi_ml.dsp.segments import windows

_PEAK_REACH = 3
_SMOOTHING = np.array([-1, 4, 10, 4, -1]) / 16  # flat to 12 Hz, and zero at 32 Hz


def feet(wave: Waveform, at: Ints) -> Floats:
    """The lowest point of the filtered PPG. A foot beside a gap stays on its sample."""
    beside = np.clip([at - 1, at + 1], 0, len(wave.raw) - 1)
    free = wave.known[beside].all(axis=0) & (beside[1] - beside[0] == 2)
    return np.where(free, parabola(-wave.filtered, at), at)


def peaks(wave: Waveform, pulses: Pulses) -> Floats:
    """The top of the barely filtered PPG, since a band-pass moves a lopsided peak."""
    size = 2 * _PEAK_REACH + 1
    rows = windows(wave.raw, pulses.peak - _PEAK_REACH - 2, size + 4)
    smooth = sum(weight * rows[:, k : k + size] for k, weight in enumerate(_SMOOTHING))
    smooth = np.asarray(smooth)
    top = smooth.argmax(axis=1)
    row_start = size * np.arange(len(top))
    wide = parabola(smooth.ravel(), row_start + top) - row_start + pulses.peak - _PEAK_REACH
    # On a steep baseline the unfiltered PPG may have no top nearby.
    found = (top > 0) & (top < size - 1) & (wide > pulses.beat) & (wide < pulses.end - 0.5)
    return np.where(found, wide, np.minimum(parabola(wave.filtered, pulses.peak), pulses.end - 0.6))
