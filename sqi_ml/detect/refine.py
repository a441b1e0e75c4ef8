"""Placing a maximum between samples."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.segments import windows

Refinement: TypeAlias = Callable[[Floats, Ints], Floats]
"""Turns the indices of a signal's maxima into fractional indices, at most a sample away."""


def parabola(x: Floats, at: Ints) -> Floats:
    """The vertex of the parabola through each maximum and its two neighbours."""
    left, top, right = windows(x, at - 1, 3).T
    bend = np.maximum(2 * top - left - right, 0)
    return np.clip(ratio(right - left, 2 * bend, otherwise=0), -0.5, 0.5) + at
