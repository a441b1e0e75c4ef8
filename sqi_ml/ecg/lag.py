"""Finding the lag from an R peak to the pulse that it caused, so that ``pairing`` can pair them.

Monitors delay the PPG, often by more than a beat, so the cause is often not the last R peak. The
candidates are the lags at which many pulses line up with R peaks. Every lag that is a whole number
of beats off does that too, and only the pattern of intervals tells which is right. So the pulse
intervals are regressed on the RR intervals at all those lags at once. If that fit is too loose, the
lags are compared by how far the two kinds of interval differ, their "misfit".

The method is our own. One lag, in seconds, holds for the whole recording.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp.peaks import find_peaks
from sqi_ml.dsp.segments import Segments
from sqi_ml.dsp.spans import nearest

LAGS_S = (-0.5, 3.0)
UPSTROKE_RANGE_S = (0.0, 0.6)
"""From an R peak to the upstroke, with no delay in the device."""

_STEP_S = 0.005
_REACH_S = 0.15  # how far a pulse may miss a lag and still count for it
_MOST_BEATS = 20_000  # a longer recording is thinned to at most this many intervals
_FEWEST_BEATS = 4
_MISFIT_CAP_S = 0.05  # an interval that differs by this much is simply wrong
_WORST_MISFIT = 0.6  # of the cap; above it, the pulses do not follow the ECG
_EXTRA_BEATS = 5  # further RR intervals in the regression, on each side of the candidates
_SHORTEST_S = 0.08  # a shorter lag is hardly physiological, so it loses a tie


@dataclass(frozen=True)
class Lag:
    """From an R peak to its pulse's upstroke, and the other lags that fit about as well."""

    seconds: float
    rivals_s: tuple[float, ...] = ()


def find_lag(
    beat_s: Floats, trusted: Bools, r_peak_s: Floats, delay_s: float | None = None
) -> Lag | None:
    """The lag at which pulse intervals best repeat the RR intervals; None if none does.

    Among lags that fit alike, the shortest that is physiological is taken.

    Args:
        beat_s: Every pulse's upstroke.
        trusted: Whether the interval ending at each can be trusted, and lies in usable ECG.
        r_peak_s: The R peaks.
        delay_s: The device's delay, if known. Only lags that it makes physiological are tried.
    """
    at = np.flatnonzero(trusted)
    at = at[:: 1 + len(at) // _MOST_BEATS]
    if min(len(at), len(r_peak_s)) < _FEWEST_BEATS:
        return None
    low_s, high_s = LAGS_S if delay_s is None else np.add(UPSTROKE_RANGE_S, delay_s)
    lags_s, pairs = closeness(beat_s[at], r_peak_s, low_s - _REACH_S, high_s + _REACH_S)
    peaks = find_peaks(pairs, height=0.3 * pairs.max(), distance=_REACH_S / _STEP_S)
    lags_s = lags_s[peaks][(lags_s[peaks] >= low_s) & (lags_s[peaks] <= high_s)]
    misfits = np.array([_misfit(beat_s, at, r_peak_s, lag_s) for lag_s in lags_s])
    if len(lags_s) == 0 or misfits.mean(axis=1).min() > _WORST_MISFIT:
        return None
    tied = _best_by_regression(beat_s, at, r_peak_s, lags_s)
    tied_s = lags_s[_best_by_misfit(misfits) if tied is None else tied].tolist()
    chosen_s = min(tied_s, key=lambda s: (s < _SHORTEST_S + (delay_s or 0), abs(s)))
    return Lag(chosen_s, tuple(lag_s for lag_s in tied_s if lag_s != chosen_s))


def closeness(
    beat_s: Floats, r_peak_s: Floats, low_s: float, high_s: float
) -> tuple[Floats, Floats]:
    """How well beats line up with R peaks, at each lag from ``low_s`` to ``high_s``.

    Returns:
        The lags, 5 ms apart, and the number of pairs within 0.15 s of each. A closer pair counts
        for more.
    """
    pairs = Segments(*(np.searchsorted(r_peak_s, beat_s - lag_s) for lag_s in (high_s, low_s)))
    lags_s = pairs.spread(beat_s) - r_peak_s[pairs.index]
    counts, edges = np.histogram(lags_s, np.arange(low_s, high_s, _STEP_S))
    kernel = np.bartlett(2 * round(_REACH_S / _STEP_S) + 1)
    return edges[:-1] + _STEP_S / 2, np.convolve(counts, kernel, "same")


def partners(beat_s: Floats, r_peak_s: Floats, tolerance_s: float) -> Ints:
    """For each beat, the index of the R peak that it pairs with, or -1.

    The caller subtracts the lag from ``beat_s`` first. No R peak is used twice: the nearest beat
    gets it, if that is within ``tolerance_s``.
    """
    partner = np.full(len(beat_s), -1)
    if len(r_peak_s):
        closest = nearest(r_peak_s, beat_s)
        miss_s = np.abs(beat_s - r_peak_s[closest])
        by_miss = np.argsort(miss_s, kind="stable")
        winners = by_miss[np.unique(closest[by_miss], return_index=True)[1]]
        winners = winners[miss_s[winners] <= tolerance_s]
        partner[winners] = closest[winners]
    return partner


def _misfit(beat_s: Floats, at: Ints, r_peak_s: Floats, lag_s: float) -> Floats:
    """From 0 to 1 for each interval: how far it is from the RR interval at this lag."""
    partner = np.maximum(nearest(r_peak_s, beat_s[at] - lag_s), 1)
    error_s = np.abs(beat_s[at] - beat_s[at - 1] - (r_peak_s[partner] - r_peak_s[partner - 1]))
    paired = np.abs(beat_s[at] - lag_s - r_peak_s[partner]) <= _REACH_S
    return np.where(paired, np.minimum(error_s / _MISFIT_CAP_S, 1), 1)


def _best_by_regression(beat_s: Floats, at: Ints, r_peak_s: Floats, lags_s: Floats) -> Bools | None:
    """The lags whose RR interval best explains the pulse interval, given all the others.

    Breathing moves both the rate and the transit time, so a wrong lag can have the least misfit.
    In a joint regression only the true lag keeps a weight near 1. None if the fit is too loose.
    """
    lag_s = lags_s[len(lags_s) // 2]
    partner = nearest(r_peak_s, beat_s[at] - lag_s)
    reach = len(lags_s) // 2 + _EXTRA_BEATS
    rows = np.abs(beat_s[at] - lag_s - r_peak_s[partner]) <= _REACH_S
    rows &= (partner > reach) & (partner < len(r_peak_s) - reach)
    at, ends = at[rows], partner[rows, None] + np.arange(-reach, reach + 1)
    x, y = r_peak_s[ends] - r_peak_s[ends - 1], beat_s[at] - beat_s[at - 1]
    rows = (np.abs(x - y[:, None]).min(axis=1) <= _MISFIT_CAP_S) & (x.max(axis=1) < LAGS_S[1])
    if rows.sum() < 4 * x.shape[1]:
        return None
    weights, errors = _robust_fit(x[rows], y[rows])
    column_lags_s = np.median(beat_s[at, None] - r_peak_s[ends], axis=0)
    columns = np.abs(column_lags_s - lags_s[:, None]).argmin(axis=1)
    weights, error = weights[columns], errors[columns].mean()
    tied = weights >= weights.max() - max(0.3, 3 * error)
    if weights.max() < 0.5 or (error > 0.1 and tied.sum() > 1):
        return None
    return np.asarray(tied)


def _robust_fit(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Least squares that discounts outliers: each column's weight and its standard error."""
    x, y, trust = x - x.mean(axis=0), y - y.mean(), np.ones(len(y))
    for _ in range(3):
        inverse = np.linalg.inv((x.T * trust) @ x + 1e-6 * np.eye(x.shape[1]))
        weights = inverse @ (x.T * trust) @ y
        residual = np.abs(y - x @ weights)
        scale = 1.48 * np.median(residual) + 1e-4
        trust = (2 * scale / np.maximum(residual, 2 * scale)) ** 2
    return weights, scale * np.sqrt(np.diag(inverse))


def _best_by_misfit(misfits: Floats) -> Bools:
    """The lags that are not clearly worse than the best."""
    best = misfits[misfits.mean(axis=1).argmin()]
    worse = misfits - best
    significant = worse.mean(axis=1) > 3 * worse.std(axis=1) / np.sqrt(len(best))
    return np.asarray(~(significant & (misfits.mean(axis=1) > 1.3 * best.mean() + 0.04)))
