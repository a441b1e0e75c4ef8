"""Checking detected beats and their intervals against the R peaks of a reference.

A pulse arrives some time after its R peak, so the beats are first shifted by the one lag that lines
up most of them. A beat is then found if it lies within 150 ms of an R peak. An interval is right if
it is within 50 ms of the RR interval that ends at that R peak.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.ecg.lag import LAGS_S, closeness, partners
from sqi_ml.evaluate.metrics import share

BEAT_TOLERANCE_S = 0.15
INTERVAL_TOLERANCE_S = 0.05

_NEAR_S = 0.2
_HOLE_S = 3.0


@dataclass(frozen=True, eq=False)
class Match:
    """Detected beats paired one to one with reference beats, after one constant lag.

    Attributes:
        beat_s: The times of the detected beats.
        reference_s: The times of the reference's R peaks.
        certain: For each reference beat, whether the reference is sure of it.
        lag_s: How long after its R peak a beat usually comes.
        partner: For each detected beat, the index of its reference beat, or -1.
    """

    beat_s: Floats
    reference_s: Floats
    certain: Bools
    lag_s: float
    partner: Ints

    @classmethod
    def of(cls, beat_s: Floats, r_peaks: pd.DataFrame, near_s: float | None = None) -> "Match":
        """Pair beats with a non-empty table of R peaks, which has ``time_s`` and ``certain``.

        If the lag is roughly known, as ``near_s``, then no lag that is a beat off is tried.
        """
        reference_s = r_peaks["time_s"].to_numpy()
        limits_s = LAGS_S if near_s is None else (near_s - _NEAR_S, near_s + _NEAR_S)
        lags_s, pairs = closeness(beat_s, reference_s, *limits_s)
        lag_s = float(lags_s[pairs.argmax()])
        partner = partners(beat_s - lag_s, reference_s, BEAT_TOLERANCE_S)
        return cls(beat_s, reference_s, r_peaks["certain"].to_numpy(bool), lag_s, partner)

    @property
    def f1(self) -> float:
        """The F1 score of beat detection, in which a paired beat is a true positive."""
        n_beats = int(np.sum(~self.in_hole)) + len(self.reference_s)
        return share(2 * int(np.sum(self.partner >= 0)), n_beats)

    @property
    def in_hole(self) -> Bools:
        """For each detected beat, whether it lies where the reference has no R peak for 3 s.

        That is so where a second recorder started late, or an ECG's lead came off.
        """
        time_s = self.beat_s - self.lag_s
        bounds_s = np.r_[time_s.min(initial=np.inf), self.reference_s, time_s.max(initial=-np.inf)]
        is_hole = np.diff(bounds_s) > _HOLE_S
        return np.asarray(is_hole[np.searchsorted(self.reference_s, time_s)] & (self.partner < 0))

    @property
    def n_reference_intervals(self) -> int:
        """How many RR intervals have both ends certain, and are no holes."""
        return int(np.sum(self.is_sure_interval))

    @property
    def is_sure_interval(self) -> Bools:
        """For each RR interval, whether both of its ends are certain and it is no hole."""
        return self.certain[1:] & self.certain[:-1] & (np.diff(self.reference_s) <= _HOLE_S)

    @property
    def rr_s(self) -> Floats:
        """For each detected beat, the RR interval that ends at its partner; NaN without one."""
        rr_s = np.diff(self.reference_s, prepend=np.nan)
        return np.where(self.partner >= 0, rr_s[self.partner], np.nan)

    @property
    def judged(self) -> Bools:
        """For each detected beat, whether the interval ending there touches nothing uncertain."""
        doubtful_s = self.reference_s[~self.certain] + self.lag_s
        from_s = np.r_[self.beat_s[:1], self.beat_s[:-1]] - BEAT_TOLERANCE_S
        to_s = self.beat_s + BEAT_TOLERANCE_S
        clear = np.searchsorted(doubtful_s, from_s) == np.searchsorted(doubtful_s, to_s)
        in_hole = self.in_hole
        clear &= ~in_hole & ~np.r_[False, in_hole][:-1] & ~(self.rr_s > _HOLE_S)
        return np.asarray(clear & ((self.partner < 1) | self.certain[self.partner - 1]))

    def right(self, interval_s: Floats) -> Bools:
        """Whether each interval's beat is found, and it is within 50 ms of that RR interval."""
        return np.asarray(np.abs(interval_s - self.rr_s) <= INTERVAL_TOLERANCE_S)
