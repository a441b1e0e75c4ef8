"""Telling heartbeats from the peaks that noise, hum or another signal gives."""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.ecg.qrs import Trace
from sqi_ml.dsp.filters import ratio, running_median


@dataclass(frozen=True)
class UsableRules:
    """What most of the complexes in a stretch must show. Rhythm plays no part.

    Attributes:
        contrast: The envelope's peak over its floor. Hum and noise have little.
        likeness: Correlation with other complexes. Noise has little.
        sharpness: The QRS band's share of the deflection. Pulse and breathing waves have little.
    """

    contrast: float = 2.0
    clear_contrast: float = 5.0
    likeness: float = 0.9
    sharpness: float = 0.09
    voters: int = 11


RULES = UsableRules()


def believable(trace: Trace, at: Ints) -> Bools:
    """Which complexes lie in usable ECG."""
    contrast, likeness, sharpness = (running_median(m, RULES.voters) for m in measures(trace, at))
    repeats = (contrast > RULES.contrast) & (likeness > RULES.likeness)
    return np.asarray((repeats | (contrast > RULES.clear_contrast)) & (sharpness > RULES.sharpness))


def measures(trace: Trace, at: Ints) -> tuple[Floats, Floats, Floats]:
    """Contrast, likeness and sharpness of each complex."""
    height = trace.envelope[at]
    floor = np.sort(trace.around(trace.envelope, at, 1.0)[:, ::3], axis=1)
    swing = np.ptp(trace.around(trace.samples, at, 0.2), axis=1)
    return (
        ratio(height, floor[:, floor.shape[1] // 3], 0),
        trace.likeness(at),
        ratio(height, swing, 0),
    )
