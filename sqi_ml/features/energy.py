"""The energy artifact detector of Armanac-Julian et al. 2022 (section 3.2)."""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.filters import odd_samples, running_mean, running_median
from sqi_ml.dsp.resample import block_means

RATE_HZ = 4
_MEDIAN_STEP = 8  # the long median reads every eighth sample


@dataclass(frozen=True)
class Energy:
    """An artifact is where the squared PPG varies far more than its usual level.

    The paper compares that variance with ``factor`` times the median, so its verdict depends on
    gain. Here it is the median squared: the paper's rule for a PPG whose median square is 1.
    """

    variance_s: float = 5.0
    median_s: float = 300.0
    factor: float = 20.0

    def artifacts(self, wave: Waveform) -> Bools:
        """A verdict for each quarter second."""
        block, energy = round(FS / RATE_HZ), wave.filtered**2
        moments = block_means(np.stack([energy, energy**2]), block)
        mean, mean_square = running_mean(moments, odd_samples(self.variance_s, RATE_HZ))
        known = wave.known[::_MEDIAN_STEP]
        if not known.any():
            return np.zeros(len(mean), dtype=bool)
        size = odd_samples(self.median_s, FS / _MEDIAN_STEP)
        medians = running_median(energy[::_MEDIAN_STEP][known], size)
        usual = np.interp(
            np.arange(len(mean)) * block, np.flatnonzero(known) * _MEDIAN_STEP, medians
        )
        return np.asarray(mean_square - mean**2 >= self.factor * usual**2)
