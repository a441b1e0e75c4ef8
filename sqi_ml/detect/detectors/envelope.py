"""The ENVELOPE detector of Reali et al. 2022, and the local measures that it shares.

The PPG's slope is scaled so that its lower envelope is 0 and its upper envelope is 1. Maxima near
the upper one are candidates. From each beat, the detector goes on to the candidate that lies
nearest to one mean interval later.

All four published detectors use ``usual_height`` and ``usual_interval`` from here, in place of
statistics that their papers take from a whole record or from the last few detections.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import odd_samples, ratio, running_median

_REACH = odd_samples(3.0, FS)  # holds an upstroke even at 25 bpm
_STEP = round(0.5 * FS)
_STEPS = 21  # of half a second, in the median that gives the usual height
_CREST_SHARE = 0.5  # of the usual height, which a maximum needs to carry the envelope
_CLOSEST = odd_samples(0.35, FS)  # both sides together, so it holds one upstroke at 240 bpm
_INTERVALS = 15  # in the median that gives the usual interval
_LONE_INTERVAL = 0.75 * FS  # assumed where there are too few upstrokes to measure one


@dataclass(frozen=True)
class Envelope:
    """The derivative scaled between its envelopes, after Reali et al. 2022 (Sensors 22:1428).

    The paper starts its mean interval from the whole record and lets it run free, so that it can
    lock on to every second beat. Here it is held near the local median.

    Attributes:
        threshold: The least height of a candidate on the scale between the envelopes.
        memory: The weight that the mean interval keeps when a new interval updates it.
        drift: The factor by which the mean interval may differ from the local median.
    """

    threshold: float = 0.8
    memory: float = 0.8
    drift: float = 1.2

    def __call__(self, wave: Waveform) -> Ints:
        """The index of each pulse's steepest upstroke."""
        slope, tops = wave.slope, maxima(wave.slope, wave)
        upper, lower = _envelope(slope, wave, tops), -_envelope(-slope, wave, tops)
        scaled = ratio(slope[tops] - lower, upper - lower, otherwise=0)
        candidates = tops[(scaled > self.threshold) & (slope[tops] > _CREST_SHARE * upper)]
        return self._in_rhythm(candidates, usual_interval(wave, candidates))

    def _in_rhythm(self, candidates: Ints, usual: Floats) -> Ints:
        """From each beat, go to the candidate nearest to one mean interval later."""
        if len(candidates) == 0:
            return candidates
        kept, mean = [0], usual[0]
        while (last := kept[-1]) < len(candidates) - 1:
            mean = min(max(mean, usual[last] / self.drift), usual[last] * self.drift)
            due, best = candidates[last] + mean, last + 1
            while (
                best + 1 < len(candidates) and candidates[best + 1] - due < due - candidates[best]
            ):
                best += 1
            kept.append(best)
            mean += (1 - self.memory) * (candidates[best] - candidates[last] - mean)
        return candidates[kept]


def maxima(x: Floats, wave: Waveform) -> Ints:
    """The local maxima of a signal on the waveform's grid, outside its gaps."""
    return np.flatnonzero((x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:]) & wave.known[1:-1]) + 1


def usual_height(x: Floats, wave: Waveform, at: Ints) -> Floats:
    """How high the once-a-beat maxima of ``x`` are around each index, ignoring short artifacts."""
    known = np.flatnonzero(wave.known)
    if len(known) == 0:
        return np.zeros(len(at))
    highest = ndimage.maximum_filter1d(x[known], _REACH)
    typical = np.interp(at, known[::_STEP], running_median(highest[::_STEP], _STEPS))
    return np.asarray(np.minimum(typical, np.interp(at, known, highest)))


def usual_interval(wave: Waveform, at: Ints) -> Floats:
    """The median number of samples between the steep upstrokes around each index."""
    crests = _crests(wave.slope, wave)
    if len(crests) < 2:
        return np.full(len(at), _LONE_INTERVAL)
    intervals = running_median(np.diff(crests).astype(np.float64), _INTERVALS)
    return np.asarray(np.interp(at, crests[1:], intervals))


def _crests(x: Floats, wave: Waveform) -> Ints:
    """The maxima that an upper envelope runs through: about one a beat."""
    tops = maxima(x, wave)
    tops = tops[x[tops] == ndimage.maximum_filter1d(x, _CLOSEST)[tops]]
    return np.asarray(tops[x[tops] > _CREST_SHARE * usual_height(x, wave, tops)])


def _envelope(x: Floats, wave: Waveform, at: Ints) -> Floats:
    crests = _crests(x, wave)
    return np.asarray(np.interp(at, crests, x[crests])) if len(crests) else np.zeros(len(at))
