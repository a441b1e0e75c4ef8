"""Which way up the pulses point. Sensors that record light, such as watches, see them inverted."""

import numpy as np

from sqi_ml.detect.waveform import BLOCK, FS, Waveform, grid_length, on_track, prepare
from sqi_ml.recording import Recording

_EXCERPT = round(180 * FS)
_EXCERPTS = 12


def is_inverted(recording: Recording) -> bool:
    """Whether the steeper edge of the pulses falls. In an upright pulse it is the upstroke."""
    length = grid_length(recording)
    spans = [(0, length)]
    if length > _EXCERPT * _EXCERPTS:
        firsts = np.linspace(0, length - _EXCERPT, _EXCERPTS).astype(int)
        spans = [(first, first + _EXCERPT) for first in firsts]
    return sum(_lean(prepare(recording, *span)) for span in spans) < 0


def _lean(wave: Waveform) -> float:
    """The slope's skew, summed where it tells most: where the rhythm is plain and slow."""
    frame = wave.track.frame(on_track(BLOCK * np.arange(len(wave.slope_skew))))
    weight = (wave.track.purity[frame] / np.maximum(wave.track.rate_hz[frame], 1)) ** 3
    return float(weight @ np.clip(wave.slope_skew, -1.5, 1.5))
