"""Running statistics over neighbouring pulses, which never reach across a break in the signal.

Pulses on the far side of a long gap say nothing about this one. So the pulses are split into
unbroken stretches, each stretch is padded with its own mirror image, and one ordinary running
filter then serves all stretches at once.
"""

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import running_mean

BREAK_S = 4.0
"""Pulses that start further apart are not neighbours. So no feature looks across a long gap."""

WIDEST = 31
"""The most pulses that a window may hold."""


class Neighbours:
    """Windows centred on each pulse, for values that have pulses along their last axis.

    Args:
        onset_s: When each pulse starts, in order.
        apart: A longer step between two onsets starts a new stretch.
    """

    def __init__(self, onset_s: Floats | Ints, apart: float = BREAK_S) -> None:
        half = WIDEST // 2
        firsts = np.flatnonzero(np.diff(onset_s, prepend=-np.inf) > apart)
        counts = np.diff(firsts, append=len(onset_s))
        padded = counts + 2 * half
        step = np.arange(padded.sum()) - np.repeat(np.cumsum(padded) - padded + half, padded)
        count = np.repeat(counts, padded)
        # The end pulse is not repeated, so that it is never its own next neighbour.
        period = np.maximum(2 * count - 2, 1)
        folded = np.minimum(step % period, -step % period)
        self._source: Ints = np.repeat(firsts, padded) + folded
        self._place = np.flatnonzero((step >= 0) & (step < count))
        self.count = count[self._place]
        """How many pulses each pulse's stretch holds."""

    def shift(self, values: Floats, by: int) -> Floats:
        """The value of the pulse ``by`` places later."""
        return values.take(self._source[self._place + by], axis=-1)

    def mean(self, values: Floats, size: int) -> Floats:
        """The running mean over ``size`` pulses, of values that are all finite."""
        return running_mean(values.take(self._source, axis=-1), size).take(self._place, axis=-1)

    def median(self, values: Floats, size: int) -> Floats:
        """The running median over ``size`` pulses, of values that are all finite."""
        padded = values.take(self._source, axis=-1)
        # The padding keeps rows apart, so one pass of the 1-D filter serves them all.
        medians = ndimage.median_filter(padded.ravel(), size).reshape(padded.shape)
        return np.asarray(medians.take(self._place, axis=-1))
