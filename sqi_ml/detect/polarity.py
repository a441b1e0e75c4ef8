"""Deciding which way up the pulses point, once for a recording and before any is detected.

Sensors that record raw light, such as watches, see pulses inverted. An upright pulse rises faster
than it falls, so its slope is skewed to the positive side, and an inverted one's to the negative.
The skew is averaged over up to twelve excerpts of three minutes. Slow, regular stretches count
most, because the two edges differ most clearly there.
"""

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.detect.waveform import BLOCK, FS, Waveform, grid_length, on_rate_grid, prepare
from sqi_ml.options import Polarity
from sqi_ml.recording import Recording, Signal
from sqi_ml.steps import WHOLE_RECORDING, step
from sqi_ml.threads import map_parts

_EXCERPT = round(180 * FS)
_EXCERPTS = 12
_USUAL_SKEW = 0.5  # a skew of the height up to this says nothing of polarity
_SLOPE_WEIGHT = 1.4
_LARGEST_SKEW = 1.5

MOST_UPRIGHTNESS = (_SLOPE_WEIGHT + 1) * _LARGEST_SKEW - _USUAL_SKEW
"""``uprightness`` is never further from zero than this."""


@step(WHOLE_RECORDING)
def is_inverted(recording: Recording, polarity: Polarity = "auto") -> bool:
    """Whether the pulses point down: as the caller says, or else as their shape shows."""
    return uprightness(recording) < 0 if polarity == "auto" else polarity == "inverted"


def uprightness(recording: Recording, ppg: Signal | None = None) -> float:
    """Positive if the steeper edge of the pulses rises, as the upstroke of an upright one does."""
    length = grid_length(recording)
    spans = [(0, length)]
    if length > _EXCERPT * _EXCERPTS:
        firsts = np.linspace(0, length - _EXCERPT, _EXCERPTS).astype(int)
        spans = [(first, first + _EXCERPT) for first in firsts]
    skews = map_parts(lambda span: _weighted_skews(prepare(recording, *span, ppg=ppg)), spans)
    sums = np.sum(skews, axis=0)
    slope, height = sums[:2] / (sums[2] or 1)
    # A high-passed sensor evens out the two edges, but leaves narrow peaks. Upright wrist pulses
    # have broad tops, so only a strong skew of the height counts.
    return float(_SLOPE_WEIGHT * slope + height - np.clip(height, -_USUAL_SKEW, _USUAL_SKEW))


def _weighted_skews(wave: Waveform) -> Floats:
    """The weighted sums of the slope's skew and of the height's, and the sum of the weights.

    A stretch weighs more the purer its spectrum is, and the slower its rate down to 60 bpm.
    """
    frame = wave.spectral_rate.frame(on_rate_grid(BLOCK * np.arange(len(wave.slope_skew))))
    weight = (
        wave.spectral_rate.purity[frame] / np.maximum(wave.spectral_rate.rate_hz[frame], 1)
    ) ** 3
    skews = np.clip([wave.slope_skew, wave.height_skew], -_LARGEST_SKEW, _LARGEST_SKEW)
    return np.append(skews @ weight, weight.sum())
