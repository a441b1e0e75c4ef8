"""Putting rows in time order, with one rising time for each."""

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.io.clock.stamps import UnclearClockError

_SPAN_ROWS = 256
_STRAY_ROWS = 8


def mean_step(times: Floats) -> float:
    """The usual time from row to row in sorted times, whatever their repeats, jitter and gaps."""
    changes = np.flatnonzero(np.diff(times) > 0)
    if len(changes) < 3:
        return float(times[-1] - times[0]) / max(len(times) - 1, 1)
    span = int(np.clip(len(changes) // 8, 1, _SPAN_ROWS))
    early, late = changes[:-span], changes[span:]
    return float(np.median((times[late] - times[early]) / (late - early)))


def fill_missing(time_s: Floats) -> Floats:
    """Give a row with no time the one that follows from the last stamped row."""
    known = np.flatnonzero(np.isfinite(time_s))
    if len(known) == len(time_s):
        return time_s
    spaced = np.diff(time_s[known]) / np.diff(known)
    rows = np.arange(len(time_s))
    last = known[np.maximum(np.searchsorted(known, rows, side="right") - 1, 0)]
    return np.asarray(time_s[last] + (rows - last) * np.median(spaced))


def in_order(time_s: Floats, values: list[Floats]) -> tuple[Ints, Floats]:
    """The rows to keep, in the order in which they were sampled, and their sorted times."""
    rows = np.arange(len(time_s))
    steps = np.diff(time_s)
    if steps.min() > 0:
        return rows, time_s
    if (steps < 0).sum() > 10 * (steps > 0).sum():
        rows = rows[::-1]
    rows = _without_copies(rows, time_s, values)
    time_s = time_s[rows]
    order = np.argsort(time_s, kind="stable")
    steps = np.diff(time_s)
    back_s = -steps[steps < 0]
    # Jitter swaps stamps that are nearly equal, and the rows are then in the right order already.
    if len(back_s) and np.median(back_s) > 0.75 * mean_step(time_s[order]):
        rows = rows[order]
    if len(back_s) and _overlaps(order, len(back_s)):
        raise UnclearClockError(
            f"goes back by {back_s.max():.6g} s at data row {steps.argmin() + 2} and covers the "
            "same time twice (split the file there)"
        )
    return rows, time_s[order]


def _overlaps(order: Ints, n_back: int) -> bool:
    """Whether sorting would shuffle two stretches into each other, as after a clock's reset."""
    seams = np.diff(order) != 1
    return bool(seams.sum() > 4 * n_back + _STRAY_ROWS)


def _without_copies(rows: Ints, time_s: Floats, values: list[Floats]) -> Ints:
    """Drop rows that were written twice, unless shared stamps are how this file is timed."""
    order = rows[np.argsort(time_s[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(time_s[order]) == 0)
    first, second = order[repeats], order[repeats + 1]
    same = np.ones(len(repeats), dtype=bool)
    for column in values:
        same &= (column[first] == column[second]) | np.isnan(column[second])
    if len(repeats) == 0 or same.mean() < 0.9:
        return rows
    return rows[~np.isin(rows, second[same])]
