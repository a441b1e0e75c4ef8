"""Coverage after Armanac-Julian et al. 2022: for how much of the time the PPG matches the ECG.

The paper drops the pulses in energy artifacts (section 3.2), counts what is left in each 10 s
segment, and takes the share of segments whose count is near the ECG's (section 3.6).
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.filters import odd_samples, running_mean, running_median
from sqi_ml.dsp.resample import block_means
from sqi_ml.dsp.spans import covered_s

ARTIFACT_RATE_HZ = 4
SEGMENT_S = 10.0

_MEDIAN_STEP = 8  # the long median reads every eighth sample
_TOLERANCE_PERCENT = 10


@dataclass(frozen=True)
class Energy:
    """An artifact is where the squared PPG varies far more than its usual level.

    The paper compares that variance with ``factor`` times the median, so its verdict depends on
    gain. Here it is the median squared: the paper's rule for a PPG whose median square is 1.

    Attributes:
        variance_s: The length of the running variance of the squared PPG.
        median_s: The length of its running median.
        factor: The variance of an artifact is at least this many times the squared median.
    """

    variance_s: float = 5.0
    median_s: float = 300.0
    factor: float = 20.0

    def artifacts(self, wave: Waveform) -> Bools:
        """A verdict for each quarter second."""
        block, energy = round(FS / ARTIFACT_RATE_HZ), wave.filtered**2
        moments = block_means(np.stack([energy, energy**2]), block)
        mean, mean_square = running_mean(moments, odd_samples(self.variance_s, ARTIFACT_RATE_HZ))
        known = wave.known[::_MEDIAN_STEP]
        if not known.any():
            return np.zeros(len(mean), dtype=bool)
        size = odd_samples(self.median_s, FS / _MEDIAN_STEP)
        medians = running_median(energy[::_MEDIAN_STEP][known], size)
        usual = np.interp(
            np.arange(len(mean)) * block, np.flatnonzero(known) * _MEDIAN_STEP, medians
        )
        return np.asarray(mean_square - mean**2 >= self.factor * usual**2)


def segments(duration_s: float, usable_s: tuple[Floats, Floats]) -> Floats:
    """The start of each whole segment whose ECG is usable throughout."""
    from_s = SEGMENT_S * np.arange(int(duration_s // SEGMENT_S))
    return from_s.compress(covered_s(*usable_s, from_s, from_s + SEGMENT_S) > SEGMENT_S - 0.1)


def counts(time_s: Floats, from_s: Floats) -> Ints:
    """How many of the sorted times fall in each segment."""
    return np.searchsorted(time_s, from_s + SEGMENT_S) - np.searchsorted(time_s, from_s)


def coverage(heartbeats: Ints, found: Ints) -> float:
    """The share of segments whose count is within 10% of the ECG's, or NaN without segments."""
    agree: Bools = 100 * np.abs(found - heartbeats) <= _TOLERANCE_PERCENT * heartbeats
    return float(agree.mean()) if len(agree) else np.nan
