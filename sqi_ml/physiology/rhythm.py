"""Flagging irregular rhythm, such as atrial fibrillation, from intervals alone.

The detector counts how many pairs among eight successive intervals differ, smooths that share, and
divides it by the mean interval, so that a fast and uneven rhythm scores high. Bigeminy is uneven
too, so a second measure recognises it and overrules the first. Intervals are in seconds.

HRV leaves the flagged stretches out. The flag is an aid to analysis, and no diagnosis.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.filters import exponential_mean, running_median


@dataclass(frozen=True)
class Petrenas:
    """The low-complexity detector of Petrenas, Marozas and Sornmo 2015.

    Attributes:
        window: How many successive intervals are compared.
        differ_s: Two intervals this far apart count as different.
        alpha: The weight of each new value in the exponential averages.
        bigeminy: A bigeminy measure under this overrules the irregularity.
        threshold: The rhythm is irregular above this score.
    """

    window: int = 8
    differ_s: float = 0.03
    alpha: float = 0.02
    bigeminy: float = 2e-4
    threshold: float = 0.725

    def irregular(self, interval_s: Floats) -> Bools:
        """Whether each interval lies in an irregular rhythm. False where it has no score."""
        return self.score(interval_s) > self.threshold

    def score(self, interval_s: Floats) -> Floats:
        """The detector's output. Missing intervals are skipped, and too few give no score."""
        score = np.full(len(interval_s), np.nan)
        known = np.isfinite(interval_s)
        r = interval_s[known]
        if len(r) < self.window:
            return score
        recent = sliding_window_view(r, self.window).T
        medians = sliding_window_view(running_median(r, 3), self.window).T
        differing = [np.abs(a - b) >= self.differ_s for a, b in combinations(recent, 2)]
        irregularity = self._average(np.mean(differing, axis=0), len(r)) / self._average(r, len(r))
        bigeminy = self._average((medians.sum(axis=0) / recent.sum(axis=0) - 1) ** 2, len(r))
        score[known] = np.where(bigeminy >= self.bigeminy, irregularity, bigeminy)
        return score

    def _average(self, x: Floats, length: int) -> Floats:
        """Smooth exponentially, and pad the front to ``length``."""
        return np.pad(exponential_mean(x, self.alpha), (length - len(x), 0), mode="edge")


FOR_R_PEAKS = Petrenas()
FOR_PULSES = Petrenas(differ_s=0.05)
"""Pulses are timed less finely: at the paper's 30 ms, a runner's wrist reads as irregular."""
