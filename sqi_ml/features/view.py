"""What features are computed from: pulses, their neighbours, and each other."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.detect.pulses import Pulses
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.resample import sample_at
from sqi_ml.dsp.segments import Segments
from sqi_ml.features.neighbours import Neighbours

SHAPE_POINTS = 16


class PulseView:
    """The pulses of one waveform. ``view[name]`` is a feature, computed once, on first use."""

    def __init__(self, wave: Waveform, pulses: Pulses, features: Mapping[str, "Feature"]) -> None:
        self.wave = wave
        self.pulses = pulses
        self._features = features
        self._done: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if name not in self._done:
            self._done[name] = self._features[name](self)
        return self._done[name]

    @cached_property
    def cuts(self) -> Segments:
        """Each pulse from foot to foot, both included."""
        return Segments(self.pulses.onset, self.pulses.end + 1)

    @cached_property
    def x(self) -> Floats:
        """The filtered pulses, laid end to end."""
        return self.wave.filtered[self.cuts.index]

    @cached_property
    def centred(self) -> Floats:
        """``x`` less each pulse's mean."""
        return self.cuts.centre(self.x)

    @cached_property
    def sd(self) -> Floats:
        """Each pulse's standard deviation, with N - 1."""
        return np.sqrt(self.cuts.sum(self.centred * self.centred) / (self.cuts.lengths - 1))

    @cached_property
    def z(self) -> Floats:
        """``x`` with each pulse z-scored."""
        return self.centred * self.cuts.spread(ratio(np.ones_like(self.sd), self.sd, otherwise=0))

    @cached_property
    def points(self) -> Floats:
        """The positions of 16 even points in each pulse, as a column."""
        share = (np.arange(SHAPE_POINTS)[:, None] + 0.5) / SHAPE_POINTS
        return np.asarray(self.pulses.onset + share * (self.pulses.end - self.pulses.onset))

    @cached_property
    def shapes(self) -> Floats:
        """Each pulse at those points, as a column with zero mean and unit length."""
        return unit_columns(sample_at(self.wave.filtered, self.points))

    @cached_property
    def levels(self) -> Floats:
        """The unfiltered PPG at the same points, from 0 at each pulse's lowest to 1 at its top."""
        raw = self.wave.raw[np.rint(self.points).astype(np.intp)]
        raw -= raw.min(axis=0)
        return ratio(raw, raw.max(axis=0), otherwise=0)

    @cached_property
    def edges(self) -> Floats:
        """The slope from 0.16 s before each beat to 0.28 s after, as unit columns.

        Unlike a whole pulse, this part keeps its form in an irregular rhythm.
        """
        at = self.pulses.beat + 3.5 * np.arange(-3, 6)[:, None]
        return unit_columns(sample_at(self.wave.slope, np.clip(at, 0, len(self.wave.raw) - 1)))

    @cached_property
    def near(self) -> Neighbours:
        """Running statistics over neighbouring pulses."""
        return Neighbours(self.pulses.onset / FS)


Feature: TypeAlias = Callable[[PulseView], Floats]
"""One value per pulse; NaN where it is not defined."""


def unit_columns(table: Floats) -> Floats:
    """Centre and scale each column, so that the dot product of two is their correlation."""
    centred = table - table.mean(axis=0)
    length = np.sqrt(dot(centred, centred))
    return np.asarray(centred * ratio(np.ones_like(length), length, otherwise=0), np.float32)


def dot(a: Floats, b: Floats) -> Floats:
    """The dot product of each column of ``a`` with the same column of ``b``."""
    return np.asarray(np.einsum("ij,ij->j", a, b))
