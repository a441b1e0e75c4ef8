"""Which way up the pulses point. Sensors that record light, such as watches, see them inverted."""

import numpy as np

from sqi_ml.detect.waveform import FS, Waveform, grid_length, prepare
from sqi_ml.dsp.filters import ratio
from sqi_ml.recording import Recording

_WINDOW = round(4 * FS)
_EXCERPT = round(120 * FS)
_EXCERPTS = 30


def is_inverted(recording: Recording) -> bool:
    """Whether the steeper edge of the pulses falls. In an upright pulse it is the upstroke."""
    length = grid_length(recording)
    spans = [(0, length)]
    if length > _EXCERPT * _EXCERPTS:
        firsts = np.linspace(0, length - _EXCERPT, _EXCERPTS).astype(int)
        spans = [(first, first + _EXCERPT) for first in firsts]
    return sum(_lean(prepare(recording, *span)) for span in spans) < 0


def _lean(wave: Waveform) -> float:
    size = min(_WINDOW, len(wave.raw))
    count = len(wave.raw) // size
    slope = wave.slope[: count * size].reshape(count, size)
    whole = wave.known[: count * size].reshape(count, size).all(axis=1)
    skew = ratio((slope**3).mean(axis=1), (slope**2).mean(axis=1) ** 1.5, otherwise=0)
    return float(np.clip(skew[whole], -1, 1).sum())
