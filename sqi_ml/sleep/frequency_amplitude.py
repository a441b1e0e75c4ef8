"""The instantaneous frequency and amplitude of a PPG, as Luukinen et al. 2024 define them.

Both come from a window of 2 s that slides over the unfiltered PPG, so they need no pulse detection.
The frequency, in Hz, is the centroid of the window's spectrum; it is not the heart rate. The
amplitude is the window's range, in the PPG's unit. Each is then averaged over 2 s. ``arousals``
looks for a response in these two series.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Floats
from sqi_ml.detect.waveform import FS, prepare
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import ratio
from sqi_ml.recording import Recording

WINDOW_S = 2.0
"""The length of the sliding window, and of the moving average that follows it."""

_WINDOW = round(WINDOW_S * FS)
_FFT_SIZE = round(16 * FS)
_LONGEST_GAP_S = 1.0


@dataclass(frozen=True, eq=False)
class FrequencyAmplitude:
    """Both series at 64 Hz. They lack ``WINDOW_S`` at each end of the PPG that they come from."""

    time_s: Floats
    frequency: Floats
    amplitude: Floats

    @classmethod
    def of(cls, ppg: Floats, start_s: float) -> "FrequencyAmplitude":
        """Compute both from samples at 64 Hz, of which the first lies at ``start_s``."""
        windows = sliding_window_view(ppg, _WINDOW)
        centred = windows - windows.mean(axis=1, keepdims=True)
        weighted = np.einsum("ij,ij->i", centred @ _frequency_weights(), centred)
        centroid_hz = ratio(weighted, np.einsum("ij,ij->i", centred, centred))
        frequency, amplitude = _smooth(centroid_hz), _smooth(_ranges(ppg))
        return cls(start_s + (np.arange(len(frequency)) + _WINDOW - 1) / FS, frequency, amplitude)

    @classmethod
    def between(
        cls, recording: Recording, from_s: float, to_s: float
    ) -> "FrequencyAmplitude | None":
        """From a stretch of a recording. None if it is flat, or over a second of it is missing."""
        first = round(from_s * FS)
        wave = prepare(recording, first, round(to_s * FS))  # neither series depends on polarity
        if np.count_nonzero(~wave.known) > _LONGEST_GAP_S * FS:
            return None
        series = cls.of(wave.raw, first / FS)
        return series if np.isfinite(series.frequency).all() else None


@cache
def _frequency_weights() -> Floats:
    """The matrix W for which x'Wx / x'x is the centroid of x's zero-padded spectrum (Parseval)."""
    from scipy.linalg import toeplitz  # it is slow to import, and `assess` never comes here

    return np.asarray(toeplitz(np.fft.irfft(np.fft.rfftfreq(_FFT_SIZE, 1 / FS))[:_WINDOW]))


def _ranges(x: Floats) -> Floats:
    """The range of each whole window."""
    centred = ndimage.maximum_filter1d(x, _WINDOW) - ndimage.minimum_filter1d(x, _WINDOW)
    return np.asarray(centred[_WINDOW // 2 :][: len(x) - _WINDOW + 1])


def _smooth(x: Floats) -> Floats:
    return np.convolve(x, np.full(_WINDOW, 1 / _WINDOW), mode="valid")
