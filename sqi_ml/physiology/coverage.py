"""Coverage (Armanac-Julian et al. 2022, section 3.6): the share of 10 s segments that agree."""

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp.spans import covered_s

SEGMENT_S = 10.0
_TOLERANCE_PERCENT = 10


def segments(duration_s: float, usable_s: tuple[Floats, Floats]) -> Floats:
    """The start of each whole segment whose ECG is usable throughout."""
    from_s = SEGMENT_S * np.arange(int(duration_s // SEGMENT_S))
    return from_s.compress(covered_s(*usable_s, from_s, from_s + SEGMENT_S) > SEGMENT_S - 0.1)


def counts(time_s: Floats, from_s: Floats) -> Ints:
    """How many of the sorted times fall in each segment."""
    return np.searchsorted(time_s, from_s + SEGMENT_S) - np.searchsorted(time_s, from_s)


def coverage(heartbeats: Ints, found: Ints) -> float:
    """The share of segments in which the number found is within 10% of the ECG's; NaN of none."""
    agree: Bools = 100 * np.abs(found - heartbeats) <= _TOLERANCE_PERCENT * heartbeats
    return float(agree.mean()) if len(agree) else np.nan
