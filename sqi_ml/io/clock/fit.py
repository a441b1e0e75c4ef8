"""When each row was sampled: the steadiest clock that its stamps allow."""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.io.clock.stretches import Stretches, find_stretches

_BLOCK_STAMPS = (2048, 512, 128, 32)
_NEGLIGIBLE_S = 3e-4
_JITTER_CORRELATION = -0.2


@dataclass(frozen=True, eq=False)
class Fit:
    """Sampling times without the stamps' jitter.

    Attributes:
        step_s: The mean time between samples, gaps left out.
        jitter_s: The root mean square of what was taken out of the stamps.
        even: Whether the rate is constant.
    """

    time_s: Floats
    step_s: float
    jitter_s: float
    even: bool


def fit_clock(time_s: Floats) -> Fit:
    """Fit a constant rate if that explains the stamps, and else follow their wander."""
    found, n_rows = find_stretches(time_s), len(time_s)
    mean_rows, mean_s, moment, spread = _lines(found, found.stretch)
    step_s = float(moment.sum() / spread.sum() if spread.any() else np.ptp(time_s) / (n_rows - 1))
    sizes = np.diff(found.first_rows, append=n_rows)
    line_s = np.repeat(mean_s - mean_rows * step_s, sizes) + np.arange(n_rows) * step_s
    off_s = found.time_s - line_s[found.rows]
    if np.abs(off_s).max() < _NEGLIGIBLE_S:
        return Fit(line_s, step_s, _rms(off_s), even=True)
    close_s = _follow(found, n_rows, step_s, _BLOCK_STAMPS[-1])
    jitter_s = _rms(found.time_s - close_s[found.rows])
    if _agrees(line_s - close_s, jitter_s):
        return Fit(line_s, step_s, _rms(off_s), even=True)
    if len(found.rows) == n_rows and not _jitters(found):
        return _uneven(found, time_s, 0.0)
    smoother = (_follow(found, n_rows, step_s, size) for size in _BLOCK_STAMPS[:-1])
    best_s = next((s for s in smoother if _agrees(s - close_s, jitter_s)), close_s)
    return _uneven(found, best_s, jitter_s)


def _uneven(found: Stretches, time_s: Floats, jitter_s: float) -> Fit:
    steps_s = np.delete(np.diff(time_s), found.first_rows[1:] - 1)
    return Fit(time_s, float(steps_s.mean()), jitter_s, even=False)


def _lines(found: Stretches, group: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """Each group's mean row and time, and the numerator and denominator of its slope."""
    counts = np.bincount(group)
    mean_rows = np.bincount(group, found.rows) / counts
    mean_s = np.bincount(group, found.time_s) / counts
    rows = found.rows - mean_rows[group]
    moment = np.bincount(group, rows * (found.time_s - mean_s[group])).astype(np.float64)
    return mean_rows, mean_s, moment, np.bincount(group, rows**2).astype(np.float64)


def _follow(found: Stretches, n_rows: int, step_s: float, size: int) -> Floats:
    """Join the centres of blocks of about ``size`` stamps, and extend to each stretch's ends."""
    counts = np.bincount(found.stretch)
    blocks = np.maximum(counts // size, 1)
    first = np.cumsum(blocks) - blocks
    place = np.arange(len(found.rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    block = np.repeat(first, counts) + place * np.repeat(blocks, counts) // counts[found.stretch]
    rows, time_s, moment, spread = _lines(found, block)
    slope = np.divide(moment, spread, out=np.full(len(rows), step_s), where=spread > 0)
    ends = np.concatenate([found.first_rows, found.first_rows[1:] - 1, [n_rows - 1]])
    outer = np.concatenate([first, first + blocks - 1])
    knots_s = np.append(time_s, time_s[outer] + (ends - rows[outer]) * slope[outer])
    knots, unique = np.unique(np.append(rows, ends), return_index=True)
    return np.interp(np.arange(n_rows), knots, knots_s[unique])


def _agrees(difference_s: Floats, jitter_s: float) -> bool:
    """Whether two fits differ by no more than the jitter left in the closer one."""
    overall = _rms(difference_s) <= max(0.35 * jitter_s, _NEGLIGIBLE_S)
    return overall and bool(np.abs(difference_s).max() <= 3 * max(jitter_s, _NEGLIGIBLE_S))


def _jitters(found: Stretches) -> bool:
    """Whether a long step tends to be made up by the next, as it is not in uneven sampling."""
    steps_s = np.diff(found.time_s)[np.diff(found.stretch) == 0]
    steps_s = steps_s - steps_s.mean()
    return bool(steps_s[1:] @ steps_s[:-1] < _JITTER_CORRELATION * (steps_s @ steps_s))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
