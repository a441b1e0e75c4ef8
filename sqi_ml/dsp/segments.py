"""Working on many ranges of samples at once, such as every pulse of a recording.

A day holds about 100,000 pulses, which is too many for a Python loop. ``Segments`` lays the samples
of all ranges end to end in one array, so that a single NumPy call reduces each of them. All
positions here are indices; ``spans`` does the like for times in seconds.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Bools, Floats, Ints

_BATCH_VALUES, _FEW_VALUES = 1_000_000, 10_000


def runs(mask: Bools) -> tuple[Ints, Ints]:
    """The first index of each run of True, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def paint(starts: Ints, stops: Ints, length: int) -> Bools:
    """A mask that is True inside each ``[start, stop)``. Spans may overlap or overhang."""
    if len(starts) == 0:
        return np.zeros(length, dtype=bool)
    depth = np.bincount(np.clip(starts, 0, length), minlength=length + 1)
    depth -= np.bincount(np.clip(stops, 0, length), minlength=length + 1)
    return np.cumsum(depth[:-1]) > 0


def best_stretches(evidence: Floats, cost: float, end_cost: float = 0) -> Bools:
    """The stretches that gather the most evidence, less a cost for each of their ends.

    So a few values to the contrary neither start a stretch nor break one. An end that coincides
    with an end of the values costs ``end_cost``. This is Viterbi's algorithm for two states.
    """
    if len(evidence) == 0:
        return np.zeros(0, dtype=bool)
    # How far the best way to be inside a stretch leads the best way to be outside, at each value.
    leads, ahead = [], -end_cost
    for gain in evidence.tolist():  # comparisons, since ``min`` and ``max`` take five times as long
        ahead = gain + (cost if ahead > cost else -cost if ahead < -cost else ahead)
        leads.append(ahead)
    lead = np.array(leads, np.float64)
    # Where neither leads by the cost of changing, the next value's state is kept.
    is_settled = np.abs(lead) > cost
    is_settled[-1], lead[-1] = True, lead[-1] - end_cost
    settled = np.flatnonzero(is_settled)
    return np.asarray(lead[settled[np.searchsorted(settled, np.arange(len(lead)))]] > 0)


def windows(x: Floats, starts: Ints, size: int) -> Floats:
    """A row of ``size`` samples from each start. The end samples repeat beyond the signal."""
    # For few values, a view of the signal costs more than it saves.
    if len(starts) * size <= _FEW_VALUES or len(x) < size:
        return x.take(starts[:, None] + np.arange(size), mode="clip")
    inside = np.clip(starts, 0, len(x) - size)
    rows, overhanging = sliding_window_view(x, size)[inside], np.flatnonzero(inside != starts)
    rows[overhanging] = x.take(starts[overhanging, None] + np.arange(size), mode="clip")
    return rows


def first_fall_below(rows: Floats, levels: Floats) -> Floats:
    """The fractional place at which each row first falls below its level.

    It is NaN for a row that never does, or that starts there.
    """
    below = (rows < levels[:, None]).argmax(axis=1)
    each = np.arange(len(rows))
    before, after = rows[each, below - 1], rows[each, below]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(below > 0, below - (levels - after) / (before - after), np.nan)


class Segments:
    """Non-empty index ranges ``[start, stop)``, laid end to end. They may overlap in the signal.

    ``x[segments.index]`` lays out the samples of a signal ``x``, and that is what the methods take
    as ``laid``. For example, ``segments.mean(x[segments.index])`` is the mean of ``x`` in each
    range.

    Attributes:
        starts: Where each segment starts in the signal.
        lengths: How many samples each has.
        offsets: Where each starts in the laid-out array.
    """

    def __init__(self, starts: Ints, stops: Ints) -> None:
        self.starts = starts
        self.lengths = stops - starts
        self.offsets = np.cumsum(self.lengths) - self.lengths

    @cached_property
    def index(self) -> Ints:
        """The position in the signal of every laid-out sample."""
        index: Ints = np.repeat(self.starts - self.offsets, self.lengths)
        return index + np.arange(len(index))

    def spread(self, values: Floats) -> Floats:
        """Repeat one value per segment over that segment's samples."""
        return np.repeat(values, self.lengths)

    def sum(self, laid: Floats | Bools) -> Floats:
        """The sum of each segment."""
        return np.add.reduceat(laid, self.offsets, dtype=np.float64)

    def mean(self, laid: Floats | Bools) -> Floats:
        """The mean of each segment."""
        return self.sum(laid) / self.lengths

    def centre(self, laid: Floats) -> Floats:
        """Each sample less its segment's mean."""
        return laid - self.spread(self.mean(laid))

    def max(self, laid: Floats) -> Floats:
        """The largest value of each segment."""
        return np.maximum.reduceat(laid, self.offsets)

    def min(self, laid: Floats) -> Floats:
        """The smallest value of each segment."""
        return np.minimum.reduceat(laid, self.offsets)

    def median(self, laid: Floats) -> Floats:
        """The median of each segment."""
        return np.asarray(self.quantiles(laid, [0.5])[0])

    def quantiles(self, laid: Floats, shares: Sequence[float]) -> Floats:
        """A row for each share, with that quantile of each segment."""
        rows = np.arange(len(self.lengths))
        table = np.sort(self.as_rows(laid, np.inf), axis=1)
        place = np.outer(shares, self.lengths - 1)
        below, above = (table[rows, to(place).astype(np.intp)] for to in (np.floor, np.ceil))
        with np.errstate(invalid="ignore"):  # an infinite value that has no weight
            between = (1 - place % 1) * below + place % 1 * above
        return np.asarray(np.where(place % 1 > 0, between, below))

    def as_rows(self, laid: Floats, fill: float) -> Floats:
        """One row per segment, filled on the right to the length of the longest."""
        inside = np.arange(self.lengths.max(initial=1)) < self.lengths[:, None]
        table = np.full(inside.shape, fill, dtype=np.float64)
        table[inside] = laid
        return table


def argmax_between(x: Floats, starts: Ints, stops: Ints) -> Ints:
    """Where ``x`` first reaches its maximum in each non-empty ``[start, stop)``."""
    segments = Segments(starts, stops)
    laid = x[segments.index]
    hits = np.flatnonzero(laid == segments.spread(segments.max(laid)))
    return np.asarray(segments.index[hits[np.searchsorted(hits, segments.offsets)]])


def medians_between(x: Floats, starts: Ints, stops: Ints, fewest: int = 1) -> Floats:
    """The median of ``x`` in each ``[start, stop)``, or NaN with under ``fewest`` values."""
    return np.asarray(quantiles_between(x, starts, stops, [0.5], fewest)[0])


def quantiles_between(
    x: Floats, starts: Ints, stops: Ints, shares: Sequence[float], fewest: int = 1
) -> Floats:
    """Like ``medians_between``, with a row for each of several quantiles.

    The ranges are worked in batches, so that memory stays bounded however much they overlap.
    """
    quantiles = np.full((len(shares), len(starts)), np.nan)
    rows = np.flatnonzero(stops - starts >= fewest)
    batch = max(1, _BATCH_VALUES // int((stops - starts).max(initial=1) or 1))
    for first in range(0, len(rows), batch):
        batch_rows = rows[first : first + batch]
        segments = Segments(starts[batch_rows], stops[batch_rows])
        quantiles[:, batch_rows] = segments.quantiles(x[segments.index], shares)
    return quantiles
