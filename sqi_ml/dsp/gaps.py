"""Finding samples that carry no signal, and filtering past them.

Devices seldom mark a dropout. They repeat the last value, draw a straight line across it, or come
back at another level. ``stuck``, ``straight`` and ``jumps`` each give a mask of one such fault, and
``bridge`` takes the marked samples out before a filter sees them. In all of them, ``known`` is True
where a sample can be used.
"""

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.filters import running_median
from sqi_ml.dsp.segments import paint, runs

_ROUNDING = 16 * np.finfo(np.float64).eps  # relative error that still counts as straight
_PROBES = 12  # so many evenly spaced samples of the shortest line are looked at first
_JUMP_BLOCK_S = 2.0
_JUMP_BLOCKS = 7
_JUMP_FACTOR = 50.0


def stuck(x: Floats, min_samples: int) -> Bools:
    """Samples in a run of at least ``min_samples`` equal values."""
    starts, stops = runs(x[1:] == x[:-1])
    long = stops - starts + 1 >= min_samples
    return paint(starts[long], stops[long] + 1, len(x))


def straight(x: Floats, min_samples: int) -> Bools:
    """Samples on a straight line, level or not, of at least ``min_samples``."""

    def is_unbent(step: int) -> Bools:
        before, middle, after = x[:-2:step], x[1:-1:step], x[2::step]
        with np.errstate(invalid="ignore", over="ignore"):
            return np.abs((after - middle) - (middle - before)) <= _ROUNDING * np.abs(middle)

    # Most signals have no such line, which a few of their samples are enough to show.
    if step := (min_samples - 2) // _PROBES:
        starts, stops = runs(is_unbent(step))
        if np.all(stops - starts < _PROBES):
            return np.zeros(len(x), dtype=bool)
    starts, stops = runs(is_unbent(1))
    long = stops - starts + 2 >= min_samples
    return paint(starts[long], stops[long] + 2, len(x))


def jumps(x: Floats, known: Bools, fs: float, first: int) -> Bools:
    """Mark the samples on both sides of a step that is far too steep to be signal.

    The signal is cut into blocks of 2 s. A step is a jump if it is over fifty times the median of
    the steepest steps of the seven blocks around it.

    Args:
        x: The samples.
        known: Which of them can be used. Steps beside the others are ignored.
        fs: Their rate in Hz.
        first: The index of ``x[0]`` in its whole signal, so that blocks fall alike in any piece.
    """
    steps = np.abs(_known_steps(x, known))
    size = max(1, round(_JUMP_BLOCK_S * fs))
    edges = np.unique(np.r_[0, np.arange(-first % size, len(x), size)])
    steepest = np.maximum.reduceat(steps, edges)
    limit = _JUMP_FACTOR * running_median(steepest, _JUMP_BLOCKS)
    limit[limit == 0] = np.inf
    if np.all(steepest <= limit):
        return np.zeros(len(x), dtype=bool)
    at = np.flatnonzero(steps > np.repeat(limit, np.diff(edges, append=len(x))))
    return paint(at - 1, at + 1, len(x))


def bridge(x: Floats, known: Bools) -> Floats:
    """Hold the level through each gap and resume from it, so that no step rings in a filter.

    The result starts at zero, which also removes any offset.
    """
    if known.all():
        return np.asarray(x - x[0])
    return np.cumsum(_known_steps(x, known))


def _known_steps(x: Floats, known: Bools) -> Floats:
    """Each sample less the one before it, or zero if either is unknown."""
    steps = np.zeros(len(x))
    np.subtract(x[1:], x[:-1], out=steps[1:], where=bool(known.all()) or known[1:] & known[:-1])
    return steps
