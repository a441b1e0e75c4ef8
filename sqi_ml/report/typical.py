"""The typical shape of the pulses of each quality, which the report page draws side by side.

A sample of pulses is scaled to one length and height, and summarised by its median and percentile
bands. This shows at a glance what the model has called excellent, fair and bad in a recording.
"""

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.detect.waveform import Piece
from sqi_ml.dsp.filters import ratio
from sqi_ml.report.html import svg_points

MOST_PULSES = 500

_PHASE = np.linspace(0, 1, 61)


class TypicalPulse:
    """Collects up to ``MOST_PULSES`` pulses of one quality, spread over the recording."""

    def __init__(self, pulses: pd.DataFrame, quality: str) -> None:
        spans_s = pulses.loc[pulses["quality"] == quality, ["onset_s", "end_s"]].to_numpy()
        self.count = len(spans_s)
        chosen = np.linspace(0, self.count - 1, min(self.count, MOST_PULSES)).astype(np.intp)
        self._onset_s, self._end_s = spans_s[chosen].T
        self._shapes: list[Floats] = []

    def add(self, piece: Piece) -> None:
        """Take the pulses that start in this piece, scaled to one length and height."""
        wave, owned = piece.wave, piece.owned(self._onset_s.clip(0))
        onset_s = self._onset_s[owned, None]
        at_s = onset_s + (self._end_s[owned, None] - onset_s) * _PHASE
        shapes = np.interp(at_s, wave.seconds(np.arange(len(wave.raw))), wave.filtered)
        shapes -= shapes.min(axis=1, keepdims=True)
        height = np.broadcast_to(shapes.max(axis=1, keepdims=True), shapes.shape)
        self._shapes.append(ratio(shapes, height, 0))

    def outlines(self) -> dict[str, str]:
        """SVG points in the unit square: the median, and bands of 50% and 90% of the pulses."""
        p5, p25, p50, p75, p95 = np.percentile(np.vstack(self._shapes), [5, 25, 50, 75, 95], axis=0)
        return {"median": _points(_PHASE, p50), "half": _band(p25, p75), "most": _band(p5, p95)}


def _band(low: Floats, high: Floats) -> str:
    return _points(np.r_[_PHASE, _PHASE[::-1]], np.r_[low, high[::-1]])


def _points(x: Floats, y: Floats) -> str:
    return svg_points(x, 1 - y, digits=3)
