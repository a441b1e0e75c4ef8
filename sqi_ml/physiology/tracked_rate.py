"""The heart rate that a model tracks through motion, and its figures for any window.

Unlike the rate from trusted intervals, it needs no single beat to be seen. A model gives it for
frames of 8 s, each with the probability that it is right.
"""

import math
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.segments import paint, runs
from sqi_ml.dsp.spans import covered_s

TOLERANCE_BPM = 5.0
"""A rate this near the heart's counts as right."""

FRAME_S = 8
FRAME_STEP_S = 2
"""There is a frame every 2 s from second 0, which holds the 8 s around that moment."""

NEXT_TO_NOTHING = 1e-6
"""The probability of a rate that a guard has vetoed. Exactly 0 marks a gap."""

_LIKELY = 0.33  # the mean probability over a spell of doubt. Noise stays well under it.
_LONGEST_SPELL_S = 180
_LEAST_REPORTED = 1 / 3


@dataclass(frozen=True, eq=False)
class TrackedRate:
    """A rate for every 2 s from second 0. A model without a tracker gives none, and NaN figures.

    Attributes:
        bpm: The mean heart rate over the 8 s around that moment.
        probability: That it is within 5 bpm of the heart's. It is near 0 where there is no pulse,
            and exactly 0 in a gap.
    """

    bpm: Floats
    probability: Floats

    @classmethod
    def none(cls) -> "TrackedRate":
        """What a model without a tracker gives."""
        return cls(np.empty(0), np.empty(0))

    def of_windows(self, from_s: Floats, to_s: Floats) -> tuple[Floats, Floats]:
        """Each window's mean rate, and its frames' mean probability.

        The frames that count are those inside the window, or for a short one those at its middle.
        The guesses in a gap or under a veto count only if the window has nothing else.
        """
        if len(self.bpm) == 0:
            return np.full(len(from_s), np.nan), np.full(len(from_s), np.nan)
        middle_s = (from_s + to_s) / 2
        half_s = np.maximum(to_s - from_s - FRAME_S, FRAME_STEP_S) / 2
        spans = (*self._spans_s, middle_s - half_s, middle_s + half_s)
        counted_s = covered_s(*spans)

        def mean(values: Floats) -> Floats:
            return ratio(covered_s(*spans, values), counted_s, otherwise=0)

        is_known = 1.0 * (self.probability > NEXT_TO_NOTHING)
        known_share = mean(is_known)
        bpm = ratio(mean(self.bpm * is_known), known_share)
        return np.where(known_share > 1e-3, bpm, mean(self.bpm)), mean(self.probability)

    def overall(self, threshold: float, duration_s: float) -> tuple[float, float]:
        """The mean rate over the frames ``in_mean``, and the share of time that is reported."""
        bpm, reported_s = self.of_span(threshold, 0.0, duration_s)
        return bpm, reported_s / duration_s

    def of_span(self, threshold: float, from_s: float, to_s: float) -> tuple[float, float]:
        """The mean rate of a span, as if it were the whole recording, and its reported seconds."""
        if len(self.bpm) == 0:
            return np.nan, np.nan
        frames = self.frames_in(from_s, to_s)
        own = TrackedRate(self.bpm[frames], self.probability[frames])
        edges_s = FRAME_STEP_S * (frames.start + np.arange(len(own.bpm) + 1) - 0.5)
        lengths_s = np.diff(edges_s.clip(from_s, to_s))
        reported_s = float(lengths_s[own._reported(threshold)].sum())
        if reported_s == 0:
            return np.nan, 0.0
        return float(np.average(own.bpm, weights=lengths_s * own.in_mean(threshold))), reported_s

    def reported_s(self, threshold: float, from_s: Floats, to_s: Floats) -> Floats:
        """The time of each span in frames that reach a threshold."""
        return covered_s(*self._spans_s, from_s, to_s, 1.0 * self._reported(threshold))

    @staticmethod
    def frames_in(from_s: float, to_s: float) -> slice:
        """The frames that stand for some of a span."""
        return slice(int(from_s / FRAME_STEP_S + 0.5), math.ceil(to_s / FRAME_STEP_S + 0.5))

    def in_mean(self, threshold: float) -> Bools:
        """The frames that reach a threshold, and the spells of mere doubt beside them.

        The tracker is least sure while the wearer works hardest, so a mean without those spells
        would be too low. Its errors there largely cancel. Noise and gaps are left out, and so is
        every spell if little reaches the threshold.
        """
        reported = self._reported(threshold)
        is_doubtful = ~reported & (self.probability > NEXT_TO_NOTHING)
        if reported.sum() < _LEAST_REPORTED * (reported | is_doubtful).sum():
            return reported
        starts, stops = runs(is_doubtful)
        before = np.r_[0, np.cumsum(self.probability)]
        is_likely = before[stops] - before[starts] >= _LIKELY * (stops - starts)
        is_likely &= (stops - starts) * FRAME_STEP_S <= _LONGEST_SPELL_S
        return reported | paint(starts[is_likely], stops[is_likely], len(reported))

    def _reported(self, threshold: float) -> Bools:
        return (self.probability >= threshold) & (self.probability > NEXT_TO_NOTHING)

    @property
    def _spans_s(self) -> tuple[Floats, Floats]:
        """The time that each frame stands for."""
        edges_s = FRAME_STEP_S * (np.arange(len(self.bpm) + 1) - 0.5)
        return edges_s[:-1], edges_s[1:]
