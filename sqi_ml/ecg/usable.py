"""Telling heartbeats from the peaks that noise, hum or another signal gives.

``qrs`` finds peaks in anything, and a false R peak would spoil every measure that rests on the ECG.
Real complexes stand out from the envelope's floor, resemble each other, are sharp, and return to
the baseline. Running medians of these four measures mark the usable stretches, so one odd beat does
not break a stretch. Each is then trimmed to clear beats at both ends, and short bursts of noise are
cut out. The rules are our own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import ratio, running_median
from sqi_ml.dsp.segments import paint, runs
from sqi_ml.ecg.qrs import FilteredEcg


@dataclass(frozen=True)
class UsableRules:
    """What most of the complexes in a stretch must show. Rhythm plays no part.

    Attributes:
        contrast: The least ratio of the envelope's peak to its floor. Gaussian noise has about 2,
            and hum 1.
        wide_contrast: The stricter limit for the wide median, and for the beats that end a stretch.
            ``wide_likeness`` is the same for the likeness.
        clear_contrast: Complexes with more contrast than this need no likeness.
        edge_contrast: A stretch ends on a beat with this share of the best contrast nearby.
        likeness: The least correlation with other complexes.
        twin: A likeness so high that it vouches for a stretch too short for the wide median.
        sharpness: The QRS band's least share of the deflection. Pulse and breathing waves have
            little.
        step: The most that the level may differ across a complex, as a share of its deflection.
            Across a pulse's upstroke it differs by all of it.
        swamped: A floor this high, as a share of the usual complex, hides the beats.
        burst_height: So does this share, if it is also ``burst_floors`` times the usual floor and
            the complex is less alike than ``burst_likeness``.
        voters: Complexes in the median that places a stretch's edges.
        wide_voters: Complexes in the median that must agree somewhere in the stretch.
        fewest_beats: How many sure beats a stretch needs.
    """

    contrast: float = 2.2
    wide_contrast: float = 2.7
    clear_contrast: float = 5.0
    edge_contrast: float = 0.3
    likeness: float = 0.65
    wide_likeness: float = 0.82
    twin: float = 0.985
    sharpness: float = 0.08
    step: float = 0.65
    swamped: float = 0.9
    burst_height: float = 0.3
    burst_floors: float = 3.0
    burst_likeness: float = 0.9
    voters: int = 9
    wide_voters: int = 31
    fewest_beats: int = 6


RULES = UsableRules()


class _Measures(NamedTuple):
    """The four measures of each complex, as ``UsableRules`` describes them."""

    contrast: Floats
    likeness: Floats
    sharpness: Floats
    step: Floats

    def medians(self, voters: int) -> "_Measures":
        """The running median of each measure, over so many complexes."""
        return _Measures(*(running_median(measure, voters) for measure in self))

    def passes(self, least_contrast: float, least_likeness: float) -> Bools:
        """Where all four measures are those of a real complex."""
        distinct = (self.contrast > least_contrast) & (self.likeness > least_likeness)
        distinct |= self.contrast > RULES.clear_contrast
        return distinct & (self.sharpness > RULES.sharpness) & (self.step < RULES.step)


def in_usable_ecg(trace: FilteredEcg, at: Ints) -> Bools:
    """Which of the complexes at these indices lie in usable ECG."""
    height, floor = trace.envelope[at], _floor(trace, at)
    contrast, likeness = ratio(height, floor, 0), trace.likeness(at)
    alone = _Measures(contrast, likeness, trace.sharpness(at), _baseline_step(trace, at))
    # The same test is put to three widths of median: a few complexes, many, and each one alone.
    few, many = alone.medians(RULES.voters), alone.medians(RULES.wide_voters)
    local = few.passes(RULES.contrast, RULES.likeness)
    wide = many.passes(RULES.wide_contrast, RULES.wide_likeness)
    twinned = few.passes(RULES.wide_contrast, RULES.likeness) & (likeness > RULES.twin)
    clear = alone.passes(RULES.wide_contrast, RULES.wide_likeness)
    best = ndimage.maximum_filter1d(few.contrast, RULES.wide_voters)
    clear &= contrast > np.minimum(RULES.edge_contrast * best, 2 * RULES.clear_contrast)
    inside = _trimmed(local, clear, clear & (wide | twinned))
    inside &= ~_muddled(contrast, best, likeness)
    return inside & ~_swamped(height, floor, likeness)


def _swamped(height: Floats, floor: Floats, likeness: Floats) -> Bools:
    """Complexes in a burst of noise too short for the medians to see."""
    usual_height, usual_floor = (
        running_median(m, 2 * RULES.wide_voters + 1) for m in (height, floor)
    )
    raised = floor > np.maximum(RULES.burst_height * usual_height, RULES.burst_floors * usual_floor)
    drowned = floor > RULES.swamped * usual_height
    return np.asarray((raised & (likeness < RULES.burst_likeness)) | drowned)


def _muddled(contrast: Floats, best: Floats, likeness: Floats) -> Bools:
    """Three or more odd, indistinct complexes in a row, amid far clearer ones."""
    indistinct = contrast < np.minimum(RULES.edge_contrast * best, RULES.clear_contrast)
    starts, stops = runs(indistinct & (likeness < RULES.burst_likeness))
    is_long = stops - starts >= 3
    return paint(starts[is_long], stops[is_long], len(contrast))


def _floor(trace: FilteredEcg, at: Ints) -> Floats:
    """The envelope's lower tercile in the second around each complex."""
    second = np.sort(trace.around(trace.envelope, at, 1.0)[:, ::3], axis=1)
    return second[:, second.shape[1] // 3]


def _baseline_step(trace: FilteredEcg, at: Ints) -> Floats:
    """How far the level differs across each complex, as a share of its deflection."""
    rows = trace.around(trace.samples, at, 0.2)
    return ratio(np.abs(rows[:, -1] - rows[:, 0]), np.ptp(rows, axis=1), 1)


def _trimmed(local: Bools, clear: Bools, sure: Bools) -> Bools:
    """The runs of ``local`` with enough sure beats, from their first clear beat to their last."""
    starts, stops = runs(local)
    before = np.r_[0, np.cumsum(sure)]
    kept = before[stops] - before[starts] >= min(RULES.fewest_beats, len(local))
    at = np.flatnonzero(clear)
    first, last = at[np.searchsorted(at, starts[kept])], at[np.searchsorted(at, stops[kept]) - 1]
    return paint(first, last + 1, len(local))
