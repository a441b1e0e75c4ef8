"""Respirograms: three series, with a value for each beat, in which breathing shows in the PPG.

Breathing moves the PPG's baseline and changes the size of its pulses. The methods are adapted from
Reali et al. 2022, and each is read at the pulse's steepest upstroke:

- FILT is the PPG, band-passed to the frequencies of breathing.
- ENVL is the slope there, which traces the upper envelope of the PPG's derivative.
- INTR is the unfiltered PPG, less its running mean.

Their scale is the PPG's own and does not matter. ``breathing`` turns them into a rate.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Columns, Floats
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.filters import bandpass, odd_samples, ratio, running_mean
from sqi_ml.dsp.resample import sample_at

METHODS = ("FILT", "ENVL", "INTR")

_BLOCK = 4  # samples averaged into one before the slow filters


@dataclass(frozen=True)
class Reali:
    """The constants of Reali et al. 2022 (Sensors 22:1428), section 2.1.3.

    Attributes:
        band_hz: FILT's band. The paper's ends at 0.48 Hz, which a child's breathing exceeds.
        peak_share: Coherence is averaged where the reference's peak keeps this share of its power.
        level_s: Ours. INTR is measured from the PPG's mean over this long.
        segment_beats: Ours. The length of Welch's segments.
    """

    band_hz: tuple[float, float] = (0.13, 0.8)
    peak_share: float = 0.2
    level_s: float = 20.0
    segment_beats: int = 64

    def respirograms(self, wave: Waveform, beat: Floats) -> Columns:
        """Each method's value at each steepest upstroke, given as a fractional index."""
        padded = np.pad(wave.raw, (0, _BLOCK + -len(wave.raw) % _BLOCK), mode="edge")
        slow, fs = padded.reshape(-1, _BLOCK) @ np.full(_BLOCK, 1 / _BLOCK), FS / _BLOCK
        at = np.maximum(beat - (_BLOCK - 1) / 2, 0) / _BLOCK
        level = running_mean(slow, odd_samples(self.level_s, fs))
        return {
            "FILT": sample_at(bandpass(slow, fs, *self.band_hz), at),
            "ENVL": _top(wave.slope, beat),
            "INTR": sample_at(wave.raw, beat) - sample_at(level, at),
        }

    def coherence(self, respirogram: Floats, reference: Floats) -> float:
        """How well a respirogram follows a reference of breathing, from 0 to 1.

        It is the mean magnitude-squared coherence around the reference's spectral peak. Both series
        have a value per beat. Under four segments of beats it is NaN, because even unrelated series
        look coherent then.
        """
        from scipy import signal  # it is slow to import, and `assess` never comes here

        if len(reference) < 4 * self.segment_beats:
            return np.nan
        pair = np.array([reference, respirogram])
        spectra = signal.csd(pair[:, None], pair, nperseg=self.segment_beats, detrend="linear")[1]
        power = spectra[0, 0].real
        coherence = ratio(np.abs(spectra[0, 1]) ** 2, power * spectra[1, 1].real)
        peak = 2 + np.argmax(power[2:])  # the first two bins hold drift
        lobe = np.cumsum(power < self.peak_share * power[peak])
        return float(
            coherence[(lobe == lobe[peak]) & (power >= self.peak_share * power[peak])].mean()
        )


def _top(x: Floats, at: Floats) -> Floats:
    """``x`` near its maxima, by parabola: straight lines would cut each top by a varying amount."""
    middle = np.clip(np.rint(at).astype(np.intp), 1, len(x) - 2)
    left, top, right, shift = x[middle - 1], x[middle], x[middle + 1], at - middle
    return np.asarray(top + shift * (right - left) / 2 + shift**2 * (left + right - 2 * top) / 2)
