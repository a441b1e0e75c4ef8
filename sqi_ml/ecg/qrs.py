"""Finding the QRS complexes in a stretch of ECG, whichever way they point.

The ECG is band-passed to 7-22 Hz, and its running RMS is an envelope with one peak for each
complex. A peak counts if it rises far enough from the envelope's local floor towards the level of
the beats nearby, so the unit and gain do not matter. Intervals that are too long are searched again
at a lower threshold, and odd peaks that split an ordinary interval are dropped.

Noise gives peaks too, which ``usable`` then sorts out. Positions are indices into the stretch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import bandpass, odd_samples, ratio, running_median
from sqi_ml.dsp.peaks import find_peaks
from sqi_ml.dsp.segments import windows


@dataclass(frozen=True)
class QrsRules:
    """The refractory time, T-wave test and search-back are after Pan and Tompkins (1985).

    A share is of the way from the envelope's floor to its level at the beats nearby. A number of
    floors is a peak's rise above the floor, in multiples of the floor.

    Attributes:
        band_hz: The band in which complexes stand out from the other waves.
        width_s: The length of the running RMS.
        refractory_s: The least time between two peaks.
        block_s: The level and the floor are measured in blocks this long, and are the medians of
            ``blocks`` of them.
        sure_share: A peak that rises this far is a complex.
        small_share: So is one that rises this far, if it also has ``small_floors`` and
            ``small_sharpness``, as a normal beat between tall ectopic ones does.
        search_back_share: With ``search_back_floors``, what a peak needs in an interval longer than
            ``search_back_intervals`` times the usual one.
        t_wave_s: A peak this soon after another, or ``p_wave_s`` before it, is a T or P wave if it
            has under ``t_wave_height`` of the other's height.
        intruder_intervals: A complex is dropped if its two neighbours are under this many usual
            intervals apart, and its likeness is under ``intruder_likeness``.
        usual_of: The usual interval is the median of this many.
        shape_s: The likeness compares this much of a complex with ``neighbours`` on each side.
    """

    band_hz: tuple[float, float] = (7.0, 22.0)
    width_s: float = 0.09
    refractory_s: float = 0.2
    block_s: float = 2.0
    blocks: int = 5
    sure_share: float = 0.35
    small_share: float = 0.17
    small_floors: float = 4.0
    small_sharpness: float = 0.2
    search_back_share: float = 0.1
    search_back_floors: float = 1.5
    search_back_intervals: float = 1.5
    t_wave_s: float = 0.36
    p_wave_s: float = 0.29
    t_wave_height: float = 0.55
    intruder_intervals: float = 1.3
    intruder_likeness: float = 0.85
    usual_of: int = 17
    shape_s: float = 0.25
    neighbours: int = 6


RULES = QrsRules()


class FilteredEcg:
    """A gap-free stretch of ECG, with its QRS band, that band's envelope, and measures of both."""

    def __init__(self, samples: Floats, fs: float) -> None:
        self.samples = samples
        self.fs = fs
        self.band = bandpass(samples, fs, *RULES.band_hz)
        size = odd_samples(RULES.width_s, fs)
        # Not a running sum, which would carry the rounding error of one huge spike onward.
        self.envelope: Floats = np.sqrt(ndimage.correlate1d(self.band**2, np.ones(size) / size))

    def around(self, x: Floats, at: Ints, duration_s: float) -> Floats:
        """A row of ``x`` centred on each index."""
        size = odd_samples(duration_s, self.fs)
        return windows(x, at - size // 2, size)

    def level(self, at: Ints) -> Floats:
        """The envelope's height at the larger beats near each index."""
        return self._nearby(self._blocks[:, -1], at)

    def floor(self, at: Ints) -> Floats:
        """The envelope's height between the beats near each index."""
        return self._nearby(self._blocks[:, self._blocks.shape[1] // 3], at)

    def likeness(self, at: Ints) -> Floats:
        """Each complex's second-best correlation with its neighbours.

        It need not match most of them, so an ectopic shape that recurs scores high too.
        """
        cuts = self.around(self.band, at, RULES.shape_s)
        cuts /= np.maximum(np.linalg.norm(cuts, axis=1, keepdims=True), np.finfo(float).tiny)
        table = np.zeros((2 * RULES.neighbours, len(at)))
        for lag in range(1, RULES.neighbours + 1):
            pairs = np.einsum("ij,ij->i", cuts[lag:], cuts[:-lag])
            table[2 * lag - 2, lag:] = table[2 * lag - 1, :-lag] = pairs
        return np.asarray(np.sort(table, axis=0)[-2])

    def sharpness(self, at: Ints) -> Floats:
        """The envelope's height as a share of each deflection. Slow waves have little."""
        return ratio(self.envelope[at], np.ptp(self.around(self.samples, at, 0.2), axis=1), 0)

    @cached_property
    def _blocks(self) -> Floats:
        size = round(RULES.block_s * self.fs)
        starts = np.minimum(np.arange(0, len(self.samples), size), len(self.samples) - size)
        return np.sort(windows(self.envelope, starts, size)[:, ::2], axis=1)

    def _nearby(self, per_block: Floats, at: Ints) -> Floats:
        return running_median(per_block, RULES.blocks)[at // round(RULES.block_s * self.fs)]


def find_complexes(trace: FilteredEcg) -> Ints:
    """The index of the middle of each QRS complex. Noise gives some too."""
    at = find_peaks(trace.envelope, distance=RULES.refractory_s * trace.fs)
    at = at[~_is_t_or_p_wave(trace, at)]
    floor = trace.floor(at)
    rise, span = trace.envelope[at] - floor, trace.level(at) - floor
    small = (rise > RULES.small_share * span) & (rise > RULES.small_floors * floor)
    small[small] = trace.sharpness(at[small]) > RULES.small_sharpness
    beats: Ints = at[small | (rise > RULES.sure_share * span)]
    faint = at[(rise > RULES.search_back_share * span) & (rise > RULES.search_back_floors * floor)]
    if len(beats) < 3:
        return beats
    for _ in range(3):
        if len(missed := _search_back(trace, beats, faint)) == 0:
            break
        beats = np.union1d(beats, missed)
    for _ in range(2):
        if not (is_intruder := _intruders(trace, beats)).any():
            break
        beats = beats[~is_intruder]
    return beats


def _is_t_or_p_wave(trace: FilteredEcg, at: Ints) -> Bools:
    """Low peaks soon after a tall one, or just before it as a P wave is."""
    height = trace.envelope[at]
    apart_s = np.diff(at) / trace.fs
    low = np.zeros(len(at), dtype=bool)
    low[1:] = (apart_s < RULES.t_wave_s) & (height[1:] < RULES.t_wave_height * height[:-1])
    low[:-1] |= (apart_s < RULES.p_wave_s) & (height[:-1] < RULES.t_wave_height * height[1:])
    return low


def _usual_interval(beats: Ints) -> Floats:
    return running_median(np.diff(beats).astype(np.float64), RULES.usual_of)


def _search_back(trace: FilteredEcg, beats: Ints, faint: Ints) -> Ints:
    """The tallest faint peak well inside each interval that is too long."""
    faint = faint[(faint > beats[0]) & (faint < beats[-1])]
    gap = np.searchsorted(beats, faint) - 1
    usual = _usual_interval(beats)[gap]
    since, until = faint - beats[gap], beats[gap + 1] - faint
    fits = (since + until > RULES.search_back_intervals * usual) & (
        np.minimum(since, until) > np.minimum(usual / 2, RULES.t_wave_s * trace.fs)
    )
    faint, gap = faint[fits], gap[fits]
    tallest_first = np.argsort(-trace.envelope[faint])
    return np.asarray(faint[tallest_first[np.unique(gap[tallest_first], return_index=True)[1]]])


def _intruders(trace: FilteredEcg, beats: Ints) -> Bools:
    """Which complexes have an odd shape and split an ordinary interval in two."""
    splits = np.zeros(len(beats), dtype=bool)
    splits[1:-1] = beats[2:] - beats[:-2] < RULES.intruder_intervals * _usual_interval(beats)[1:]
    if not splits.any():
        return splits
    likeness = trace.likeness(beats)
    odd = (likeness < RULES.intruder_likeness) & (likeness == ndimage.minimum_filter1d(likeness, 3))
    return np.asarray(odd & splits)
